"""Predicting a step's increment: for the force at its middle, for damping, and as an error."""

from math import expm1, log1p, sqrt
from typing import Any, NamedTuple

import numpy as np

from femmbe.base.saved import Saved
from femmbe.spaces.space import Space

# The quadratic is far better on a smooth path but unstable in coarsening. Its own oscillations
# give a ratio of gaps above 0.3, so it is used only after a step with a ratio below this.
_QUADRATIC_GAIN = 0.2


class Prediction(NamedTuple):
    share: float  # δ̂ is this multiple of the last increment
    last: np.ndarray
    midpoint: np.ndarray  # of the step's two ends, as the cells see it


class Products(NamedTuple):
    """Of an increment, in L²."""

    itself: float
    last: float  # with the increment before it
    second_last: float


class Gaps(NamedTuple):
    """The L² distances of an increment from three predictions."""

    linear: float
    quadratic: float
    linear_in_time: float  # which is the first, unless predictions are in a power of t


class Predictor:
    """Keeps the last two increments, and their inner products, so that gaps cost two dots.

    It also keeps the last three heights as the cells see them. The midpoint is a sum of those, so
    that it needs no transform or message of its own. Predictions are polynomials in t^`power`.
    """

    def __init__(self, space: Space, may_bend: bool, power: float) -> None:
        self._space, self.may_bend, self.power = space, may_bend, power
        self.increments = [np.zeros(len(space.keys))] * 2
        self._steps: list[float] = []
        self._time = 0.0
        self._gram = [0.0, 0.0, 0.0]  # δ₁·δ₁, δ₁·δ₂, δ₂·δ₂
        self.quadratic = False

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
            return [tau, *self._steps]
        last, both = self._since(-self._steps[0]), self._since(-sum(self._steps))
        return [self._since(tau), -last, last - both][: 1 + len(self._steps)]

    def _shares(self, tau: float, quadratic: bool) -> tuple[float, float]:
        """Of the last two increments, in the next."""
        if not self._steps:
            return 0.0, 0.0
        tau, last, *before = self._spans(tau)
        if not quadratic or not before:
            return tau / last, 0.0
        bend = (tau + last) / (last + before[0])
        return tau / last * (1 + bend), -tau / before[0] * bend

    def predict(self, tau: float, quadratic: bool) -> Prediction:
        a, b = self._shares(tau, quadratic)
        midpoint = a / 2 * self._changes[0]
        if b:
            midpoint += b / 2 * self._changes[1]
        midpoint += self.local
        return Prediction(self._shares(tau, False)[0], self.increments[0], midpoint)

    def products(self, delta: np.ndarray, mass_delta: np.ndarray) -> Products:
        """This rank's parts."""
        last, second_last = self.increments
        return Products(delta.dot(mass_delta), last.dot(mass_delta), second_last.dot(mass_delta))

    def gaps(self, tau: float, products: Products) -> Gaps:
        aa, ab, bb = self._gram

        def gap(a: float, b: float) -> float:
            square = products.itself - 2 * (a * products.last + b * products.second_last)
            return sqrt(abs(square + a * a * aa + 2 * a * b * ab + b * b * bb))

        in_time = gap(tau / self._steps[0] if self._steps else 0.0, 0.0)
        return Gaps(gap(*self._shares(tau, False)), gap(*self._shares(tau, True)), in_time)

    def push(
        self, phi: np.ndarray, local: np.ndarray, delta: np.ndarray, tau: float, products: Products
    ) -> None:
        gaps = self.gaps(tau, products)
        self.quadratic = self.may_bend and gaps.quadratic < _QUADRATIC_GAIN * gaps.linear
        self._heights = [phi, *self._heights[:2]]
        self._changes, self.local = [local - self.local, self._changes[0]], local
        self.increments = [delta, self.increments[0]]
        self._steps, self._time = [tau, *self._steps[:1]], self._time + tau
        self._gram = [products.itself, products.last, self._gram[0]]

    def save(self) -> Saved:
        numbers = {"steps": self._steps, "gram": self._gram, "time": self._time}
        return numbers | {"quadratic": self.quadratic}, self.increments + self._heights

    def restore(self, numbers: dict[str, Any], rows: list[np.ndarray]) -> None:
        self._steps, self._gram, self._time = numbers["steps"], numbers["gram"], numbers["time"]
        self.quadratic, self.increments = numbers["quadratic"], rows[:2]
        self.start(rows[2:])
