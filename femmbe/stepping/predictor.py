"""Predicting a step's increment: for the force at its middle, for damping, and as an error."""

from math import expm1, log1p, sqrt
from typing import Any, NamedTuple

import numpy as np

from femmbe.base.saved import Saved
from femmbe.flows.flow import Flow, Motion
from femmbe.parallel.ranks import total
from femmbe.stepping.level import Level

# The quadratic is far better on a smooth path but unstable in coarsening. Its own oscillations
# give a ratio of gaps above 0.3, so it is used only after a step with a ratio below this.
_QUADRATIC_GAIN = 0.2


class Prediction(NamedTuple):
    share: float  # δ̂ is this multiple of the last increment
    last: Motion
    midpoint: np.ndarray  # of the step's two ends, as the cells see it; a corrector finds its own
    is_curved: bool
    second_last: Motion
    last_share: float | None  # of that in the last prediction, if its miss is likely to recur


class Products(NamedTuple):
    """Of an increment δ with the two before it, δ₁ and δ₂."""

    itself: float  # δᵀGδ
    last: float  # δ₁ᵀGδ
    second_last: float  # δ₂ᵀGδ
    slopes: float  # δᵀGTδ
    last_slopes: float  # δ₁ᵀGTδ
    mirrored_slopes: float  # δᵀGTδ₁, which differs from that after inexact solves
    mean: float  # ∫δ/√|Ω|, where the mean moves with the rest; and otherwise 0


class Gaps(NamedTuple):
    """The distances of an increment from its predictions, in the flow's norm, less any mean."""

    linear: float
    quadratic: float
    power_law: float
    wave: float  # the mean k² of the first gap


def less_mean(square: float, mean: float, scale: float = 0.0) -> float:
    """The square of the rest, and 0 if that is only the round-off of a mean of this `scale`."""
    if not (mean or scale):
        return abs(square)
    return max(square - mean * mean - 1e-14 * max(mean * mean, scale * scale), 0.0)


def _share(tau: float, last: float, now: float, order: float) -> float:
    """Of the last step's increment in the next, on a straight line in t^order."""
    if order == 1:
        return tau / last
    back = -expm1(order * log1p(-last / now)) if last < (1 - 1e-12) * now else 1.0
    return expm1(order * log1p(tau / max(now, last))) / back


