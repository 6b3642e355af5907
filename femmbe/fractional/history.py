"""What the past increments add to the derivative in the next step."""

from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from femmbe.base.saved import Saved
from femmbe.fractional.exponentials import Exponentials
from femmbe.fractional.kernel import Formula, Kernel

# The window opens wide enough for this many steps like the first, so even steps have even cost.
_FIRST_WINDOW = 25_000


class Update(NamedTuple):
    """rows[j] = decay[j] rows[j] + gain[j] increment."""

    decay: np.ndarray
    gain: np.ndarray
    increment: np.ndarray


class Vectors:
    """A list of equally long arrays, with the one operation that a history needs."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.rows: list[np.ndarray] = []

    def insert(self, index: int) -> None:
        self.rows.insert(index, np.zeros(self.size))

    def pop(self) -> None:
        self.rows.pop()

    def resize(self, count: int) -> None:
        while len(self.rows) > count:
            self.pop()
        while len(self.rows) < count:
            self.insert(len(self.rows))

    def assign(self, rows: list[np.ndarray]) -> None:
        self.resize(len(rows))
        for mine, row in zip(self.rows, rows, strict=True):
            mine[:] = row

    def sweep(self, weights: np.ndarray, update: Update | None = None) -> np.ndarray:
        """Σ weights[j] rows[j], after the update."""
        result = np.zeros(self.size)
        for j, row in enumerate(self.rows):
            if update:
                decay, gain, increment = update
                row[:] = decay[j] * row + gain[j] * increment
            result += weights[j] * row
        return result


class History(Protocol):
    vectors: Vectors

    def memory(self, tau: float, formula: Formula) -> np.ndarray:
        """The derivative in a next step of size `tau`, less that step's own term."""

    def push(self, increment: np.ndarray, tau: float) -> None:
        """Add a finished step. The caller must not change `increment` afterward."""

    def save(self) -> Saved: ...

    def restore(self, numbers: dict[str, Any], rows: list[np.ndarray]) -> None: ...


class FullHistory:
    """Every increment, with its exact weight. The oracle for the fast history."""

    def __init__(self, kernel: Kernel, vectors: Vectors) -> None:
        self.kernel, self.vectors = kernel, vectors
        self._steps: list[float] = []

    def memory(self, tau: float, formula: Formula) -> np.ndarray:
        return self.vectors.sweep(self.kernel.past(np.array(self._steps), tau, formula))

    def push(self, increment: np.ndarray, tau: float) -> None:
        if self.kernel.fractional:
            self.vectors.resize(len(self._steps) + 1)
            self._steps.append(tau)
            self.vectors.rows[-1][:] = increment

    def save(self) -> Saved:
        return {"steps": list(self._steps)}, list(self.vectors.rows)

    def restore(self, numbers: dict[str, Any], rows: list[np.ndarray]) -> None:
        self._steps = list(numbers["steps"])
        self.vectors.assign(rows)


class FastHistory:
    """The last increment exactly, and the older ones in one vector for each exponential."""

    def __init__(self, kernel: Kernel, vectors: Vectors, tolerance: float) -> None:
        self.kernel, self.vectors = kernel, vectors
        self._sum = Exponentials(kernel, tolerance)
        self._slowest = 0
        self._age = 0.0
        self._last: tuple[np.ndarray, float] | None = None
        # The increment before the last joins the vectors in the same pass that next reads them.
        self._waiting: tuple[np.ndarray, float] | None = None
        # Steps come from a ladder, so the same few coefficients serve again and again.
        self._window = lru_cache(64)(self._window_for)
        self._reading = lru_cache(256)(self._reading_for)
        self._writing = lru_cache(256)(self._writing_for)

    def memory(self, tau: float, formula: Formula) -> np.ndarray:
        if self._last is None:
            return np.zeros(self.vectors.size)
        last, step = self._last
        if self._age + tau > self._sum.horizon(self._slowest):
            self._widen(2 * (self._age + tau))
        weights, near = self._reading(self._slowest, step, tau, formula)
        result = self._sweep(weights)
        result += near * last
        return result

    def push(self, increment: np.ndarray, tau: float) -> None:
        self._settle()
        if self._last is None:
            self._slowest = self._sum.slowest(_FIRST_WINDOW * tau)
        self._waiting, self._last = self._last, (increment, tau)
        self._age += tau
        # A dropped exponential has forgotten all but the last step, so it can come back empty.
        self.vectors.resize(self._sum.count(self._slowest, tau))

    def save(self) -> Saved:
        recent = [entry for entry in (self._last, self._waiting) if entry]
        numbers = {"slowest": self._slowest, "age": self._age, "steps": [s for _, s in recent]}
        return numbers, [increment for increment, _ in recent] + self.vectors.rows

    def restore(self, numbers: dict[str, Any], rows: list[np.ndarray]) -> None:
        self._slowest, self._age = numbers["slowest"], numbers["age"]
        recent = list(zip(rows, numbers["steps"], strict=False))
        self._last, self._waiting = [*recent, None, None][:2]
        self.vectors.assign(rows[len(recent) :])

    def _sweep(self, weights: np.ndarray) -> np.ndarray:
        if self._waiting is None:
            return self.vectors.sweep(weights)
        (increment, step), self._waiting = self._waiting, None
        decay, gain = self._writing(self._slowest, len(weights), step)
        return self.vectors.sweep(weights, Update(decay, gain, increment))

    def _settle(self) -> None:
        if self._waiting:
            self._sweep(np.zeros(len(self.vectors.rows)))

    def _widen(self, horizon: float) -> None:
        slower = self._sum.slowest(horizon)
        matrix = self._sum.widen(self._slowest, slower)
        tail = np.array(self.vectors.rows[: self._sum.tail])
        for _ in range(self._slowest - slower):
            self.vectors.insert(0)
        for row, coefficients in zip(self.vectors.rows, matrix, strict=False):
            row[:] = coefficients @ tail
        self._slowest = slower
        assert self._last is not None
        self.vectors.resize(self._sum.count(slower, self._last[1]))

    def _window_for(self, slowest: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        return self._sum.rates(slowest, count), self._sum.weights(slowest, count)

    def _reading_for(
        self, slowest: int, step: float, tau: float, formula: Formula
    ) -> tuple[np.ndarray, float]:
        rates, weights = self._window(slowest, self._sum.count(slowest, step))
        within = _mean_decay(rates * tau) if formula == "L1+" else np.exp(-rates * tau)
        near = self.kernel.past(np.array([step]), tau, formula)[0]
        return weights * np.exp(-rates * step) * within, float(near)

    def _writing_for(self, slowest: int, count: int, step: float) -> tuple[np.ndarray, np.ndarray]:
        exponents = self._window(slowest, count)[0] * step
        return np.exp(-exponents), _mean_decay(exponents)


def _mean_decay(z: np.ndarray) -> np.ndarray:
    return -np.expm1(-z) / z


def make_history(kernel: Kernel, vectors: Vectors, tolerance: float | None) -> History:
    """The fast history at this tolerance, or the full one for None."""
    if tolerance is None or not kernel.fractional:  # at α = 1 the full history stays empty
        return FullHistory(kernel, vectors)
    return FastHistory(kernel, vectors, tolerance)
