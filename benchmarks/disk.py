"""Coarsening on an unstructured disk, beside FEniCSx as an expert would tune it."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np
from common import Ratio, reference
from contest import Code, Contest, Run, followed, simulated
from tuned_dolfinx import SOLVERS, Film

import femmbe
from femmbe.case.tables import changed
from femmbe.domain.shapes import annulus
from femmbe.spaces.lagrange.distribute import distribute

ALPHA, EPSILON, END = 0.7, 0.03, 0.3  # ε is that of Example 4.4
# The peer's scheme. It has no controller, so it is given the steps that ours chooses for that.
PLAIN = {"scheme.relax": False, "scheme.extrapolation": "linear", "scheme.c0": 1.0}


def height(x: np.ndarray) -> np.ndarray:
    """A few smooth waves, so that every mesh starts from the same film."""
    waves = ((18, 4, 0.3), (-8, 20, 1.1), (12, -16, 2.0), (4, 10, 0.5))
    fade = (1 - x[0] ** 2 - x[1] ** 2) ** 2
    return 0.01 * fade * sum(np.cos(a * x[0] + b * x[1] + phase) for a, b, phase in waves)


@cache
def disk(spacing: float, degree: int) -> "femmbe.Case":
    """`spacing` is that of the nodes."""
    mesh = distribute(MPI.COMM_SELF, annulus(0, 1, spacing * degree, degree))
    return femmbe.Case(
        model=femmbe.Model(alpha=ALPHA, epsilon=EPSILON),
        domain=femmbe.Domain(mesh=mesh, degree=degree),
        initial=femmbe.Initial(expression=height),
        time=femmbe.Time(end=END),
        output=femmbe.Output(times=()),
    )


def _steps(case: "femmbe.Case", changes: dict[str, Any]) -> list[float]:
    return [state.step_size for state in femmbe.simulate(changed(case, changes)) if state.time]


def _peer(
    case: "femmbe.Case", steps: Sequence[float], times: Sequence[float], solver: int, beta: float
) -> Run:
    model = {"slope": True, "alpha": ALPHA, "eps2": EPSILON**2, "beta": beta}
    clock, domain, span = perf_counter(), case.domain, {"t_min": min(steps), "t_max": 1.1 * END}
    film = Film(domain.mesh, height, degree=domain.degree, solver=SOLVERS[solver], **model, **span)
    set_up = perf_counter() - clock
    seconds, values = followed(film, map(film.step, steps), times, film.energy_and_roughness)
    return Run(set_up + seconds, values)


def per_step(folder: Path) -> Iterator[Ratio]:
    """The same mesh, degree, scheme and steps, with all their factorisations and the set-up."""
    changes = PLAIN | {"scheme.beta": 4.0, "time.tolerance": 1e-3}
    for degree in (2, 4):
        steps = _steps(case := disk(0.015, degree), changes)
        early = steps[: len(steps) // 3]
        trials = [_peer(case, early, [sum(early)], i, 4.0) for i in range(len(SOLVERS))]
        solver = int(np.argmin([trial.seconds for trial in trials]))
        rounds = [
            (simulated(case, [END], changes), _peer(case, steps, [END], solver, 4.0))
            for _ in range(2)
        ]
        ours, theirs = (min(runs, key=lambda r: r.seconds) for runs in zip(*rounds, strict=True))
        yield Ratio(
            f"a step on a disk, at degree {degree}",
            theirs.seconds / ours.seconds,
            f"{len(steps)} steps; femmbe {1e3 * ours.seconds / len(steps):.2f} ms a step, the peer "
            f"{1e3 * theirs.seconds / len(steps):.1f} ms by {' '.join(SOLVERS[solver])}; the last "
            f"energy and roughness agree to {abs(ours.values / theirs.values - 1).max():.0e}",
        )


def _ours(
    times: Sequence[float], tolerance: float, spacing: float, degree: int, **more: Any
) -> Run:
    changes = {f"scheme.{key}": value for key, value in more.items()}
    return simulated(disk(spacing, degree), times, changes | {"time.tolerance": tolerance})


def _theirs(
    times: Sequence[float], tolerance: float, spacing: float, degree: int, solver: int, beta: float
) -> Run:
    case = disk(spacing, degree)
    steps = _steps(case, PLAIN | {"scheme.beta": beta, "time.tolerance": tolerance})
    return _peer(case, steps, times, solver, beta)


def same_accuracy(folder: Path) -> Iterator[Ratio]:
    meshes = {"spacing": (0.021, 0.024, 0.027, 0.03, 0.033, 0.036), "degree": (2, 3, 4, 5, 6)}
    betas = (1.0, 1.5, 2.0, 3.0)
    mine = {"beta": betas, "correct": (None, False), "history_tolerance": (1e-6, 1e-3)}
    peer = Code("FEniCSx", _theirs, meshes | {"beta": betas, "solver": range(len(SOLVERS))})
    contest = Contest("a disk to 1%", reference("disk"), 1e-2)
    yield contest.ratio(Code("femmbe", _ours, meshes | mine), [peer])
