"""Where the time goes, in the first plain steps of a run."""

import cProfile
import pstats
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from common import Ratio, demo

import femmbe

_PIECES = {
    "factorisations": ("cache.py", "get"),
    "products with B and K": ("space.py", "mass", "stiffness", "apply"),
    "transforms": ("slabs.py", "to_nodes", "to_modes"),
    "cell kernels": ("kernel.py", "survey", "variation"),
    "history": ("history.py", "memory", "push"),
}
_SMALL_DISK = {"domain.shape": "disk", "domain.degree": 6, "domain.cell_size": 0.216}
_CASES = {
    "48² box": ("benchmark", {"domain.cells": 8, "domain.degree": 6}, 2000),
    "128² box": ("coarsening", {}, 500),
    "320² box": ("coarsening", {"domain.cells": 80}, 100),
    "1000² box": ("coarsening", {"domain.cells": 250}, 20),
    "wafer": ("wafer", {}, 300),
    "small disk": ("sphere", _SMALL_DISK, 500),
}


def profile(folder: Path) -> Iterator[Ratio]:
    for label, (name, changes, steps) in _CASES.items():
        states = femmbe.simulate(
            demo(name, changes | {"output.times": [], "scheme.correct": False})
        )
        list(islice(states, 5))
        with cProfile.Profile() as profiler:
            for _ in islice(states, steps):
                pass
        statistics = pstats.Stats(profiler)
        spent = {
            piece: sum(
                row[3]
                for (path, _, function), row in statistics.stats.items()
                if path.endswith(file) and function in functions
            )
            for piece, (file, *functions) in _PIECES.items()
        }
        # The outermost call holds the others, and the factorisations.
        solves = [
            row[3]
            for (path, _, function), row in statistics.stats.items()
            if function == "solve" and "solvers" in path
        ]
        spent["solves"] = max(solves) - spent["factorisations"]
        spent["vector sums and Python"] = statistics.total_tt - sum(spent.values())
        shares = ", ".join(f"{piece} {s / statistics.total_tt:.0%}" for piece, s in spent.items())
        yield Ratio(
            f"ms a step under the profiler, {label}",
            1e3 * statistics.total_tt / steps,
            shares,
        )
