"""Factors for the step sizes in use, within a memory budget."""

from typing import Protocol

import numpy as np

# A run moves among a few neighbouring rungs of the ladder, and never returns to its first ones.
_MOST = 8


class Factor(Protocol):
    def solve(self, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and w = B⁻¹ K x, for two rows f."""

    def release(self) -> None:
        """Give up the memory. All ranks call this together."""


class Method(Protocol):
    bytes_each: float  # of one factor, on all ranks together

    def factor(self, s: float, p: float) -> Factor: ...


class FactorCache:
    """The least recently used factor goes first. One is kept whatever the budget."""

    def __init__(self, method: Method, budget: float) -> None:
        self._method = method
        self._capacity = int(min(max(budget // method.bytes_each, 1), _MOST))
        self._factors: dict[tuple[float, float], Factor] = {}
        self.made = 0

    def get(self, s: float, p: float) -> Factor:
        factor = self._factors.pop((s, p), None)
        if factor is None:
            if len(self._factors) == self._capacity:
                self._factors.pop(next(iter(self._factors))).release()
            factor = self._method.factor(s, p)
            self.made += 1
        self._factors[s, p] = factor
        return factor
