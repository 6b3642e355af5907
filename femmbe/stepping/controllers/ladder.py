"""The default controllers. The climb from a very short first step is their graded start."""

from collections.abc import Callable
from dataclasses import dataclass
from math import floor, log2
from typing import Any

from femmbe.stepping.controllers.controller import Controller
from femmbe.stepping.schedule import Adaptive
from femmbe.stepping.span import Estimate, Span
from femmbe.stepping.stored import from_numbers, to_numbers


@dataclass(frozen=True)
class Thresholds:
    """Errors, in tolerances, at which the ladder acts. Doubling a step quadruples its error."""

    reject: float = 4.0  # so that a step that has just been doubled is seldom lost
    halve: float = 1.2
    double: float = 0.24  # a fifth of that, so that a doubled step is not halved at once
    quadruple: float = 0.02


THRESHOLDS = Thresholds()


@dataclass
class LadderState:
    next_size: float = 0.0  # 0 before the first step
    recent_error: float = 0.0  # the largest of late


class Ladder(Controller):
    """Steps that are powers of two, so that factors are reused.

    `first` gives the size of the first. `aligned` steps end on a multiple of their size.
    """

    def __init__(
        self, schedule: Adaptive, first: Callable[[], float], alpha: float, aligned: bool
    ) -> None:
        self._schedule, self._first, self._alpha, self._aligned = schedule, first, alpha, aligned
        self._state = LadderState()

    def propose(self, now: float, steps: int) -> Span:
        size = self._allowed(now, self._state.next_size or self._first())
        return Span(now, size, now + size)

    def _allowed(self, now: float, size: float) -> float:
        longest, shortest = self._schedule.max_step, self._schedule.shortest(now)
        if not self._aligned:
            return longest if size > longest else max(2.0 ** floor(log2(size)), shortest)
        size = 2.0 ** floor(log2(max(min(size, longest), shortest)))
        rest = size - now % size
        return rest if rest >= size / 4 else rest + size / 2

    def review(self, span: Span, estimate: Estimate) -> bool:
        state, reject = self._state, THRESHOLDS.reject
        if not state.next_size:
            state.next_size = span.size
            return True
        can_shorten = min(span.size, state.next_size) > self._schedule.shortest(span.start)
        if can_shorten and not estimate.error <= reject:
            state.next_size = span.size / (2 if estimate.error < 2 * reject else 4)
            return False
        state.next_size = min(self._next(span, estimate.outlook), estimate.longest)
        return True

    def _next(self, span: Span, error: float) -> float:
        state = self._state
        # Growing while an oscillation's error passes through zero would pump it up. So errors are
        # remembered, and for longer at small α, where shorter steps would hardly damp it again.
        memory = 1 - min(0.3, 0.9 * self._alpha)
        state.recent_error = max(error, memory * min(state.recent_error, THRESHOLDS.reject))
        if error > THRESHOLDS.halve:
            return span.size / 2
        if state.recent_error > THRESHOLDS.double:
            return span.size
        return span.size * (2 if state.recent_error > THRESHOLDS.quadruple else 4)

    def save(self) -> dict[str, Any]:
        return to_numbers(self._state)

    def restore(self, numbers: dict[str, Any]) -> None:
        self._state = from_numbers(LadderState, numbers)


class Geometric(Ladder):
    """For small orders: τ/t changes slowly.

    There the step's size hardly changes its equation. So shorter steps do not damp an oscillation,
    and each doubling of the ladder would pump it up.
    """

    def _allowed(self, now: float, size: float) -> float:
        return min(max(size, self._schedule.shortest(now)), self._schedule.max_step)

    def _next(self, span: Span, error: float) -> float:
        state, now = self._state, span.start
        state.recent_error = max(error, 0.9 * min(state.recent_error, THRESHOLDS.reject))
        # The larger α is, the sooner the error changes, and the sooner τ/t must follow.
        change = min(max((state.recent_error + 1e-9) ** -max(0.03, self._alpha), 0.8), 1.2)
        return min(change * span.size / now, 3) * (now + span.size)
