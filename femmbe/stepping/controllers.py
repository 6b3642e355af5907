"""Step controllers. `advance` takes one accepted step."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, floor, inf, log2, sqrt
from typing import Any

import numpy as np

from femmbe.base.errors import FemmbeError, InputError, blaming
from femmbe.case.schema import Case, Time
from femmbe.fractional.meshes import graded_random_times, graded_times
from femmbe.parallel.ranks import total
from femmbe.stepping.equation import BACKWARD_EULER
from femmbe.stepping.step import Stepper, Trial

# Errors, in tolerances, at which the ladder acts.
_REJECT, _SHRINK, _GROW, _LEAP = 4.0, 1.2, 0.24, 0.02

_ADVICE = "try shorter steps (a smaller time.tolerance or time.step) or a larger scheme.beta"


def complete(case: Case) -> Time:
    """The time table with its defaults, in a form that a later `end` does not change."""
    time, kind, has_source = case.time, case.time.kind, case.model.source is not None
    loose = kind == "algorithm1" or not case.initial.given("expression", "file")
    time = replace(time, tolerance=time.tolerance or (1e-3 if loose else 1e-4))
    if kind == "adaptive":
        return replace(
            time, mesh=kind, max_step=time.max_step or (time.end / 100 if has_source else None)
        )
    if kind == "uniform":
        return replace(time, mesh=kind, step=time.step or time.end / (time.count or 1), count=None)
    if kind == "given":
        return replace(time, mesh=kind)
    time = replace(time, mesh=kind, grading=time.grading or 3.0)
    if kind == "graded-random":
        return replace(time, seed=time.seed or 0)
    if kind == "algorithm1":
        time = replace(
            time, graded_end=time.graded_end or 0.01, graded_count=time.graded_count or 30
        )
        largest = time.max_step or max(0.1, time.min_step or 0)
        least = time.min_step or min(_last_graded_step(time), largest)
        return replace(time, min_step=least, max_step=largest, safety=time.safety or 0.9)
    return _complete_graded(time)


def _last_graded_step(time: Time) -> float:
    assert time.graded_end and time.graded_count and time.grading
    return time.graded_end * (1 - (1 - 1 / time.graded_count) ** time.grading)


def _complete_graded(time: Time) -> Time:
    assert time.grading
    start, step, graded = time.graded_end or time.end, time.step, time.graded_count
    if step:  # by default the graded steps grow to about this size
        graded = graded or ceil(time.grading * start / step)
    elif time.count and start < time.end:
        share = time.grading * start / (time.grading * start + time.end - start)
        graded = graded or max(1, floor(share * time.count))
        if graded >= time.count:
            raise InputError("time.graded_count: must be less than time.count")
        step = (time.end - start) / (time.count - graded)
    time = replace(time, graded_end=start, graded_count=graded or time.count, count=None)
    return replace(time, step=step or _last_graded_step(time))


class Controller:
    """`state` is all that a checkpoint must keep of it."""

    def __init__(self, time: Time) -> None:
        assert time.tolerance
        self.time, self.tolerance = time, time.tolerance
        self.state: dict[str, Any] = {"steps": 0, "rejected": 0}

    def advance(self, stepper: Stepper) -> None:
        trial = self._choose(stepper)
        if trial.fault:
            raise FemmbeError(f"at t = {stepper.level.time:g}, {trial.fault}; {_ADVICE}")
        stepper.accept(trial)
        self.state["steps"] += 1

    def _choose(self, stepper: Stepper) -> Trial:
        raise NotImplementedError


class Fixed(Controller):
    """Listed times, and then uniform steps."""

    def __init__(self, time: Time) -> None:
        super().__init__(time)
        self.times = np.zeros(1)
        if time.points:
            self.times = np.union1d(0.0, time.points)
        elif time.mesh == "graded-random":
            assert time.count and time.grading
            with blaming("time.count"):
                self.times = graded_random_times(
                    time.end,
                    time.count,
                    time.grading,
                    graded_end=time.graded_end,
                    graded_count=time.graded_count,
                    seed=time.seed or 0,
                )
        elif time.graded_end and time.graded_count and time.grading:
            self.times = graded_times(time.graded_end, time.graded_count, time.grading)

    def _choose(self, stepper: Stepper) -> Trial:
        index = self.state["steps"] + 1
        if index < len(self.times):
            return stepper.attempt(
                float(self.times[index] - self.times[index - 1]), self.times.item(index)
            )
        assert self.time.step
        end = self.times.item(-1) + (index + 1 - len(self.times)) * self.time.step
        return stepper.attempt(self.time.step, end)


class AlgorithmOne(Fixed):
    """The paper's graded start and Algorithm 1, which solves each step a second time."""

    def _choose(self, stepper: Stepper) -> Trial:
        if self.state["steps"] + 1 < len(self.times):
            return super()._choose(stepper)
        time, space = self.time, stepper.space
        assert time.min_step and time.max_step and time.safety
        while True:
            tau = self.state.get("tau", time.min_step)
            end = stepper.level.time + tau
            first, second = stepper.attempt(tau, end, BACKWARD_EULER), stepper.attempt(tau, end)
            gap = (second.increment.phi - first.increment.phi).dot(
                second.mass_increment - first.mass_increment
            )
            size = sqrt(abs(total(space.comm, gap)[0]) / stepper.energy.measure)
            error = (
                inf if first.fault or second.fault else size / max(second.level.roughness, 1e-300)
            )
            proposal = time.safety * sqrt(self.tolerance / max(error, 1e-300)) * tau
            self.state["tau"] = min(max(time.min_step, proposal), time.max_step)
            if error < self.tolerance or tau <= time.min_step:
                return second
            self.state["rejected"] += 1


