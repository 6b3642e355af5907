"""The linear system of one step, written once for every space. docs/method.md derives it."""

from dataclasses import dataclass

import numpy as np

from femmbe.parallel.ranks import total
from femmbe.spaces.space import Variation
from femmbe.stepping.energy import Energy
from femmbe.stepping.level import Level
from femmbe.stepping.methods import Method
from femmbe.stepping.terms.term import Contribution, Matrix

SINGULAR = 1e-8  # a pivot below this has lost half its digits


@dataclass(slots=True)
class Equation:
    """(θL + Σ matrices) δ = Σ loads − Lφ − (1 + ξ) N′(guess), with ξ = r/R − 1."""

    method: Method
    old: Level
    contributions: list[Contribution]
    guess: np.ndarray  # the height at which the force is taken, as the cells see it
    variation: Variation  # there

    def matrix(self, energy: Energy) -> Matrix:
        theta = self.method.theta
        own = Matrix(0.0, theta * energy.beta, theta * energy.epsilon2)
        return Matrix(*map(sum, zip(own, *(c.matrix for c in self.contributions), strict=True)))

    def load(self) -> np.ndarray:
        first, *others = (c.load for c in self.contributions if c.load is not None)
        return sum(others, first)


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
    """By two solves, since r is at the implicit level, and so ξ depends on δ."""
    space, method, old = energy.space, equation.method, equation.old
    remainder, force, _ = equation.variation
    loads = np.empty((2, len(force)))
    np.subtract(force, equation.load(), loads[0])
    loads[0] += energy.linear(old)
    loads[1] = force
    mass, stiffness, scale = equation.matrix(energy)
    defect = None if old.defect is None else scale * old.defect
    x, w, reached = space.solver.solve(stiffness / scale, mass / scale, loads, defect)

    # Sherman and Morrison's formula gives ξ, and δ = -(x₀ + ξ x₁) / scale.
    sums = total(space.comm, remainder, *x.dot(force).tolist(), *x.dot(space.weights).tolist())
    root, (fx, fy, mean_x, mean_y) = energy.root(sums[0]), sums[1:]
    drift = old.r / root - 1 if method.uses_r else 0.0
    gain = energy.sign * method.theta / (2 * root * root * scale) if method.uses_r else 0.0
    pivot = 1 + gain * fy
    xi = (drift - gain * fx) / max(pivot, SINGULAR)
    mix, work = np.array([-1 / scale, -xi / scale]), -(fx + xi * fy) / scale
    delta = mix.dot(x)
    delta += (mean_x + xi * mean_y) / (scale * energy.measure) * space.one  # keeps the mass
    step = Increment(delta, mix.dot(w), energy.sign * work / (2 * root), work, pivot)
    if reached is None:
        return step
    reached = np.tensordot(mix, reached, 1) * [scale, method.theta * energy.epsilon2]
    return _closing(energy, method, old, step, loads[0], reached, drift)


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
    lag = 0.0 if old.defect is None else step.w.dot(old.defect)
    # What the step adds to the books is a quadratic in its length.
    linear, square = total(
        energy.space.comm,
        load.dot(step.phi) + energy.epsilon2 * lag,
        reached[:, 0].dot(step.phi) + reached[:, 1].dot(step.w),
    )
    if method.uses_r:
        linear += drift * step.work
        square += 2 * method.theta * energy.sign * step.r**2
    at_rest = not abs(linear + square) < 0.1 * square  # to round-off
    return step if at_rest else step.stretched(-linear / square)
