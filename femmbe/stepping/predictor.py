"""Predicting a step's increment: for the force at its middle, for damping, and as an error."""

from math import expm1, log1p, sqrt
from typing import Any

import numpy as np

from femmbe.base.saved import Saved
from femmbe.spaces.space import Space


class Predictor:
    """Keeps the last two increments, and their inner products, so that gaps cost two dots.

    It also keeps the last three heights as the cells see them. The midpoint is a sum of those, so
    that it needs no transform or message of its own. Predictions are polynomials in t^`power`.
    """

    def __init__(self, space: Space, adaptive: bool, power: float) -> None:
        self._space, self.adaptive, self.power = space, adaptive, power
        self.increments = [np.zeros(len(space.keys))] * 2
        self.steps: list[float] = []
        self._time = 0.0
        self._gram = [0.0, 0.0, 0.0]  # δ₁·δ₁, δ₁·δ₂, δ₂·δ₂
        self.quadratic = self.alternating = False

    def start(self, heights: list[np.ndarray]) -> None:
        """From the last three heights, the newest first."""
        self._heights = heights
        self.local, before, earlier = (self._space.on_cells(phi) for phi in heights)
        self._changes = [self.local - before, before - earlier]

    def _since(self, lapse: float) -> float:
        """The change of t^power from now, over its present value."""
        ratio = lapse / self._time
        return expm1(self.power * log1p(ratio)) if ratio > -1 + 1e-12 else -1.0

    def _spans(self, tau: float) -> list[float]:
        """The next step and the last two, in the prediction's own time."""
        if self.power == 1:
            return [tau, *self.steps]
        last, both = self._since(-self.steps[0]), self._since(-sum(self.steps))
        return [self._since(tau), -last, last - both][: 1 + len(self.steps)]

    def shares(self, tau: float, quadratic: bool = False) -> tuple[float, float]:
        """Of the last two increments, in the next."""
        if not self.steps:
            return 0.0, 0.0
        tau, last, *before = self._spans(tau)
        if not quadratic or not before:
            return tau / last, 0.0
        bend = (tau + last) / (last + before[0])
        return tau / last * (1 + bend), -tau / before[0] * bend

    def midpoint(self, tau: float) -> np.ndarray:
        """The mean of the step's two ends, which is what Crank–Nicolson pairs the force with."""
        a, b = self.shares(tau, self.quadratic)
        guess = a / 2 * self._changes[0]
        if b:
            guess += b / 2 * self._changes[1]
        guess += self.local
        return guess

    def gap(self, products: list[float], a: float, b: float = 0.0) -> float:
        """‖δ - aδ₁ - bδ₂‖, from the products of δ with itself and the last two increments."""
        aa, ab, bb = self._gram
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
        linear, quadratic = (self.gap(products, *self.shares(tau, q)) for q in (False, True))
        self.quadratic = self.adaptive and quadratic < 0.2 * linear
        self.alternating = quadratic > 1.7 * linear  # which is 2 for a pure zigzag
        self._heights = [phi, *self._heights[:2]]
        self._changes, self.local = [local - self.local, self._changes[0]], local
        self.increments = [increment, self.increments[0]]
        self.steps, self._time = [tau, *self.steps[:1]], self._time + tau
        self._gram = [products[0], products[1], self._gram[0]]

    def save(self) -> Saved:
        numbers = {"steps": self.steps, "gram": self._gram, "quadratic": self.quadratic}
        return numbers | {
            "time": self._time,
            "alternating": self.alternating,
        }, self.increments + self._heights

    def restore(self, numbers: dict[str, Any], rows: list[np.ndarray]) -> None:
        self.steps, self._gram, self._time = numbers["steps"], numbers["gram"], numbers["time"]
        self.quadratic, self.increments = numbers["quadratic"], rows[:2]
        self.alternating = numbers["alternating"]
        self.start(rows[2:])
