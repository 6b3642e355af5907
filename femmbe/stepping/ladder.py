"""The default controllers. The climb from a very short first step is their graded start."""

from dataclasses import dataclass
from math import ceil, floor, inf, log2, sqrt

from femmbe.base.errors import FemmbeError
from femmbe.stepping.collapse import Collapse
from femmbe.stepping.controllers import Controller, Counts
from femmbe.stepping.methods import BACKWARD_EULER
from femmbe.stepping.schedule import Adaptive
from femmbe.stepping.step import Stepper
from femmbe.stepping.trial import Trial

# Errors, in tolerances, at which the ladder acts.
_REJECT, _SHRINK, _GROW, _LEAP = 4.0, 1.2, 0.24, 0.02
_RINGING = 40, 10  # steps of zigzag that call for damping, and then for a larger β


@dataclass
class Rung(Counts):
    tau: float = 0.0  # the next step; 0 before the first
    recent: float = 0.0  # the largest error of late
    ringing: int = 0  # steps in a row that a zigzag has held back
    peak: float = 0.0  # the largest roughness so far
    base: float = 0.0  # the first mean height
    rate: float = 0.0  # of the mean height in the last step


class Ladder(Controller[Rung]):
    """Steps that are powers of two, so that factors are reused.

    The error is the gap between a step and its linear prediction, which needs no second solve.
    """

    def __init__(self, schedule: Adaptive) -> None:
        self.schedule, self.state = schedule, Rung()
        self._collapse = Collapse(schedule.tolerance)

    def _choose(self, stepper: Stepper) -> Trial:
        schedule, state, now = self.schedule, self.state, stepper.level.time
        lowest = schedule.min_step or max(now * 2.0**-40, 2.0**-900)
        stepper.fit_split()
        if not state.tau:
            return self._first(stepper, lowest)
        while True:
            tau = self._allowed(state.tau, lowest)
            trial = stepper.attempt(tau, now + tau)
            unlawful = stepper.settings.borrows and trial.level.dissipated_energy < 0
            error = inf if trial.fault or unlawful else self._error(stepper, trial)
            if error <= _REJECT or tau <= lowest:
                break
            state.rejected += 1
            state.tau = tau / (2 if error < 2 * _REJECT else 4)
        if unlawful:
            raise FemmbeError(f"at t = {now:g}, no step keeps the energy law; raise scheme.beta")
        free = not schedule.min_step
        self._collapse.watch(
            stepper, trial, free and error > _REJECT, free and tau < schedule.max_step
        )
        state.ringing = state.ringing + 1 if stepper.predictor.alternating and error > _LEAP else 0
        if state.ringing >= _RINGING[stepper.damper.engaged]:
            state.ringing = 0
            stepper.calm()
        self._propose(stepper, tau, error)
        state.peak, state.rate = max(state.peak, trial.level.roughness), trial.terms.rise / tau
        return trial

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

    def _allowed(self, tau: float, lowest: float) -> float:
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
        tau = self._allowed(tau, lowest)
        # Backward Euler, because L1+ overshoots its first step and never damps stiff modes.
        trial = stepper.attempt(
            tau, tau, BACKWARD_EULER if stepper.settings.method.uses_r else None
        )
        state.tau, state.rate = tau, trial.terms.rise / tau
        state.peak, state.base = level.roughness, level.mean_height
        return trial

    def _error(self, stepper: Stepper, trial: Trial) -> float:
        """In tolerances."""
        return self._gap(stepper, trial, trial.level.step_size / stepper.predictor.steps[0])

    def _gap(self, stepper: Stepper, trial: Trial, share: float) -> float:
        """Between the step and this share of the last one."""
        level, state, predictor = trial.level, self.state, stepper.predictor
        gap = predictor.gap(trial.products, share) / sqrt(stepper.energy.measure)
        # A film that has decayed to round-off need not be followed further.
        size = max(level.roughness, 1e-9 * state.peak, 1e-140)
        grown = max(size, abs(level.mean_height - state.base))
        lag = trial.terms.rise - share * state.rate * predictor.steps[0]
        return max(gap / size, abs(lag) / grown) / self.schedule.tolerance


class Glide(Ladder):
    """For small orders: τ/t changes slowly, and the prediction is linear in t^α.

    There the step's size hardly changes its equation. So shorter steps do not calm an oscillation,
    and each doubling of the ladder would pump it up.
    """

    def _allowed(self, tau: float, lowest: float) -> float:
        return min(max(tau, lowest), self.schedule.max_step)

    def _error(self, stepper: Stepper, trial: Trial) -> float:
        # The film's bend in t is still an error, but a small part of its gap, and soon forgotten.
        bend = max(0.015, stepper.predictor.power / 3) * super()._error(stepper, trial)
        share = stepper.predictor.shares(trial.level.step_size)[0]
        return max(self._gap(stepper, trial, share), bend)

    def _propose(self, stepper: Stepper, tau: float, error: float) -> None:
        state, now = self.state, stepper.level.time
        state.recent = max(error, 0.9 * min(state.recent, _REJECT))
        # The larger α is, the sooner the error changes, and the sooner τ/t must follow.
        power = max(0.03, stepper.predictor.power)
        change = min(max((state.recent + 1e-9) ** -power, 0.8), 1.2)
        state.tau = min(change * tau / now, 3) * (now + tau)
