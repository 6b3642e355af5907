"""The default error: the gap between a step and its prediction, which needs no second solve."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

from femmbe.base.saved import Saved
from femmbe.stepping.estimators.estimator import Estimator
from femmbe.stepping.schedule import Adaptive
from femmbe.stepping.span import Estimate
from femmbe.stepping.step import Trial
from femmbe.stepping.stored import from_numbers, to_numbers

_DECAYED = 1e-9  # of its largest roughness; a film below that need not be followed further


@dataclass(frozen=True)
class Scales:
    largest_roughness: float = 0.0
    first_mean: float = 0.0
    starts_flat: bool = False
    mean_rate: float = 0.0  # of the sampled rise in the last step


class GapErrorEstimator(Estimator):
    """Relative to the roughness. `power` is that of t in which steps are predicted.

    `deposited` tells that a flux, and no source, drives the film.
    """

    state: Scales

    def __init__(self, schedule: Adaptive, measure: float, power: float, deposited: bool) -> None:
        self._schedule, self._measure, self.state = schedule, measure, Scales()
        self._power, self._deposited = power, deposited

    def estimate(self, trial: Trial) -> tuple[Estimate, Scales]:
        old, new, scales = trial.change.old, trial.level, self.state
        rise = sum(c.sampled_rise for c in trial.equation.contributions)
        rate = rise / new.step_size
        if not old.step_size:  # the first step is chosen to be short enough
            return Estimate(), Scales(old.roughness, old.mean_height, not old.roughness, rate)
        size = self.size(trial)
        grown = max(size, abs(new.mean_height - scales.first_mean))

        def relative(gap: float, share: float) -> float:
            missed = rise - share * scales.mean_rate * old.step_size
            return max(gap / sqrt(self._measure) / size, abs(missed) / grown)

        error = self.error(trial, relative)
        largest = max(scales.largest_roughness, new.roughness)
        estimate = Estimate(error, self.outlook(trial, error))
        return estimate, replace(scales, largest_roughness=largest, mean_rate=rate)

    def size(self, trial: Trial) -> float:
        return max(trial.level.roughness, _DECAYED * self.state.largest_roughness, 1e-140)

    def error(self, trial: Trial, relative: Any) -> float:
        new, schedule = trial.level, self._schedule
        ratio = new.step_size / trial.change.old.step_size
        error = relative(trial.gaps.linear_in_time, ratio) / schedule.tolerance
        if self._power == 1:
            return error
        # The film's bend in t is still an error, but a small part of its gap, and soon forgotten.
        bend = max(0.015, self._power / 3) * error
        error = max(relative(trial.gaps.linear, trial.prediction.share) / schedule.tolerance, bend)
        if self.state.starts_flat and self._deposited:
            # Such a film grows as t, so the many decades before this time leave no trace.
            error *= min(new.time / min(1e-9, 1e-6 * schedule.end), 1.0)
        return error

    def outlook(self, trial: Trial, error: float) -> float:
        size, last = trial.level.step_size, trial.change.old.step_size
        return error * (2 * size / (size + last)) if self._power == 1 else error

    def save(self) -> Saved:
        return to_numbers(self.state), []

    def restore(self, numbers: dict[str, Any], rows: list[Any]) -> None:
        self.state = from_numbers(Scales, numbers)
