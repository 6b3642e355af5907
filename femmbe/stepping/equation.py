"""The linear system of one step, written once for every space. docs/method.md derives it."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from femmbe.fractional.kernel import Formula
from femmbe.parallel import together, total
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
    x, w = space.solve(energy.beta / energy.epsilon2, inertia / scale, loads)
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
    return Increment(delta, mix.dot(w), energy.sign * work / (2 * root), work, pivot)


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
