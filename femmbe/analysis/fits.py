"""Scaling exponents, with intervals from the spread over seeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from femmbe.analysis.result import Result
from femmbe.base.errors import InputError, suggestion

type Law = Literal["power", "log"]

# Each exponent's usual name, and the column that it is fitted to.
QUANTITIES = {"growth": "roughness", "energy": "energy", "coarsening": "mound_size"}


@dataclass(frozen=True)
class Exponent:
    """y = exp(offset)·t^value for the "power" law, and y = offset + value·ln t for "log".

    `interval` is the half-width of the 95% Student interval over the runs. One run has none: the
    residuals along one curve are correlated, and would give far too narrow an interval.
    """

    value: float
    interval: float | None
    offset: float
    law: Law
    window: tuple[float, float]
    runs: int

    def __call__(self, time: np.ndarray) -> np.ndarray:
        line = self.offset + self.value * np.log(time)
        return np.exp(line) if self.law == "power" else line

    def __str__(self) -> str:
        return f"{self.value:.3f}" + ("" if self.interval is None else f" ± {self.interval:.3f}")


def fit_exponent(
    results: Result | Sequence[Result],
    column: str = "roughness",
    window: tuple[float, float] | None = None,
    law: Law | None = None,
) -> Exponent:
    """Fit a column of runs that differ only in their seed, at times even in log t.

    The window is by default the last two decades. The law is by default "power", or "log" where
    the values are not positive, as the energy without slope selection.
    """
    runs, (low, high) = runs_and_window(results, window)
    if column not in runs[0].series:
        raise InputError(f"no column '{column}'; {suggestion(column, runs[0].series)}")
    times = np.geomspace(low, high, 100)
    values = np.array([np.interp(times, run.series["time"], run.series[column]) for run in runs])
    law = law or ("power" if values.min() > 0 else "log")
    if law == "power" and values.min() <= 0:
        raise InputError(f'{column} is not positive throughout the window; use law="log"')
    slopes, offsets = np.polyfit(np.log(times), (np.log(values) if law == "power" else values).T, 1)
    return over_runs(slopes, offsets, law, (low, high))


def runs_and_window(
    results: Result | Sequence[Result], window: tuple[float, float] | None
) -> tuple[list[Result], tuple[float, float]]:
    runs = [results] if isinstance(results, Result) else list(results)
    if not runs or any(len(run.series["time"]) < 2 for run in runs):
        raise InputError("there are no steps to fit")
    end = min(run.series["time"][-1] for run in runs)
    low, high = window or (end / 100, end)
    if not 0 < low < high <= end * (1 + 1e-12):
        raise InputError(f"the window [{low:g}, {high:g}] must lie within the runs' (0, {end:g}]")
    return runs, (float(low), float(high))


def over_runs(
    values: np.ndarray, offsets: np.ndarray, law: Law, window: tuple[float, float]
) -> Exponent:
    count, spread = len(values), None
    if count > 1:
        from scipy.special import stdtrit  # here, because it is slow to load

        spread = float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / count**0.5)
    return Exponent(float(values.mean()), spread, float(offsets.mean()), law, window, count)


def predicted(potential: object, column: str, alpha: float) -> float | None:
    """The exponent that Ji, Liao, Gong and Zhang give. At a fixed slope, mounds grow as W does."""
    sign = {"roughness": 1, "mound_size": 1, "energy": -1}.get(column)
    if potential == "slope":
        return sign * alpha / 3 if sign else None
    return alpha / 2 if (potential, column) == ("no-slope", "roughness") else None
