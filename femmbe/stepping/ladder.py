"""The default controller: steps that are powers of two, so that factors are reused."""

from dataclasses import dataclass
from math import ceil, floor, inf, log2, sqrt

from femmbe.base.errors import FemmbeError
from femmbe.stepping.controllers import Controller, Counts
from femmbe.stepping.methods import BACKWARD_EULER
from femmbe.stepping.schedule import Adaptive
from femmbe.stepping.step import Stepper
from femmbe.stepping.trial import Trial

# Errors, in tolerances, at which the ladder acts.
_REJECT, _SHRINK, _GROW, _LEAP = 4.0, 1.2, 0.24, 0.02


@dataclass
class Rung(Counts):
    tau: float = 0.0  # the next step; 0 before the first
    recent: float = 0.0  # the largest error of late
    stuck: int = 0  # steps in a row that were too short to reject
    peak: float = 0.0  # the largest roughness so far
    base: float = 0.0  # the first mean height
    rate: float = 0.0  # of the mean height in the last step


class Ladder(Controller[Rung]):
    """The climb from a very short first step is the graded start.

    The error is the gap between a step and its linear prediction, which needs no second solve.
    """

    def __init__(self, schedule: Adaptive) -> None:
        self.schedule, self.state = schedule, Rung()

    def _choose(self, stepper: Stepper) -> Trial:
        state, now = self.state, stepper.level.time
        lowest = self.schedule.min_step or max(now * 2.0**-40, 2.0**-900)
        stepper.fit_split()
        if not state.tau:
            return self._first(stepper, lowest)
        while True:
            tau = self._on_ladder(state.tau, lowest)
            trial = stepper.attempt(tau, now + tau)
            error = inf if trial.fault else self._error(stepper, trial) / self.schedule.tolerance
            if error <= _REJECT or tau <= lowest:
                break
            state.rejected += 1
            state.tau = tau / (2 if error < 2 * _REJECT else 4)
        self._watch_for_collapse(stepper, tau, error)
        self._propose(stepper, tau, error)
        state.peak, state.rate = max(state.peak, trial.level.roughness), trial.terms.rise / tau
        return trial

    def _watch_for_collapse(self, stepper: Stepper, tau: float, error: float) -> None:
        state, schedule = self.state, self.schedule
        state.stuck = state.stuck + 1 if error > _REJECT and not schedule.min_step else 0
        if state.stuck > 100 + 10 / sqrt(schedule.tolerance):
            raise FemmbeError(
                f"at t = {stepper.level.time:g}, steps of {tau:.1e} still miss the tolerance: the "
                "film blows up, or time.tolerance is below round-off"
            )

    def _propose(self, stepper: Stepper, tau: float, error: float) -> None:
        state = self.state
        # The error that steady steps of this size would have; it goes as the square of the size.
        error *= 2 * tau / (tau + stepper.predictor.steps[0])
        # Growing while an oscillation's error passes through zero would pump it up. So errors are
        # remembered, and for longer at small α, where shorter steps would hardly damp it again.
        memory = 1 - min(0.3, 0.9 * max(stepper.kernel.orders))
        state.recent = max(error, memory * min(state.recent, _REJECT))
        if error > _SHRINK:
            state.tau = tau / 2
        elif state.recent > _GROW:
            state.tau = tau
        else:
            state.tau = tau * (2 if state.recent > _LEAP else 4)

    def _on_ladder(self, tau: float, lowest: float) -> float:
        if tau > self.schedule.max_step:
            return self.schedule.max_step
        return max(2.0 ** floor(log2(tau)), lowest)

    def _first(self, stepper: Stepper, lowest: float) -> Trial:
        """A step so short that the film changes by about the tolerance."""
        schedule, level, state = self.schedule, stepper.level, self.state
        rate = stepper.first_rate()
        if rate == 0 and not stepper.source:
            tau = 2.0 ** ceil(log2(schedule.end))  # a flat film stays flat
        else:
            # Even a film at rest must resolve the fastest instability, which grows as M/4ε².
            rate = max(rate, stepper.mobility / (4 * stepper.energy.epsilon2))
            tau = 2.0 ** floor(log2(min(schedule.max_step / 1e3, 2.0**100)))
            while (
                tau > lowest and 3 * schedule.tolerance * stepper.kernel.leading(tau, "L1") < rate
            ):
                tau /= 2
        tau = self._on_ladder(tau, lowest)
        # Backward Euler, because L1+ overshoots its first step and never damps stiff modes.
        trial = stepper.attempt(tau, tau, BACKWARD_EULER if stepper.method.uses_r else None)
        state.tau, state.rate = tau, trial.terms.rise / tau
        state.peak, state.base = level.roughness, level.mean_height
        return trial

    def _error(self, stepper: Stepper, trial: Trial) -> float:
        level, state = trial.level, self.state
        gap = stepper.predictor.gap(level.step_size, trial.products) / sqrt(stepper.energy.measure)
        # A film that has decayed to round-off need not be followed further.
        size = max(level.roughness, 1e-9 * state.peak, 1e-140)
        grown = max(size, abs(level.mean_height - state.base))
        return max(gap / size, abs(trial.terms.rise - state.rate * level.step_size) / grown)
