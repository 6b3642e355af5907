"""The interface of a controller."""

from typing import Any, Protocol

from femmbe.stepping.span import Estimate, Span


class Controller(Protocol):
    def propose(self, now: float, steps: int) -> Span:
        """The next try, after so many accepted steps. Asking changes nothing."""

    def review(self, span: Span, estimate: Estimate) -> bool:
        """Learn from a try, and tell whether it is accepted."""
        return True

    def save(self) -> dict[str, Any]:
        return {}

    def restore(self, numbers: dict[str, Any]) -> None:
        return None