class Ladder(Controller):
    """Steps that are powers of two, so that factors are reused. The climb is the graded start.

    The error is the gap between a step and its linear prediction, which needs no second solve.
    """

    def _choose(self, stepper: Stepper) -> Trial:
        state, time, now = self.state, self.time, stepper.level.time
        lowest = time.min_step or max(now * 2.0**-40, 2.0**-900)
        if stepper.scheme.relax and stepper.method.uses_r:
            stepper.level = stepper.energy.fit_split(stepper.level, stepper.predictor.local)
        if "tau" not in state:
            return self._first(stepper, lowest)
        while True:
            tau = self._on_ladder(state["tau"], lowest)
            trial = stepper.attempt(tau, now + tau)
            error = inf if trial.fault else self._error(stepper, trial) / self.tolerance
            if error <= _REJECT or tau <= lowest:
                break
            state["rejected"] += 1
            state["tau"] = tau / (2 if error < 2 * _REJECT else 4)
        state["stuck"] = state["stuck"] + 1 if error > _REJECT and not time.min_step else 0
        if state["stuck"] > 100 + 10 / sqrt(self.tolerance):
            raise FemmbeError(
                f"at t = {now:g}, steps of {tau:.1e} still miss the tolerance: the film blows up, "
                "or time.tolerance is below round-off"
            )
        # The error that steady steps of this size would have; it goes as the square of the size.
        error *= 2 * tau / (tau + stepper.predictor.steps[0])
        # Growing while an oscillation's error passes through zero would pump it up. So errors are
        # remembered, and for longer at small α, where shorter steps would hardly damp it again.
        memory = 1 - min(0.3, 0.9 * max(stepper.kernel.orders))
        recent = state["recent"] = max(error, memory * min(state["recent"], _REJECT))
        state["tau"] = tau * (
            0.5 if error > _SHRINK else 1 if recent > _GROW else 2 if recent > _LEAP else 4
        )
        state["peak"] = max(state["peak"], trial.level.roughness)
        state["rate"] = trial.terms.rise / tau
        return trial

    def _on_ladder(self, tau: float, lowest: float) -> float:
        if tau > (self.time.max_step or inf):
            return self.time.max_step or inf
        return max(2.0 ** floor(log2(tau)), lowest)

    def _first(self, stepper: Stepper, lowest: float) -> Trial:
        """A step so short that the film changes by about the tolerance."""
        time, level = self.time, stepper.level
        rate = stepper.first_rate()
        if rate == 0 and not stepper.source:
            tau = 2.0 ** ceil(log2(time.end))  # a flat film stays flat
        else:
            # Even a film at rest must resolve the fastest instability, which grows as M/4ε².
            rate = max(rate, stepper.mobility / (4 * stepper.energy.epsilon2))
            tau = 2.0**100 if time.max_step is None else 2.0 ** floor(log2(time.max_step / 1e3))
            while tau > lowest and 3 * self.tolerance * stepper.kernel.leading(tau, "L1") < rate:
                tau /= 2
        tau = self._on_ladder(tau, lowest)
        # Backward Euler, because L1+ overshoots its first step and never damps stiff modes.
        trial = stepper.attempt(tau, tau, BACKWARD_EULER if stepper.method.uses_r else None)
        self.state |= {
            "tau": tau,
            "stuck": 0,
            "recent": 0.0,
            "peak": level.roughness,
            "rate": trial.terms.rise / tau,
        }
        self.state["base"] = level.mean_height
        return trial

    def _error(self, stepper: Stepper, trial: Trial) -> float:
        level, state = trial.level, self.state
        gap = stepper.predictor.gap(level.step_size, trial.products) / sqrt(stepper.energy.measure)
        # A film that has decayed to round-off need not be followed further.
        size = max(level.roughness, 1e-9 * state["peak"], 1e-140)
        grown = max(size, abs(level.mean_height - state["base"]))
        return max(gap / size, abs(trial.terms.rise - state["rate"] * level.step_size) / grown)


def make_controller(time: Time) -> Controller:
    kinds: dict[str, Callable[[Time], Controller]] = {
        "adaptive": Ladder,
        "algorithm1": AlgorithmOne,
    }
    return kinds.get(time.kind, Fixed)(time)
