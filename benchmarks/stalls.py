"""Seeded cases with any order, steep starts, notches and slits. None may stall."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from common import Ratio

import femmbe

MOST_STEPS = 10_000
CASES = 120


def _domain(rng: np.random.Generator, epsilon: float) -> dict[str, Any]:
    kind, degree = rng.integers(6), int(rng.choice([2, 4, 4, 6]))
    x, depth = rng.uniform(0.6, 1.4), rng.uniform(0.4, 1.4)
    if kind == 0:
        sides = [2.0] * rng.integers(1, 3)
        return {"size": sides, "degree": degree, "periodic": bool(rng.integers(2))}
    half = rng.uniform(0.1, 0.4) if kind in (1, 2) else 10 ** rng.uniform(-3, -1.5)
    tip = [[x + half, 2 - depth], [x - half, 2 - depth]] if kind % 2 else [[x, 2 - depth]]
    loops = [[[0, 0], [2, 0], [2, 2], [x + half, 2], *tip, [x - half, 2], [0, 2]]]
    if kind == 5:
        loops = [[[0, 0], [2, 0], [2, 2], [0, 2]], [[0.5, 0.5], [x + 0.3, 0.6], [1, depth + 0.4]]]
    size = min(0.6, 0.85 * degree * epsilon)
    return {"outline": loops, "degree": degree, "cell_size": size, "periodic": bool(kind == 5)}


def draw(seed: int) -> "femmbe.Case":
    rng = np.random.default_rng(seed)
    epsilon, slope = 10 ** rng.uniform(-1.1, -0.4), 10 ** rng.uniform(-1, 2)
    starts = [
        {"expression": f"{slope / 4.5}*sin(pi*x + 0.3)*cos(pi*y + 1)"},
        {"expression": f"{slope / 6}*exp(-((x - 0.4)^2 + (y - 0.3)^2)/0.02)"},
        {"noise": slope * epsilon / 5},
    ]
    domain, start = _domain(rng, epsilon), starts[rng.integers(3)]
    if len(domain.get("size", "xy")) == 1 and "expression" in start:
        start = {"expression": start["expression"].replace("*y", "*0").replace("(y", "(0.3")}
    return femmbe.Case(
        model=femmbe.Model(
            alpha=rng.choice([0.01, 0.03, 0.1, 0.17, 0.18, 0.3, 0.5, 0.8, 1]),
            epsilon=epsilon,
            potential=str(rng.choice(["slope", "slope", "no-slope"])),
        ),
        domain=femmbe.Domain(**domain),
        initial=femmbe.Initial(**start),
        time=femmbe.Time(end=5),
        output=femmbe.Output(times=()),
    )


@dataclass(frozen=True)
class Outcome:
    steps: int
    finished: bool
    drift: float
    imbalance: float
    rise: float  # of the energy above its first value


def follow(case: "femmbe.Case") -> Outcome:
    names = ("time", "drift", "modified_energy", "dissipated_energy")
    states = islice(femmbe.simulate(case), MOST_STEPS)
    time, drift, energy, spent = np.array([[getattr(s, n) for n in names] for s in states]).T
    books = np.ptp(energy + spent) / max(abs(energy).max(), 1)
    finished = time[-1] == case.time.end
    return Outcome(len(time), finished, abs(drift).max(), books, energy.max() - energy[0])


def stalls(folder: Path) -> Iterator[Ratio]:
    outcomes = [follow(draw(seed)) for seed in range(CASES)]
    steps = [outcome.steps for outcome in outcomes]
    detail = (
        f"{np.median(steps):.0f} steps in the median, {max(steps)} at most; the largest drift is "
        f"{max(o.drift for o in outcomes):.0e}, gap in the balance "
        f"{max(o.imbalance for o in outcomes):.0e} and rise {max(o.rise for o in outcomes):.0e}"
    )
    unfinished = sum(not outcome.finished for outcome in outcomes)
    yield Ratio(f"of {CASES} cases, unfinished in {MOST_STEPS} steps", unfinished, detail)
