"""The default error: the gap between a step and its prediction, which needs no second solve."""

from dataclasses import dataclass
from math import inf
from typing import Any

from femmbe.base.saved import Saved
from femmbe.stepping.energy import Energy
from femmbe.stepping.estimators.estimator import Estimator
from femmbe.stepping.settings import Settings
from femmbe.stepping.span import Estimate
from femmbe.stepping.step import Trial
from femmbe.stepping.stored import from_numbers, to_numbers

_DECAYED = 1e-9  # of its largest roughness; a film below that need not be followed further


@dataclass(slots=True)
class Scales:
    largest_roughness: float = 0.0
    first_mean: float = 0.0
    mean_rate: float = 0.0  # of the sampled rise in the last step


class GapErrorEstimator(Estimator):
    """Relative to the roughness, and from the prediction that is linear in t."""

    state: Scales

    def __init__(self, energy: Energy, settings: Settings) -> None:
        super().__init__(energy.measure)
        self._energy, self._settings, self.state = energy, settings, Scales()

    def estimate(self, trial: Trial) -> tuple[Estimate, Scales]:
        old, new, scales = trial.change.old, trial.level, self.state
        rate = trial.equation.sampled_rise / new.step_size
        if not old.step_size:  # the first step is chosen to be short enough
            return Estimate(), Scales(old.roughness, old.mean_height, rate)
        size = self.size(trial)
        gap = trial.gaps.linear / self._root_measure / size
        missed = abs(rate - scales.mean_rate) * new.step_size
        missed /= max(size, abs(new.mean_height - scales.first_mean))
        error = max(gap, missed) / self.allowed(trial)
        largest = max(scales.largest_roughness, new.roughness)
        estimate = Estimate(error, error * steadying(trial), gap, bool(trial.correction))
        return estimate, Scales(largest, scales.first_mean, rate)

    def size(self, trial: Trial) -> float:
        return max(trial.level.roughness, _DECAYED * self.state.largest_roughness, 1e-140)

    def allowed(self, trial: Trial) -> float:
        """The gap that counts as one tolerance."""
        settings, (linear, _, power_law, _) = self._settings, trial.gaps
        if not trial.correction:
            return settings.tolerance
        if not settings.always_corrects and self._energy.is_steep(trial.change.old):
            return min(settings.steep_gap, settings.largest_gap)
        return min(
            settings.corrected_gap, settings.largest_gap * max(linear / (power_law or inf), 1)
        )

    def save(self) -> Saved:
        return to_numbers(self.state), []

    def restore(self, numbers: dict[str, Any], rows: list[Any]) -> None:
        self.state = from_numbers(Scales, numbers)


def steadying(trial: Trial) -> float:
    """The gap of steady steps of this size, over this step's. Corrected ones change smoothly."""
    size, last = trial.level.step_size, trial.change.old.step_size
    return 1.0 if trial.correction else 2 * size / (size + last)
