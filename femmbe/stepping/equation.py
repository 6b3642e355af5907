"""The linear system of one step, written once for every space. docs/method.md derives it."""

from dataclasses import dataclass, field
from math import sqrt
from operator import add

import numpy as np

from femmbe.parallel.ranks import total
from femmbe.solvers.solver import Matrix
from femmbe.spaces.space import Variation
from femmbe.stepping.energy import Energy
from femmbe.stepping.level import Level
from femmbe.stepping.methods import Method
from femmbe.stepping.terms.term import Change, Contribution, Work

SINGULAR = 1e-8  # a pivot below this has lost half its digits


@dataclass(slots=True)
class Equation:
    """(θL + Σ matrices) δ = Σ loads − Lφ − (1 + ζ) N′(guess), with ζ = r/R − 1."""

    method: Method
    old: Level
    friction: float  # a₀/M
    contributions: list[Contribution]
    guess: np.ndarray  # the height at which the force is taken, as the cells see it
    variation: Variation  # there
    expected: np.ndarray | None = None  # the δ that a corrector has found
    noise: np.ndarray | None = field(init=False)
    rise: float = field(init=False)
    sampled_rise: float = field(init=False)

    def __post_init__(self) -> None:
        self.noise = next((c.noise for c in self.contributions if c.noise is not None), None)
        self.rise = self.sampled_rise = 0.0
        for contribution in self.contributions:
            self.rise += contribution.rise
            self.sampled_rise += contribution.sampled_rise

    def matrix(self, energy: Energy) -> Matrix:
        matrix = energy.matrix.times(self.method.theta)
        for contribution in self.contributions:
            matrix = matrix.plus(contribution.matrix)
        return matrix

    def work(self, change: Change) -> Work:
        work = Work()
        for contribution in self.contributions:
            work = Work._make(map(add, work, contribution.work(change)))
        return work


@dataclass(slots=True)
class Increment:
    phi: np.ndarray
    w: np.ndarray
    r: float
    work: float  # of the explicit force on the increment of φ
    pivot: float  # of the Sherman–Morrison formula

    def stretched(self, by: float) -> "Increment":
        return Increment(by * self.phi, by * self.w, by * self.r, by * self.work, self.pivot)


def solve(energy: Energy, equation: Equation) -> Increment:
    """By two solves, since r is at the implicit level, and so ζ depends on δ."""
    space, method, old = energy.space, equation.method, equation.old
    remainder, force, _ = equation.variation
    combine, parts = space.algebra.combine, [c.load for c in equation.contributions]
    load = combine((1.0, 1.0, *[-1.0] * len(parts)), (force, energy.linear(old), *parts))
    scale = (matrix := equation.matrix(energy)).leading
    defect = None if old.defect is None else scale * old.defect
    x, w, reached = energy.flow.solve(matrix, (load, force), defect)

    # Sherman and Morrison's formula gives ζ, and δ = -(x₀ + ζ x₁) / scale.
    first, second = x
    products = space.algebra.dots(
        first, force, second, force, first, space.weights, second, space.weights
    )
    remainder, fx, fy, mean_x, mean_y = total(space.comm, remainder, *products)
    root = energy.root(remainder)
    if equation.expected is not None:
        root = _expected_r(energy, equation, equation.expected) or root
    drift = old.r / root - 1 if method.uses_r else 0.0
    gain = energy.sign * method.theta / (2 * root * root * scale) if method.uses_r else 0.0
    pivot = 1 + gain * fy
    zeta = (drift - gain * fx) / max(pivot, SINGULAR)
    mix, work = (-1 / scale, -zeta / scale), -(fx + zeta * fy) / scale
    mean = (mean_x + zeta * mean_y) / (scale * energy.measure)  # taken out, which keeps the mass
    delta = combine((*mix, mean), (first, second, space.one))
    w = energy.flow.companion(delta) if w is None else combine(mix, (w[0], w[1]))
    step = Increment(delta, w, energy.sign * work / (2 * root), work, pivot)
    if reached is None:
        return step
    reached = np.tensordot(mix, reached, 1) * [scale, method.theta * energy.flow.epsilon2]
    return _closing(energy, method, old, step, load, reached, drift)


def _expected_r(energy: Energy, equation: Equation, delta: np.ndarray) -> float | None:
    """r at the implicit level of the expected step. With it in place of R, that step has ζ = 0.

    The energy law holds whatever number stands there.
    """
    space, r = energy.space, equation.old.r
    work = total(space.comm, space.algebra.dot(equation.variation.force, delta))[0]
    square = r * r + 2 * equation.method.theta * energy.sign * work
    return (r + sqrt(square)) / 2 if square > 0 else None


def _closing(
    energy: Energy,
    method: Method,
    old: Level,
    step: Increment,
    load: np.ndarray,
    reached: np.ndarray,
    drift: float,
) -> Increment:
    """An inexact step, stretched to the length at which the energy balance closes."""
    inherited = 0.0 if old.defect is None else step.w.dot(old.defect)
    # What the step adds to the books is a quadratic in its length.
    linear, square = total(
        energy.space.comm,
        load.dot(step.phi) + energy.flow.epsilon2 * inherited,
        reached[:, 0].dot(step.phi) + reached[:, 1].dot(step.w),
    )
    if method.uses_r:
        linear += drift * step.work
        square += 2 * method.theta * energy.sign * step.r**2
    at_rest = not abs(linear + square) < 0.1 * square  # to round-off
    return step if at_rest else step.stretched(-linear / square)
