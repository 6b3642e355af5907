"""The default controllers. The climb from a very short first step is their graded start."""

from dataclasses import dataclass
from math import ceil, floor, inf, log2, sqrt

from femmbe.base.errors import FemmbeError
from femmbe.base.saved import Saved
from femmbe.stepping.collapse import Collapse
from femmbe.stepping.controllers import Controller, Counts
from femmbe.stepping.methods import BACKWARD_EULER
from femmbe.stepping.schedule import Adaptive
from femmbe.stepping.sieve import Sieve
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
    flat: bool = False  # at the start
    rate: float = 0.0  # of the mean height in the last step


class Ladder(Controller[Rung]):
    """Steps that are powers of two, so that factors are reused.

    The error is the gap between a step and its linear prediction, which needs no second solve.
    """

    def __init__(self, schedule: Adaptive, noise: float | None) -> None:
        self.schedule, self.state = schedule, Rung()
        self._collapse = Collapse(schedule.tolerance)
        self._sieve = Sieve(schedule.tolerance, noise) if noise else None

    def save(self) -> Saved:
        numbers, rows = self._sieve.save() if self._sieve else ({}, [])
        return super().save()[0] | ({"sieve": numbers} if numbers else {}), rows

    def restore(self, saved: Saved) -> None:
        numbers = dict(saved[0])
        if self._sieve:
            self._sieve.restore((numbers.pop("sieve"), saved[1]))
        super().restore((numbers, []))

    def _lowest(self, now: float) -> float:
        return self.schedule.min_step or max(now * 2.0**-40, 2.0**-900)

    def _reach(self, stepper: Stepper) -> float:
        return self._next(stepper, self.state.tau)[1] if self.state.tau else 0.0

    def _is_sound(self, stepper: Stepper, trial: Trial) -> bool:
        return not trial.fault and self._error(stepper, trial) <= _REJECT

    def _next(self, stepper: Stepper, tau: float) -> tuple[float, float]:
        """The size and the end of a step of about this size. It stops where a shutter moves."""
        now, flux = stepper.level.time, stepper.beam.flux
        tau = self._allowed(now, tau)
        if flux and (edge := flux.edge(now, now + 1.25 * tau)):
            end = edge if edge <= now + tau else (now + edge) / 2
            return end - now, end
        return tau, now + tau

    def _choose(self, stepper: Stepper) -> Trial:
        schedule, state, now = self.schedule, self.state, stepper.level.time
        lowest = self._lowest(now)
        stepper.fit_split()
        if not state.tau:
            return self._first(stepper, lowest)
        while True:
            tau, end = self._next(stepper, state.tau)
            trial = stepper.attempt(tau, end)
            owed = trial.level.dissipated_energy + 1e-12 * abs(trial.level.supplied_energy)
            unlawful = stepper.settings.borrows and owed < 0
            error = inf if trial.fault or unlawful else self._error(stepper, trial)
            if error <= _REJECT or min(tau, state.tau) <= lowest:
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
        if sieve := self._sieve:
            sieve.record(stepper, trial)
            error = max(error, self._slow_error(sieve, trial))
        self._propose(stepper, tau, error)
        if sieve:
            state.tau = min(state.tau, sieve.longest(stepper, tau, end))
        state.peak, state.rate = (
            max(state.peak, trial.level.roughness),
            _sampled_rise(stepper, trial) / tau,
        )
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

    def _allowed(self, now: float, tau: float) -> float:
        if not self._sieve:
            if tau > self.schedule.max_step:
                return self.schedule.max_step
            return max(2.0 ** floor(log2(tau)), self._lowest(now))
        # A step that ends on a multiple of its size is one interval of the noise's path.
        tau = 2.0 ** floor(log2(max(min(tau, self.schedule.max_step), self._lowest(now))))
        rest = tau - now % tau
        return rest if rest >= tau / 4 else rest + tau / 2

    def _slow_error(self, sieve: Sieve, trial: Trial) -> float:
        size = max(trial.level.roughness, 1e-140)
        return sieve.slow_gap(trial.level.step_size) / size / self.schedule.tolerance

    def _first(self, stepper: Stepper, lowest: float) -> Trial:
        """A step so short that the film changes by about the tolerance."""
        schedule, level, state = self.schedule, stepper.level, self.state
        rate = stepper.first_rate()
        if rate == 0 and not stepper.is_driven:
            tau = 2.0 ** ceil(log2(schedule.end))  # a flat film stays flat
        else:
            # Even a film at rest must resolve the fastest instability, which grows as M/4ε².
            rate = max(rate, stepper.mobility / (4 * stepper.energy.epsilon2))
            if self._sieve:  # a mode gets its variance only from steps that resolve it
                rate = max(rate, 3 * schedule.tolerance * stepper.stiffest_rate())
            tau = 2.0 ** floor(log2(min(schedule.max_step / 1e3, 2.0**100)))
            while (
                tau > lowest and 3 * schedule.tolerance * stepper.kernel.leading(tau, "L1") < rate
            ):
                tau /= 2
        tau, end = self._next(stepper, tau)
        # Backward Euler, because L1+ overshoots its first step and never damps stiff modes.
        trial = stepper.attempt(
            tau, end, BACKWARD_EULER if stepper.settings.method.uses_r else None
        )
        state.tau, state.rate = tau, _sampled_rise(stepper, trial) / tau
        state.peak, state.base, state.flat = level.roughness, level.mean_height, not level.roughness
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
        if self._sieve:
            return self._sieve.excess(stepper, trial, gap) / size / self.schedule.tolerance
        grown = max(size, abs(level.mean_height - state.base))
        lag = _sampled_rise(stepper, trial) - share * state.rate * predictor.steps[0]
        return max(gap / size, abs(lag) / grown) / self.schedule.tolerance


def _sampled_rise(stepper: Stepper, trial: Trial) -> float:
    """The part of the mean's change that has an error."""
    flux = stepper.beam.flux
    return trial.terms.rise if flux and flux.sampled else trial.terms.growth


class Glide(Ladder):
    """For small orders: τ/t changes slowly, and the prediction is linear in t^α.

    There the step's size hardly changes its equation. So shorter steps do not calm an oscillation,
    and each doubling of the ladder would pump it up.
    """

    def _allowed(self, now: float, tau: float) -> float:
        return min(max(tau, self._lowest(now)), self.schedule.max_step)

    def _slow_error(self, sieve: Sieve, trial: Trial) -> float:
        return 0.0  # a block spans decades

    def _error(self, stepper: Stepper, trial: Trial) -> float:
        # The film's bend in t is still an error, but a small part of its gap, and soon forgotten.
        bend = max(0.015, stepper.predictor.power / 3) * super()._error(stepper, trial)
        share = stepper.predictor.shares(trial.level.step_size)[0]
        error = max(self._gap(stepper, trial, share), bend)
        if self.state.flat and stepper.beam.flux and not stepper.sources:
            # Such a film grows as t, so the many decades before this time leave no trace.
            error *= min(trial.level.time / min(1e-9, 1e-6 * self.schedule.end), 1.0)
        return error

    def _propose(self, stepper: Stepper, tau: float, error: float) -> None:
        state, now = self.state, stepper.level.time
        state.recent = max(error, 0.9 * min(state.recent, _REJECT))
        # The larger α is, the sooner the error changes, and the sooner τ/t must follow.
        power = max(0.03, stepper.predictor.power)
        change = min(max((state.recent + 1e-9) ** -power, 0.8), 1.2)
        state.tau = min(change * tau / now, 3) * (now + tau)
