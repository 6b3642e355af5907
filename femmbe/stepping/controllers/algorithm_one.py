"""The paper's graded start and its Algorithm 1."""

from typing import Any

from femmbe.stepping.controllers.controller import Controller
from femmbe.stepping.controllers.fixed import Fixed
from femmbe.stepping.schedule import GradedThenAdaptive
from femmbe.stepping.span import Estimate, Span


class AlgorithmOne(Controller):
    def __init__(self, schedule: GradedThenAdaptive) -> None:
        self._schedule, self._start = schedule, Fixed(schedule.start)
        self._size = 0.0  # of the next step, once the graded start is over

    def propose(self, now: float, steps: int) -> Span:
        if now < self._schedule.start.times[-1]:
            return self._start.propose(now, steps)
        size = self._size or self._schedule.min_step
        return Span(now, size, now + size)

    def review(self, span: Span, estimate: Estimate) -> bool:
        schedule = self._schedule
        if span.start < schedule.start.times[-1]:
            return True
        size = schedule.safety * max(estimate.error, 1e-300) ** (-1 / estimate.order) * span.size
        self._size = min(max(schedule.min_step, size), schedule.max_step)
        return estimate.error < 1 or span.size <= schedule.min_step

    def save(self) -> dict[str, Any]:
        return {"tau": self._size}

    def restore(self, numbers: dict[str, Any]) -> None:
        self._size = numbers["tau"]
