"""Seeded runs that coarsen for many decades at the defaults. All must finish."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from common import Ratio
from stalls import follow

import femmbe

SEEDS = 40
_LENGTH = 1e4  # of a run, as M t^α / ε²


def _domains(side: float) -> dict[str, dict[str, Any]]:
    corners = [[0, 0], [1, 0], [1, 0.5], [0.5, 0.5], [0.5, 1], [0, 1]]
    return {
        "square": {"size": [side, side], "periodic": True},
        "triangles": {"size": [side, side], "periodic": True, "cell": "triangle"},
        "disk": {"shape": "disk", "radius": side / 2},
        "L-shape": {"outline": (side * np.array(corners)).tolist()},
    }


def draw(
    seed: int, domain: str = "square", potential: str = "slope", from_noise: bool = False
) -> "femmbe.Case":
    """Four smooth waves, or noise, at an order from 0.15 to 0.5."""
    rng = np.random.default_rng(1000 + seed)
    alpha = float(rng.choice([0.15, 0.2, 0.25, 0.3, 0.4, 0.5]))
    side, size = round(rng.uniform(25, 60), 1), 10 ** rng.uniform(-1, 0.3)
    degree = int(rng.choice([4, 6]))
    waves = " + ".join(
        f"{size * abs(rng.normal()):.2f}*cos(2*pi/{side}*({rng.integers(-4, 5)}*x + "
        f"{rng.integers(1, 5)}*y) + {rng.uniform(0, 6):.1f})"
        for _ in range(4)
    )
    start: dict[str, Any] = {"noise": 1e-2, "seed": seed} if from_noise else {"expression": waves}
    return femmbe.Case(
        model=femmbe.Model(alpha=alpha, epsilon=1, potential=potential),
        domain=femmbe.Domain(**_domains(side)[domain], degree=degree),
        initial=femmbe.Initial(**start),
        time=femmbe.Time(end=float(f"{_LENGTH ** (1 / alpha):.1g}")),
        output=femmbe.Output(times=()),
    )


def long_runs(folder: Path) -> Iterator[Ratio]:
    others = product(_domains(1), ("slope", "no-slope"), (False, True))
    groups = {
        "from waves on a periodic square": [draw(seed) for seed in range(SEEDS)],
        "of other kinds": [draw(seed, *kind) for seed, kind in enumerate(2 * [*others], SEEDS)],
    }
    for name, cases in groups.items():
        outcomes = [follow(case) for case in cases]
        steps = [outcome.steps for outcome in outcomes]
        yield Ratio(
            f"of {len(cases)} long runs {name}, unfinished",
            sum(not outcome.finished for outcome in outcomes),
            f"{np.median(steps):.0f} steps in the median, {max(steps)} at most; the largest gap in "
            f"the balance is {max(outcome.imbalance for outcome in outcomes):.0e}",
        )
