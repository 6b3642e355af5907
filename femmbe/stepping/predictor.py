"""Predicting a step's increment: for the force at its middle, and as an error estimate."""

from math import sqrt
from typing import Any

import numpy as np


class Predictor:
    """Keeps the last two increments, and their inner products, so that gaps cost two dots."""

    def __init__(self, size: int, adaptive: bool) -> None:
        self._adaptive = adaptive
        self.increments = [np.zeros(size), np.zeros(size)]
        self.steps: list[float] = []
        self._gram = [0.0, 0.0, 0.0]  # δ₁·δ₁, δ₁·δ₂, δ₂·δ₂
        self._quadratic = False

    def _shares(self, tau: float, quadratic: bool) -> tuple[float, float]:
        if not self.steps:
            return 0.0, 0.0
        last = self.steps[0]
        if not quadratic or len(self.steps) < 2:
            return tau / last, 0.0
        bend = (tau + last) / (last + self.steps[1])
        return tau / last * (1 + bend), -tau / self.steps[1] * bend

    def midpoint(self, phi: np.ndarray, tau: float) -> np.ndarray:
        """The mean of the step's two ends, which is what Crank–Nicolson pairs the force with."""
        a, b = self._shares(tau, self._quadratic)
        guess = a / 2 * self.increments[0]
        if b:
            guess += b / 2 * self.increments[1]
        guess += phi
        return guess

    def gap(self, tau: float, products: list[float], quadratic: bool = False) -> float:
        """‖δ - prediction‖, from the products of δ with itself and the last two increments."""
        (a, b), (aa, ab, bb) = self._shares(tau, quadratic), self._gram
        square = products[0] - 2 * (a * products[1] + b * products[2])
        return sqrt(abs(square + a * a * aa + 2 * a * b * ab + b * b * bb))

    def push(self, increment: np.ndarray, tau: float, products: list[float]) -> None:
        # The quadratic is far better on a smooth path but unstable in coarsening. Its own
        # oscillations give a ratio of gaps above 0.3, so it must do clearly better than that.
        better = self.gap(tau, products, quadratic=True) < 0.2 * self.gap(tau, products)
        self._quadratic = self._adaptive and better
        self.increments = [increment, self.increments[0]]
        self.steps = [tau, *self.steps[:1]]
        self._gram = [products[0], products[1], self._gram[0]]

    def save(self) -> tuple[dict[str, Any], list[np.ndarray]]:
        numbers = {"steps": self.steps, "gram": self._gram, "quadratic": self._quadratic}
        return numbers, self.increments

    def restore(self, numbers: dict[str, Any], rows: list[np.ndarray]) -> None:
        self.steps, self._gram = numbers["steps"], numbers["gram"]
        self._quadratic, self.increments = numbers["quadratic"], rows
