"""The history, long runs and start-up."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from statistics import median
from time import perf_counter

from mpi4py import MPI

import numpy as np
from common import HERE, Ratio, demo, launch, timed_run

import femmbe
from femmbe.fractional import Kernel
from femmbe.fractional.exponentials import Exponentials
from femmbe.fractional.history import BATCH, Update
from femmbe.stepping.terms.vectors import FusedVectors


def _seconds(work: Callable[[], object]) -> float:
    clock = perf_counter()
    work()
    return perf_counter() - clock


def _resident() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) / 256


def long_run(folder: Path) -> Iterator[Ratio]:
    """Two copies of one run, timed turn about so that the machine's mood affects both alike."""
    case = demo("coarsening", {"time.step": 2**-11, "output.times": []})
    late = femmbe.simulate(case)
    next(islice(late, 200, None))
    before = _resident()
    next(islice(late, 19_700, None))
    after = _resident()
    early = femmbe.simulate(case)
    next(islice(early, 100, None))
    pairs = [
        [_seconds(lambda run=run: list(islice(run, 20))) / 20 for run in (early, late)]
        for _ in range(10)
    ]
    a, b = np.median(pairs, axis=0)
    yield Ratio("step 20,000 over step 200: time", b / a, f"{1e3 * a:.2f} → {1e3 * b:.2f} ms")
    yield Ratio(
        "step 20,000 over step 200: memory",
        after / before,
        f"{before:.0f} → {after:.0f} MiB",
    )


def history(folder: Path) -> Iterator[Ratio]:
    summary, series = timed_run(demo("coarsening", {}))
    detail = f"Example 4.4 at α = 0.7, with steps from {series['step_size'][1]:.0e} and t up to 500"
    yield Ratio("history vectors at 1e-6, most in a run", summary["history_vectors"], detail)
    rule = Exponentials(Kernel([0.7]), 1e-6)
    count = rule.count(rule.slowest(500), 1e-7)
    yield Ratio(
        "history vectors at 1e-6, all of [1e-7, 500] at once",
        count,
        "a step of 1e-7 at t = 500",
    )
    size, count = 2_000_000, 28
    vectors = FusedVectors(MPI.COMM_SELF, size, count)
    vectors.resize(count)
    update = Update(np.full(count, 0.5), np.ones((count, BATCH)), [np.ones(size)] * BATCH)
    stream = np.ones(size * count)
    pairs = [
        (
            _seconds(lambda: vectors.sweep(update.gains, update)),
            _seconds(lambda: np.negative(stream, out=stream)),
        )
        for _ in range(9)
    ]
    ours, plain = (16 * size * count / median(column) / 1e9 for column in zip(*pairs, strict=True))
    detail = f"{ours:.1f} GB/s, where negating as many bytes in place reaches {plain:.1f} GB/s"
    yield Ratio("history update, share of memory bandwidth", ours / plain, detail)


def start_up(folder: Path) -> Iterator[Ratio]:
    """A whole command that takes one step, with its frames and checkpoints."""
    imports = [sys.executable, "-c", "from mpi4py import MPI; import dolfinx.fem.petsc"]
    for name, label in (("benchmark", "a box"), ("deposition", "a Gmsh mesh")):
        with tempfile.TemporaryDirectory() as out:
            command = [
                sys.executable,
                "-m",
                "femmbe",
                "run",
                str(HERE.parent / f"demos/{name}.toml"),
            ]
            command += [
                "--force",
                "--out",
                out,
                "--set",
                "time.end=1e-4",
                "time.step=1e-4",
                "output.times=[]",
            ]
            pairs = [
                [_seconds(lambda c=c: launch(c)) for c in (command, imports)] for _ in range(7)
            ]
        ours, theirs = np.median(pairs[1:], axis=0)
        yield Ratio(
            f"start-up on {label}",
            ours / theirs,
            f"{ours:.2f} s; the import takes {theirs:.2f} s",
        )
