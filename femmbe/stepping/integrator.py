"""The loop over tries: a controller proposes, the stepper tries, an estimator judges."""

from dataclasses import dataclass
from math import inf
from typing import Protocol

from femmbe.base.errors import FemmbeError
from femmbe.base.saved import Saved
from femmbe.stepping.controllers.controller import Controller
from femmbe.stepping.controllers.fixed import Replay
from femmbe.stepping.controllers.ladder import THRESHOLDS
from femmbe.stepping.estimators.estimator import Estimator
from femmbe.stepping.level import Level
from femmbe.stepping.span import Estimate, Span
from femmbe.stepping.stabiliser import Stabiliser
from femmbe.stepping.step import Stepper, Trial
from femmbe.stepping.stored import from_numbers, to_numbers

_ADVICE = "try shorter steps (a smaller time.tolerance or time.step) or a larger scheme.beta"


class Watcher(Protocol):
    def watch(self, trial: Trial, estimate: Estimate) -> None:
        """See a step that is about to be accepted. It may warn or raise, but changes nothing."""


@dataclass
class Counts:
    steps: int = 0
    rejected: int = 0


@dataclass
class Integrator:
    stepper: Stepper
    controller: Controller
    estimator: Estimator
    watchers: list[Watcher]
    stabiliser: Stabiliser | None = None
    taken: list[Span] | None = None  # if it is a list, each step adds itself, for a `Replay`

    def __post_init__(self) -> None:
        self.counts = Counts()

    def replay(self, spans: list[Span]) -> None:
        """Take these steps, whatever their errors."""
        self.controller, self.estimator, self.watchers = Replay(spans), Estimator(), []

    def _proposal(self) -> Span:
        return self.controller.propose(self.stepper.level.time, self.counts.steps)

    def advance(self) -> None:
        """Take one accepted step."""
        stepper, span = self.stepper, self._proposal()
        if self.stabiliser:
            self.stabiliser.prepare(span.variant)
        while True:
            trial = stepper.attempt(span)
            fault = self._fault(trial) if not span.variant else trial.fault
            estimate, state = (Estimate(inf), None) if fault else self.estimator.estimate(trial)
            if self.controller.review(span, estimate):
                break
            self.counts.rejected += 1
            span = self._proposal()
        if fault:
            raise FemmbeError(f"at t = {span.start:g}, {fault}; {_ADVICE}")
        for watcher in self.watchers:
            watcher.watch(trial, estimate)
        if self.taken is not None:
            variant = self.stabiliser.variant(trial) if self.stabiliser else None
            self.taken.append(span._replace(variant=variant))
        if self.stabiliser:
            self.stabiliser.watch(trial, estimate.error)
        stepper.accept(trial)
        self.estimator.state = state
        self.counts.steps += 1

    def _fault(self, trial: Trial) -> str | None:
        owed = trial.level.dissipated_energy + 1e-12 * abs(trial.level.supplied_energy)
        if self.stepper.settings.may_reject and owed < 0:
            return "no step keeps the energy law"
        return trial.fault

    def side_step(self, time: float) -> Level | None:
        """A step of its own to this time, if the next would pass it. It leaves no trace."""
        stepper, solver = self.stepper, self.stepper.space.solver
        if time >= self._proposal().end * (1 - 1e-12):
            return None
        now, guesses = stepper.level.time, [row.copy() for row in solver.guesses]
        trial = stepper.attempt(Span(now, time - now, time))
        is_sound = not trial.fault and self.estimator.estimate(trial)[0].error <= THRESHOLDS.reject
        solver.guesses = guesses
        return trial.level if is_sound else None

    def save(self) -> dict[str, Saved]:
        parts, (numbers, rows) = self.stepper.save(), self.estimator.save()
        numbers |= to_numbers(self.counts) | self.controller.save()
        if own := self.stabiliser:
            numbers["ringing"], parts["damping"][0]["trust"] = own.ringing, own.share
            parts["predictor"][0]["alternating"] = own.alternating
        return parts | {"controller": (numbers, rows)}

    def restore(self, parts: dict[str, Saved]) -> None:
        numbers, rows = parts["controller"]
        self.stepper.restore(parts)
        self.controller.restore(numbers)
        self.estimator.restore(numbers, rows)
        self.counts = from_numbers(Counts, numbers)
        if own := self.stabiliser:
            own.ringing, own.share = numbers.get("ringing", 0), parts["damping"][0]["trust"]
            own.alternating = parts["predictor"][0]["alternating"]
