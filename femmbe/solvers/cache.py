"""Factors for the step sizes in use, within a memory budget."""

from collections.abc import Callable
from typing import Protocol

# A run moves among a few neighbouring rungs of the ladder, and never returns to its first ones.
MOST_FACTORS = 8


class Factor(Protocol):
    bytes: float  # on all ranks together

    def release(self) -> None:
        """Give up the memory. All ranks call this together."""


class FactorCache[F: Factor]:
    """The least recently used factor goes first. One is kept whatever the budget."""

    def __init__(self, make: Callable[[float, float], F], budget: float) -> None:
        self._make, self._budget = make, budget
        self._factors: dict[tuple[float, float], F] = {}
        self.made = 0

    def get(self, s: float, p: float) -> F:
        factor = self._factors.pop((s, p), None)
        if factor is None:
            self._make_room()
            factor = self._make(s, p)
            self.made += 1
        self._factors[s, p] = factor
        return factor

    def _make_room(self) -> None:
        if not (count := len(self._factors)):
            return
        key, oldest = next(iter(self._factors.items()))
        if count == MOST_FACTORS or (count + 1) * oldest.bytes > self._budget:
            self._factors.pop(key).release()
