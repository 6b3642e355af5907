"""How the cost of a step grows with the unknowns, and falls with the ranks."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from common import Ratio, probe


def _box(dimension: int, cells: int, **more: Any) -> dict[str, Any]:
    return {"size": [0.1 * cells] * dimension, "cells": cells} | more


def _disk(radius: float) -> dict[str, Any]:
    return {"shape": "disk", "radius": radius, "cell_size": 0.1}


_PAIRS = [
    ("periodic square", _box(2, 80, periodic=True), _box(2, 250, periodic=True), 30, "auto"),
    ("flux-free cube", _box(3, 11), _box(3, 25), 20, "auto"),
    ("disk", _disk(4.15), _disk(13.15), 10, "auto"),
    ("disk", _disk(4.15), _disk(13.15), 2, "multigrid"),
    (
        "cube of tetrahedra",
        _box(3, 23, cell="tetrahedron", degree=2),
        _box(3, 50, cell="tetrahedron", degree=2),
        2,
        "multigrid",
    ),
]


def _in_turn(*probes: Callable[[], dict[str, Any]]) -> list[dict[str, Any]]:
    """The best of three each, taken in turn, since a shared machine's speed wanders."""
    rounds = [[run() for run in probes] for _ in range(3)]
    return [min(runs, key=lambda run: run["step"]) for runs in zip(*rounds, strict=True)]


def sizes(folder: Path) -> Iterator[Ratio]:
    """The domain grows and the cells keep their size. Ratios are scaled to exactly tenfold."""
    for name, small, large, steps, path in _PAIRS:
        a, b = _in_turn(partial(probe, small, 4 * steps, path), partial(probe, large, steps, path))
        tenfold = 10 * a["unknowns"] / b["unknowns"]
        work = f"10× the unknowns, {name}, {b['path']}"
        detail = (
            f"{a['unknowns']} → {b['unknowns']} unknowns; {1e3 * a['step']:.1f} → "
            f"{1e3 * b['step']:.0f} ms a step; the first step takes {b['first']:.1f} s"
        )
        yield Ratio(f"{work}: time", tenfold * b["step"] / a["step"], detail)
        detail = f"{a['gib']:.2f} → {b['gib']:.2f} GiB at the peak; estimated {b['estimate']:.2f}"
        yield Ratio(f"{work}: memory", tenfold * b["gib"] / a["gib"], detail)


def ranks(folder: Path) -> Iterator[Ratio]:
    for name, domain, steps, path in (
        ("disk", _disk(6.6), 60, "auto"),
        ("disk", _disk(6.6), 4, "multigrid"),
        ("periodic square", _box(2, 64, periodic=True), 300, "auto"),
        ("periodic square", _box(2, 250, periodic=True), 30, "auto"),
        ("flux-free cube", _box(3, 25), 20, "auto"),
    ):
        one, two = _in_turn(*(partial(probe, domain, steps, path, n) for n in (1, 2)))
        times = f"{1e3 * one['step']:.1f} → {1e3 * two['step']:.1f} ms a step"
        detail = f"{one['unknowns']} unknowns; {times}"
        yield Ratio(f"2 ranks, {name}, {one['path']}", one["step"] / two["step"], detail)