class Predictor:
    """Keeps the last two increments, and their inner products, so that gaps cost a few dots.

    It also keeps the last three heights as the cells see them. The midpoint is a sum of those, so
    that it needs no transform or message of its own.

    A prediction is linear in t, unless a curved one did better in the last step. For plain steps
    that is quadratic. For corrected ones, which can span decades, it is linear in t^α.
    """

    def __init__(self, flow: Flow, may_be_quadratic: bool) -> None:
        self._flow, self._space, self._may_be_quadratic = flow, flow.space, may_be_quadratic
        none = np.zeros(len(flow.space.keys))
        self._last = self._second_last = Motion(none, none, none, (none, none))
        self._steps: list[float] = []
        self._time = 0.0
        self._gram = [0.0] * 4  # δ₁ᵀGδ₁, δ₁ᵀGδ₂, δ₂ᵀGδ₂ and δ₁ᵀGTδ₁
        self._means = [0.0, 0.0]  # of those two, as in `Products`
        self._quadratic, self._power_law, self._misses_alike = False, True, False

    def start(self, heights: list[np.ndarray]) -> None:
        """From the last three heights, the newest first."""
        self._heights, self._locals = heights, [self._space.on_cells(phi) for phi in heights]

    @property
    def local(self) -> np.ndarray:
        """The newest height, as the cells see it."""
        return self._locals[0]

    def _share(self, tau: float, order: float = 1.0) -> float:
        return _share(tau, self._steps[0], self._time, order) if self._steps else 0.0

    def _quadratic_shares(self, tau: float) -> tuple[float, float]:
        if len(self._steps) < 2:
            return self._share(tau), 0.0
        last, before = self._steps
        curve = (tau + last) / (last + before)
        return tau / last * (1 + curve), -tau / before * curve

    def predict(self, tau: float, order: float, corrected: bool, curved: bool | None) -> Prediction:
        if curved is None:
            curved = self._power_law if corrected else self._quadratic
        order, steps = order if corrected and curved else 1.0, self._steps
        share = self._share(tau, order)
        if corrected:
            before = None
            if self._misses_alike:
                before = _share(steps[0], steps[1], self._time - steps[0], order)
            return Prediction(share, self._last, self.local, curved, self._second_last, before)
        a, b = self._quadratic_shares(tau) if curved else (share, 0.0)
        weights = (1 + a / 2, (b - a) / 2, -b / 2)[: 3 if b else 2]
        midpoint = self._space.algebra.combine(weights, self._locals[: len(weights)])
        return Prediction(share, self._last, midpoint, curved, self._second_last, None)

    def products(self, motion: Motion) -> Products:
        """This rank's parts."""
        (phi, _, mass, (left, right)), last, dots = motion, self._last, self._space.algebra.dots
        slopes = left, right, last.slopes[0], right, left, last.slopes[1]
        sums = dots(phi, mass, last.phi, mass, self._second_last.phi, mass, *slopes)
        if (one := self._space.constant) is None:
            return Products._make((*sums, 0.0))
        mean = self._space.algebra.dot(one, mass) / sqrt(self._space.measure)
        return Products._make((*sums, mean))

    def gaps(self, tau: float, order: float, products: Products) -> Gaps:
        itself, last, second_last, slopes, last_slopes, mirrored, mean = products
        aa, ab, bb, stiff = self._gram

        def square(a: float, b: float = 0.0) -> float:
            cross = a * last + b * second_last
            whole = itself - 2 * cross + a * a * aa + 2 * a * b * ab + b * b * bb
            return less_mean(whole, mean - a * self._means[0] - b * self._means[1], mean)

        linear = square(a := self._share(tau))
        wave = abs(slopes - a * (last_slopes + mirrored) + a * a * stiff) / (linear or 1.0)
        curved = square(*self._quadratic_shares(tau)), square(self._share(tau, order))
        return Gaps(sqrt(linear), sqrt(curved[0]), sqrt(curved[1]), wave)

    def push(
        self, new: Level, local: np.ndarray, motion: Motion, products: Products, gaps: Gaps
    ) -> None:
        self._quadratic = self._may_be_quadratic and gaps.quadratic < _QUADRATIC_GAIN * gaps.linear
        self._power_law = gaps.power_law <= gaps.linear
        self._misses_alike = len(self._steps) > 1 and gaps.quadratic < gaps.linear
        self._heights, self._locals = [new.phi, *self._heights[:2]], [local, *self._locals[:2]]
        self._last, self._second_last = motion, self._last
        self._steps, self._time = [new.step_size, *self._steps[:1]], self._time + new.step_size
        self._gram = [products.itself, products.last, self._gram[0], products.slopes]
        self._means = [products.mean, self._means[0]]

    def save(self) -> Saved:
        numbers = {"steps": self._steps, "gram": self._gram, "time": self._time}
        numbers |= {"quadratic": self._quadratic, "power_law": self._power_law}
        numbers |= {"means": self._means, "misses_alike": self._misses_alike}
        last, before = self._last, self._second_last
        return numbers, [last.phi, before.phi, *self._heights, last.w, before.w]

    def restore(self, numbers: dict[str, Any], rows: list[np.ndarray]) -> None:
        self._steps, self._gram, self._time = numbers["steps"], numbers["gram"], numbers["time"]
        self._quadratic, self._power_law = numbers["quadratic"], numbers["power_law"]
        self._means, self._misses_alike = numbers.get("means", self._means), numbers["misses_alike"]
        space, (last, before, *heights), companions = self._space, rows[:5], rows[5:]
        if not companions:  # formats 1 to 3 keep nothing of K
            companions.append(space.unmass(load := space.stiffness(last)))
            self._gram = [*self._gram, total(space.comm, last.dot(load))[0]]
        companions.append(0 * last)  # before format 6, where no miss is used
        self._last, self._second_last = map(self._flow.motion, (last, before), companions)
        self.start(heights)
