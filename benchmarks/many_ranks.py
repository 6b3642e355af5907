"""Many ranks, simulated on few cores by simulated/rank_time.py, and the paths beside each other."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from common import HERE, Ratio, timed_run

import femmbe
from femmbe.domain.shapes import annulus
from femmbe.figures.canvas import panels
from femmbe.native.targets import processor

CASE = HERE / "simulated/many_ranks.toml"
ADAPTIVE = ("time.step=",)
_NO_DISK = ("domain.shape=", "domain.radius=", "domain.cell_size=")
_RANKS = (1, 2, 4, 8, 16, 32)


def _cube(cells: int) -> tuple[str, ...]:
    return (
        *_NO_DISK,
        f"domain.size={[0.08 * cells] * 3}",
        f"domain.cells={cells}",
        "domain.degree=2",
        "domain.cell=tetrahedron",
        "initial.expression=0.1*sin(7*x)*cos(5*y)*cos(3*z) + 0.05*sin(11*x + 3*y)",
    )


_SHAPES = {
    "disk": (),
    "wafer with holes": (
        *_NO_DISK,
        f"domain.file={HERE.parent}/meshes/wafer.msh",
        "domain.refine=2",
    ),
    "sphere": ("domain.shape=sphere", "domain.radius=3"),
    "square": (*_NO_DISK, "domain.size=[12, 12]", "domain.cells=160", "domain.periodic=true"),
    "cube of tetrahedra": (*_cube(34), *ADAPTIVE),
}


@cache
def simulate(ranks: int, *settings: str, **environment: str) -> dict[str, Any]:
    command = [sys.executable, HERE / "simulated/rank_time.py", CASE, str(ranks), *settings]
    done = subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    return json.loads(done.stdout)


def _ms(run: dict[str, Any], key: str = "step") -> str:
    return f"{1e3 * run[key]:.3g} ms"


def strong(folder: Path) -> Iterator[Ratio]:
    one, many = simulate(1), simulate(16)
    for key, work in (("step", "a step"), ("first_step", "the first step")):
        critical = one[key] / many[f"{key}_critical"]
        detail = f"{_ms(one, key)} → {_ms(many, key)}; {critical:.3g} by the critical path"
        yield Ratio(f"{work}, 16 ranks over 1 (simulated)", one[key] / many[key], detail)
    gains = {}
    for name, settings in _SHAPES.items():
        runs = [simulate(ranks, *settings) for ranks in _RANKS]
        gains[name] = [runs[0]["step"] / run["step"] for run in runs]
        detail = f"{runs[0]['unknowns']} unknowns, {runs[-1]['path']}: {', '.join(map(_ms, runs))}"
        least = min(b / a for a, b in pairwise(gains[name]))
        yield Ratio(f"the least gain of a doubling to 32 ranks, {name} (simulated)", least, detail)
    _plot(gains, folder / "scaling.png")


def _plot(gains: dict[str, list[float]], path: Path) -> None:
    canvas, ((axes,),) = panels(1, 1, (6, 4))
    axes.loglog(_RANKS, _RANKS, "k:", label="ideal", base=2)
    for name, gain in gains.items():
        axes.plot(_RANKS, gain, "o-", label=name)
    axes.set(xlabel="ranks", ylabel="speed of a step, over one rank's")
    axes.set_title("Simulated: a lower bound on the time")
    axes.set_xticks(_RANKS, map(str, _RANKS))
    axes.set_yticks(_RANKS, map(str, _RANKS))
    axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    canvas.savefig(path, dpi=110)


def weak(folder: Path) -> Iterator[Ratio]:
    one, many = (simulate(n, f"domain.radius={3.06 * n**0.5}") for n in (1, 32))
    detail = (
        f"{one['unknowns']} → {many['unknowns']} unknowns, {many['path']}; "
        f"{_ms(one)} → {_ms(many)}, or {_ms(many, 'step_critical')} by the critical path"
    )
    work = "a step at 100,000 unknowns a rank, 32 ranks over 1 (simulated)"
    yield Ratio(work, many["step"] / one["step"], detail)


def factorisation(folder: Path) -> Iterator[Ratio]:
    builds = {
        "AVX2": {"FEMMBE_CFLAGS": "-mno-avx512f", "OPENBLAS_CORETYPE": "Haswell"},
        "AVX-512": {},
    }
    for (name, environment), flag in zip(builds.items(), ("avx2", "avx512f"), strict=True):
        if flag not in processor():
            print(f"{'':10}this processor has no {name}, so that build is not timed")
            continue
        simulate(1, "domain.radius=1", **environment)  # compiles
        run = simulate(1, **environment)
        detail = f"the first step takes {run['first_step']:.2f} s, and the others {_ms(run)}"
        steps = run["first_step"] / run["step"] - 1
        yield Ratio(f"a factorisation in steps, built for {name}", steps, detail)


def multigrid(folder: Path) -> Iterator[Ratio]:
    changes = {"domain.radius": 1.18, "time.step": None, "time.end": 0.3, "output.times": []}
    (a, direct), (b, iterated) = (
        timed_run(femmbe.read_case(CASE, changes | {"solver.path": path}))
        for path in ("direct", "multigrid")
    )
    gap = max(abs(iterated[name][-1] / direct[name][-1] - 1) for name in ("energy", "roughness"))
    detail = (
        f"{a['unknowns']} unknowns; {a['steps']} and {b['steps']} steps in {a['seconds']:.1f} and "
        f"{b['seconds']:.1f} s; the energy and the roughness agree to {gap:.0e}"
    )
    yield Ratio("an adaptive run, multigrid over direct", b["seconds"] / a["seconds"], detail)
    a, b = (simulate(1, *ADAPTIVE, f"solver.path={p}", STEPS="60") for p in ("direct", "multigrid"))
    detail = f"{a['unknowns']} unknowns; {_ms(a)} and {_ms(b)}"
    yield Ratio("an adaptive step, multigrid over direct", b["step"] / a["step"], detail)


def memory(folder: Path) -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as room:
        mesh = annulus(2, 6, 0.016, 1)
        meshio.write(f"{room}/ring.xdmf", meshio.Mesh(mesh.points, [("triangle", mesh.cells)]))
        settings = f"domain.file={room}/ring.xdmf", "domain.degree=2", "time.end=3e-3"
        run = simulate(16, *_NO_DISK, *settings, "output.every=1e-3", OUT=f"{room}/out")
    detail = (
        f"{run['cells']} cells from XDMF, {run['unknowns']} unknowns, 4 frames; "
        f"{run['gib_largest']:.2f} and {run['gib_median']:.2f} GiB; "
        f"{run['gib_predicted']:.2f} predicted"
    )
    work = "the largest rank's memory over the median's, at 16 ranks"
    yield Ratio(work, run["gib_largest"] / run["gib_median"], detail)


def cost_model(folder: Path) -> Iterator[Ratio]:
    """How far the model behind the automatic choice is from the simulated times and the peaks."""
    runs = [simulate(ranks, *settings) for settings in _SHAPES.values() for ranks in _RANKS]
    for work, model, measured in (
        ("time", "step_predicted", "step"),
        ("memory a rank", "gib_predicted", "gib_largest"),
    ):
        ratios = [run[model] / run[measured] for run in runs]
        detail = f"from {min(ratios):.2f} to {max(ratios):.2f}, over {len(runs)} runs"
        yield Ratio(f"predicted over simulated {work}, the median", np.median(ratios), detail)


def extrapolation(folder: Path) -> Iterator[Ratio]:
    """Ten million unknowns in 2D, from the messages counted on 8, 16 and 32 ranks."""
    unknowns, counted = 1e7, (8, 16, 32)
    paths = {
        "tensor": _SHAPES["square"],
        "direct": (),
        "multigrid": (*ADAPTIVE, "solver.path=multigrid"),
    }
    for path, settings in paths.items():
        one, runs = simulate(1, *settings), [simulate(ranks, *settings) for ranks in counted]
        counts = np.array([[run["collectives"], run["messages"]] for run in runs])
        slope, start = np.polyfit(np.log2(counted), counts, 1)
        for ranks in (100, 1000):
            collectives, messages = start + np.maximum(slope, 0) * np.log2(ranks)
            side = (unknowns / ranks) ** 0.5
            # Two all-to-alls; fronts whose cuts halve every other level; or faces of pairs.
            sent = {"tensor": 16 * side**2, "direct": 440 * unknowns**0.5}.get(
                path, 8 * side * messages
            )
            messages += 2 * ranks * (path == "tensor")
            computing = one["step"] * unknowns / one["unknowns"] / ranks
            talking = 4e-6 * np.log2(ranks) * collectives + 2e-6 * messages + 1e-9 * sent
            detail = (
                f"counted {counts.tolist()}; {collectives:.0f} collectives, "
                f"{messages:.0f} messages, {sent / 1e6:.2g} MB; "
                f"{1e3 * computing:.2g} ms computing, {1e3 * talking:.2g} ms communicating"
            )
            efficiency = computing / (computing + talking)
            yield Ratio(f"efficiency of {path} on {ranks} ranks (a model)", efficiency, detail)
