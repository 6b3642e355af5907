"""The linear system of one step, written once for every space. docs/method.md derives it."""

import numpy as np

from femmbe.parallel.ranks import total
from femmbe.stepping.damping import Damping
from femmbe.stepping.energy import Energy
from femmbe.stepping.level import Level
from femmbe.stepping.methods import Method
from femmbe.stepping.trial import SINGULAR, Increment, Terms


def solve_step(energy: Energy, method: Method, old: Level, terms: Terms) -> Increment:
    """Solve (a₀B + θL + D) δ = -(BH - a₀BδZ - Bg - Dδ̂ + Lφ + (1 + ξ) N'(guess)), by two solves.

    ξ = r/R - 1, with r at the implicit level, so that it depends on δ.
    """
    space, theta, damping = energy.space, method.theta, terms.damping or Damping()
    remainder, force = terms.remainder, terms.force
    loads = np.empty((2, len(force)))
    np.add(terms.known(), force, loads[0])
    loads[0] += energy.linear(old)
    loads[1] = force
    scale = theta * energy.epsilon2 + damping.bending
    s, p = theta * energy.beta / scale, (damping.rung or terms.inertia) / scale
    x, w, reached = space.solver.solve(
        s, p, loads, None if old.defect is None else scale * old.defect
    )

    # Sherman and Morrison's formula gives ξ, and δ = -(x₀ + ξ x₁) / scale.
    sums = total(space.comm, remainder, *x.dot(force).tolist(), *x.dot(space.weights).tolist())
    root, (fx, fy, mean_x, mean_y) = energy.root(sums[0]), sums[1:]
    drift = old.r / root - 1 if method.uses_r else 0.0
    gain = energy.sign * theta / (2 * root * root * scale) if method.uses_r else 0.0
    pivot = 1 + gain * fy
    xi = (drift - gain * fx) / max(pivot, SINGULAR)
    mix, work = np.array([-1 / scale, -xi / scale]), -(fx + xi * fy) / scale
    delta = mix.dot(x)
    delta += (mean_x + xi * mean_y) / (scale * energy.measure) * space.one  # keeps the mass
    step = Increment(delta, mix.dot(w), energy.sign * work / (2 * root), work, pivot)
    if reached is None:
        return step
    reached = np.tensordot(mix, reached, 1) * [scale, theta * energy.epsilon2]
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
