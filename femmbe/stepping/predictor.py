"""Predicting a step's increment: for the force at its middle, and as an error estimate."""

from math import sqrt
from typing import Any

import numpy as np

from femmbe.base.saved import Saved
from femmbe.spaces.space import Space


class Predictor:
    """Keeps the last two increments, and their inner products, so that gaps cost two dots.

    It also keeps the last three heights as the cells see them. The midpoint is a sum of those, so
    that it needs no transform or message of its own.
    """

    def __init__(self, space: Space, adaptive: bool) -> None:
        self._space, self._adaptive = space, adaptive
        self.increments = [np.zeros(len(space.keys))] * 2
        self.steps: list[float] = []
        self._gram = [0.0, 0.0, 0.0]  # δ₁·δ₁, δ₁·δ₂, δ₂·δ₂
        self._quadratic = False

    def start(self, heights: list[np.ndarray]) -> None:
        """From the last three heights, the newest first."""
        self._heights = heights
        self.local, before, earlier = (self._space.on_cells(phi) for phi in heights)
        self._changes = [self.local - before, before - earlier]

    def _shares(self, tau: float, quadratic: bool) -> tuple[float, float]:
        if not self.steps:
            return 0.0, 0.0
        last = self.steps[0]
        if not quadratic or len(self.steps) < 2:
            return tau / last, 0.0
        bend = (tau + last) / (last + self.steps[1])
        return tau / last * (1 + bend), -tau / self.steps[1] * bend

    def midpoint(self, tau: float) -> np.ndarray:
        """The mean of the step's two ends, which is what Crank–Nicolson pairs the force with."""
        a, b = self._shares(tau, self._quadratic)
        guess = a / 2 * self._changes[0]
        if b:
            guess += b / 2 * self._changes[1]
        guess += self.local
        return guess

    def gap(self, tau: float, products: list[float], quadratic: bool = False) -> float:
        """‖δ - prediction‖, from the products of δ with itself and the last two increments."""
        (a, b), (aa, ab, bb) = self._shares(tau, quadratic), self._gram
        square = products[0] - 2 * (a * products[1] + b * products[2])
        return sqrt(abs(square + a * a * aa + 2 * a * b * ab + b * b * bb))

    def push(
        self,
        phi: np.ndarray,
        local: np.ndarray,
        increment: np.ndarray,
        tau: float,
        products: list[float],
    ) -> None:
        # The quadratic is far better on a smooth path but unstable in coarsening. Its own
        # oscillations give a ratio of gaps above 0.3, so it must do clearly better than that.
        better = self.gap(tau, products, quadratic=True) < 0.2 * self.gap(tau, products)
        self._quadratic = self._adaptive and better
        self._heights = [phi, *self._heights[:2]]
        self._changes, self.local = [local - self.local, self._changes[0]], local
        self.increments = [increment, self.increments[0]]
        self.steps = [tau, *self.steps[:1]]
        self._gram = [products[0], products[1], self._gram[0]]

    def save(self) -> Saved:
        numbers = {"steps": self.steps, "gram": self._gram, "quadratic": self._quadratic}
        return numbers, self.increments + self._heights

    def restore(self, numbers: dict[str, Any], rows: list[np.ndarray]) -> None:
        self.steps, self._gram = numbers["steps"], numbers["gram"]
        self._quadratic, self.increments = numbers["quadratic"], rows[:2]
        self.start(rows[2:])
