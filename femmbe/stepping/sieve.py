"""Choosing steps under noise, whose kicks are no error. docs/growth.md gives the reasons."""

from dataclasses import asdict, dataclass
from math import inf, sqrt

import numpy as np

from femmbe.base.saved import Saved
from femmbe.parallel.ranks import total
from femmbe.stepping.step import Stepper
from femmbe.stepping.trial import Trial

_BLOCK = 8  # steps
_KICKS = 30.0  # that one squared gap may hold, by chance and by the zigzag of stiff modes


@dataclass
class Tally:
    kick: float = 0.0  # the recent mean square of the film's response to one step's noise
    bend: float = 0.0  # a mean step's gap, from the last two blocks, less what kicks explain
    longest: float = inf  # step that the variances allow
    bias: float = 0.0  # a bound on the relative error of W², summed over this block
    lag: float = 0.0  # the Courant number of an explicit source, likewise
    count: int = 0  # steps of this block
    start: float = 0.0  # of this block
    roughness: float = 0.0  # then
    span: float = 0.0  # of the last


class Sieve:
    def __init__(self, tolerance: float, strength: float) -> None:
        self.tally, self._share, self._strength = Tally(), sqrt(tolerance), strength
        self._rows: list[np.ndarray] = []  # φ at this block's start, and its change in the last
        self._supply: list[np.ndarray] = []  # the last step's, if there is a source
        self._last = 0.0, 0.0  # the kick of the last try, and its k²

    def excess(self, stepper: Stepper, trial: Trial, gap: float) -> float:
        """The part of a step's gap that its kick does not explain."""
        tau = trial.level.step_size
        change = (
            trial.increment.phi - stepper.predictor.shares(tau)[0] * stepper.predictor.increments[0]
        )
        space, noise = stepper.space, trial.terms.deposit.noise
        sums = change.dot(np.asarray(noise)), trial.increment.w.dot(trial.mass_increment)
        kick, slopes = total(space.comm, *sums)
        self._last = max(kick, 0.0) / space.measure, slopes / max(trial.products[0], 1e-300)
        return sqrt(max(gap * gap - _KICKS * max(self._last[0], self.tally.kick), 0.0))

    def record(self, stepper: Stepper, trial: Trial) -> None:
        """Count in the step whose `excess` was last found."""
        tally, level, (kick, wave) = self.tally, trial.level, self._last
        if not self._rows:
            self._rows, tally.start, tally.kick = [stepper.level.phi], stepper.level.time, kick
        tally.kick += (kick - tally.kick) / _BLOCK
        tally.bias += _mistreated(stepper, trial, wave) * kick / max(level.roughness**2, 1e-280)
        if (supply := trial.terms.supply) is not None:
            tally.lag += _lag(stepper, trial, supply - self._supply[0]) if self._supply else 0.0
            self._supply = [supply]
        tally.count += 1
        if tally.count == _BLOCK:
            self._close_block(stepper, trial)

    def _close_block(self, stepper: Stepper, trial: Trial) -> None:
        tally, level, space = self.tally, trial.level, stepper.space
        span = level.time - tally.start
        change, step = level.phi - self._rows[0], span / _BLOCK
        if tally.span:
            gap = change - span / tally.span * self._rows[1]
            square = total(space.comm, gap.dot(space.mass(gap)))[0] / space.measure
            modes = max(tally.kick * space.measure / (2 * self._strength * step), 1.0)
            chance = 1.5 * (1 + 5 / sqrt(modes) + 14 / modes)  # the tail of χ², at about 1e-3
            square -= chance * tally.kick * _BLOCK * (1 + span / tally.span)
            tally.bend = 2 * sqrt(max(square, 0.0)) * step / span * step / (span + tally.span)
        # Where the whole film grows, W shows it long before the gaps can.
        wander = 2.5 * sqrt(2 * self._strength * span / space.measure)
        growth = (abs(level.roughness - tally.roughness) - wander) / max(level.roughness, 1e-140)
        bias = (
            max(tally.bias / 2, tally.lag / 5, growth if tally.span else 0.0) / _BLOCK / self._share
        )
        tally.longest = step * (0.7 if bias > 1.5 else 1.4 if bias > 0.6 else 2.8)
        self._rows, tally.roughness = [level.phi, change], level.roughness
        tally.start, tally.span, tally.count, tally.bias, tally.lag = level.time, span, 0, 0.0, 0.0

    def slow_gap(self, tau: float) -> float:
        """The gap of a step without its noise, which averages out over a block."""
        return self.tally.bend * (tau * _BLOCK / self.tally.span) ** 2 if self.tally.span else 0.0

    def longest(self, stepper: Stepper, tau: float, time: float) -> float:
        """For the next step, after one of `tau`."""
        by_age = 2 * self._share / max(stepper.kernel.orders) * time
        return min(max(by_age, tau), self.tally.longest)

    def save(self) -> Saved:
        numbers = asdict(self.tally) | {"longest": min(self.tally.longest, 1e300)}
        return {"tally": numbers, "rows": len(self._rows)}, self._rows + self._supply

    def restore(self, saved: Saved) -> None:
        self.tally, count = Tally(**saved[0]["tally"]), saved[0]["rows"]
        self._rows, self._supply = saved[1][:count], saved[1][count:]


def _lag(stepper: Stepper, trial: Trial, change: np.ndarray) -> float:
    """How much of a step is due to this change of the source. Near 1 it would be unstable."""
    moved = trial.mass_increment
    source, whole = total(stepper.space.comm, change.dot(change), moved.dot(moved))
    return sqrt(source / max(whole, 1e-300)) / trial.terms.inertia


def _mistreated(stepper: Stepper, trial: Trial, wave: float) -> float:
    """The relative error in the variance of modes with k² = `wave`, which are barely resolved."""
    energy, inertia = stepper.energy, trial.terms.inertia
    explicit = abs(energy.beta - energy.potential.flat) * wave / inertia
    stiff = (energy.epsilon2 * wave + energy.beta) * wave / inertia
    # Crank–Nicolson alone gives a stiff mode its exact variance, if there is no memory.
    inherent = 1.0 if trial.terms.damping else 0.25 * bool(stepper.kernel.fractional)
    return explicit / (1 + explicit) + inherent * stiff / (1 + stiff)
