"""The linear system of one step, written once for every space. docs/method.md derives it."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from femmbe.fractional.kernel import Formula
from femmbe.parallel.ranks import together, total
from femmbe.spaces.space import Space
from femmbe.stepping.energy import Energy
from femmbe.stepping.level import Level

SINGULAR = 1e-8


@dataclass(frozen=True)
class Method:
    formula: Formula
    theta: float  # where in the step the linear terms are taken
    uses_r: bool


CRANK_NICOLSON = Method("L1+", 0.5, True)
BACKWARD_EULER = Method("L1", 1.0, True)
METHODS = {
    "crank-nicolson": CRANK_NICOLSON,
    "backward-euler": BACKWARD_EULER,
    "stabilised": Method("L1", 1.0, False),
}


@dataclass(slots=True)
class Increment:
    phi: np.ndarray
    w: np.ndarray
    r: float
    work: float  # of the explicit force on the increment of φ
    pivot: float  # of the Sherman–Morrison formula


def solve_step(
    energy: Energy, method: Method, old: Level, guess: np.ndarray, inertia: float, known: np.ndarray
) -> Increment:
    """Solve (inertia·B + θL) δ = -(known + Lφ + (1 + ξ) N'(guess)), by two solves.

    ξ = r/R - 1, with r at the implicit level, so that it depends on δ.
    """
    space, scale = energy.space, method.theta * energy.epsilon2
    remainder, force = space.variation(guess, energy.beta)
    loads = np.empty((2, len(force)))
    np.add(known, force, out=loads[0])
    loads[0] += energy.linear(old)
    loads[1] = force
    defect = None if old.defect is None else scale * old.defect
    x, w, reached = space.solver.solve(
        energy.beta / energy.epsilon2, inertia / scale, loads, defect
    )
    remainder, fx, fy, mean_x, mean_y = total(
        space.comm, remainder, *x.dot(force).tolist(), *x.dot(space.weights).tolist()
    )
    root = energy.root(remainder)
    gain = energy.sign / (2 * root * root * energy.epsilon2) if method.uses_r else 0.0
    pivot = 1 + gain * fy
    xi = (old.r / root - 1 - gain * fx) / max(pivot, SINGULAR) if method.uses_r else 0.0
    mix, work = np.array([-1 / scale, -xi / scale]), -(fx + xi * fy) / scale
    delta = mix.dot(x)
    # Whatever the solver's error, the mass is conserved.
    delta += (mean_x + xi * mean_y) / (scale * energy.measure) * space.one
    step = Increment(delta, mix.dot(w), energy.sign * work / (2 * root), work, pivot)
    if reached is None or old.defect is None:
        return step
    # What this inexact step adds to the energy's books, as a polynomial in its length.
    phi_row, w_row = scale * np.tensordot(mix, reached, 1).T
    linear, square = total(
        space.comm,
        loads[0].dot(delta) + energy.epsilon2 * step.w.dot(old.defect),
        phi_row.dot(delta) + w_row.dot(step.w),
    )
    if method.uses_r:
        linear += (old.r / root - 1) * work
        square += 2 * method.theta * energy.sign * step.r**2
    return _closing(step, linear, square)


def _closing(step: Increment, linear: float, square: float) -> Increment:
    """The step, stretched to the length at which the energy balance closes."""
    if not abs(linear + square) < 0.1 * square:  # the film is at rest, to round-off
        return step
    length = -linear / square
    return Increment(
        length * step.phi, length * step.w, length * step.r, length * step.work, step.pivot
    )


def sample(
    space: Space, measure: float, function: Callable[[np.ndarray], np.ndarray]
) -> tuple[float, np.ndarray]:
    """The mean of a function, and the rest. A constant leaves no round-off that could grow."""
    with together(space.comm):
        values = function(space.points)
    top = space.comm.allreduce(values.max(initial=-np.inf), MPI.MAX)
    field = space.interpolate(values - top)
    mean = total(space.comm, space.weights.dot(field))[0] / measure
    return float(top + mean), field - mean * space.one
