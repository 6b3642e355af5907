"""The kernel as a sum of exponentials, over a window of time scales that can move.

ω(t) = ∫ (sin πα / π) θ^α exp(-θt) d(ln θ). The trapezoid rule, with rates θⱼ = exp(jh) for all
integers j, has the same relative error at every t. Only a window of its rates is kept. The faster
ones have decayed within one step. For the slower ones exp(-θt) is a polynomial in θ, so a few
Chebyshev nodes, the tail, stand for them all.
"""

from math import ceil, exp, factorial, floor, gamma, log, pi, sin, sqrt

import numpy as np

from femmbe.fractional.kernel import Kernel


class Exponentials:
    """Rates and weights that give the kernel within a relative `tolerance`."""

    def __init__(self, kernel: Kernel, tolerance: float) -> None:
        self._terms = kernel.fractional
        self.spacing = min(_spacing(alpha, 0.6 * tolerance) for alpha, _ in self._terms)
        self._decayed = log(10 / tolerance) + 1
        # Interpolating exp(-θt) at n Chebyshev nodes errs by 2 (θt/4)^n / n!.
        self._span = 0.7
        self.tail = next(
            n for n in range(2, 30) if 2 * (self._span / 4) ** n / factorial(n) < 0.1 * tolerance
        )
        self._nodes = (1 - np.cos(pi * (np.arange(self.tail) + 0.5) / self.tail)) / 2

    def slowest(self, horizon: float) -> int:
        """The index of the first rate above a tail that holds for ages up to `horizon`."""
        return floor(log(self._span / horizon) / self.spacing) + 1

    def horizon(self, slowest: int) -> float:
        return self._span / self._top(slowest)

    def count(self, slowest: int, tau: float) -> int:
        """How many exponentials outlive a step of size `tau`."""
        return self.tail + max(0, ceil(log(self._decayed / tau) / self.spacing) - slowest)

    def rates(self, slowest: int, count: int) -> np.ndarray:
        ladder = np.exp(self.spacing * (slowest + np.arange(count - self.tail)))
        return np.concatenate([self._top(slowest) * self._nodes, ladder])

    def weights(self, slowest: int, count: int) -> np.ndarray:
        h, top = self.spacing, self._top(slowest)
        depth = ceil(40 / h)  # below this the rates are zero to round-off
        below = np.exp(-h * np.arange(depth + 1))
        rates = self.rates(slowest, count)
        weights = np.zeros(count)
        for alpha, w in self._terms:
            factor = w * h * sin(pi * min(alpha, 1 - alpha)) / pi
            slow = factor * top**alpha * below**alpha
            slow[-1] /= -np.expm1(-alpha * h)
            weights[: self.tail] += slow @ self._interpolation(below)
            weights[self.tail :] += factor * rates[self.tail :] ** alpha
        return weights

    def widen(self, slowest: int, slower: int) -> np.ndarray:
        """The matrix from the old tail to the new tail and the rates that leave it."""
        rates = self.rates(slower, self.tail + slowest - slower)
        return self._interpolation(rates / self._top(slowest))

    def _top(self, slowest: int) -> float:
        return exp(self.spacing * (slowest - 1))

    def _interpolation(self, points: np.ndarray) -> np.ndarray:
        basis = np.polynomial.chebyshev.chebvander
        at_nodes = basis(2 * self._nodes - 1, self.tail - 1)
        return basis(2 * points - 1, self.tail - 1) @ np.linalg.inv(at_nodes)


def _spacing(alpha: float, error: float) -> float:
    """The h at which the rule's error, 2 |Γ(α + 2πi/h)| / Γ(α), is `error`."""
    h = 1.0
    for _ in range(8):
        size = 2 * sqrt(2 * pi) * (2 * pi / h) ** (alpha - 0.5) / gamma(alpha)
        h = pi**2 / max(log(size / error), pi**2)
    return h
