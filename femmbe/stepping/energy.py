"""The energies and statistics of a level, and the auxiliary variable r."""

from dataclasses import replace
from math import sqrt

from mpi4py import MPI

import numpy as np

from femmbe.model.potential import Potential
from femmbe.parallel.ranks import total
from femmbe.spaces.space import Space
from femmbe.stepping.level import Level


class Energy:
    """E = (ε²/2)‖w‖² + (β/2)‖∇φ‖² + ∫N. The modified energy has σ(r² - offset) for ∫N."""

    def __init__(self, space: Space, potential: Potential, epsilon2: float, c0: float) -> None:
        self.space, self.epsilon2 = space, epsilon2
        self.potential, self.sign, self._c0 = potential, potential.sign, c0
        self.measure, self._lift = space.measure, 0.0
        self.split_at(potential.beta)

    def find_lift(self) -> None:
        """∫|∇ψ|², once the pins hold their heights."""
        if (space := self.space).pins:
            self._lift = total(space.comm, space.survey(space.on_cells(space.one), 0.0).slopes)[0]

    def split_at(self, beta: float) -> None:
        self.beta, self.offset = beta, self.potential.shift(beta) * self.measure + self._c0

    def resplit(self, level: Level, local: np.ndarray, beta: float) -> Level:
        """The level with another β, and the r that keeps its modified energy; or else as it is."""
        before = self.beta
        lag = level.r**2 - (level.r / (1 + level.drift)) ** 2  # r² - R²
        self.split_at(beta)
        root = self.root(self.remainder(local))
        if not root * root + lag > root * root / 4:
            self.split_at(before)
            return level
        r = sqrt(root * root + lag)
        return replace(level, r=r, drift=r / root - 1, linear=None)

    def remainder(self, local: np.ndarray) -> float:
        return total(self.space.comm, self.space.survey(local, self.beta).remainder)[0]

    def root(self, remainder: float) -> float:
        """R = √(∫G + C₀), from ∫N."""
        square = self.sign * remainder + self.offset
        return sqrt(square) if square > 0 else np.nan

    def linear(self, level: Level) -> np.ndarray:
        """Lφ = K(ε²w + βφ). It gives this level's energy, and then the next step's load."""
        if level.linear is None:
            level.linear = self.space.stiffness(self.epsilon2 * level.w + self.beta * level.phi)
            level.defect = self.space.solver.defect(level.phi, level.w)
        return level.linear

    def assess(self, level: Level, local: np.ndarray, *extra: float) -> tuple[float, list[float]]:
        """Fill in what depends on φ alone. Return ∫N, and the sums over the ranks of `extra`."""
        space = self.space
        *integrals, steepest = space.survey(local, self.beta)
        quadratic = level.phi.dot(self.linear(level))
        if level.defect is not None:  # so that an error in w counts only by its square
            quadratic += self.epsilon2 * level.w.dot(level.defect)
        remainder, heights, squares, cubes, slopes, quadratic, *sums = total(
            space.comm, *integrals, quadratic, *extra
        )
        if space.comm.size > 1:
            largest = np.array([steepest])
            space.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
            steepest = largest.item()
        level.energy = (quadratic + self.beta * self._lift) / 2 + remainder
        level.leak = mean = heights / self.measure
        if space.pins:  # then φ has a mean of its own
            squares, cubes = (
                squares - mean * heights,
                cubes - 3 * mean * squares + 2 * mean**2 * heights,
            )
        level.roughness = sqrt(abs(squares) / self.measure)
        level.rms_slope = sqrt(abs(slopes) / self.measure)
        level.max_slope = sqrt(abs(steepest))
        spread = level.roughness * abs(squares)
        level.skewness = cubes / spread if spread else 0.0
        return remainder, sums

    def set_r(self, level: Level, r: float, remainder: float) -> None:
        level.r, level.drift = r, r / self.root(remainder) - 1
        level.modified_energy = level.energy + (self.sign * (r * r - self.offset) - remainder)

    def relax(self, r: float, remainder: float, allowance: float) -> float:
        """The value nearest to R(φ) that raises the modified energy by at most `allowance`."""
        root = self.root(remainder)
        if self.sign * (root * root - r * r) > allowance:
            return sqrt(r * r + self.sign * allowance)
        return root

    def damping(self, before: Level, after: Level) -> float:
        """The energy that backward Euler removes by itself, ½ δᵀLδ."""
        twice = (after.phi - before.phi).dot(self.linear(after) - self.linear(before))
        if after.defect is not None:
            twice += self.epsilon2 * (after.w - before.w).dot(after.defect - before.defect)
        return total(self.space.comm, twice)[0] / 2

    def between(self, before: Level, after: Level, time: float) -> Level:
        """The level within a step, on the straight line that the L1 formulas assume."""
        share = (time - before.time) / (after.time - before.time)
        level = Level(time, after.step_size, before.phi, before.w, 0.0)
        books = ("modified_energy", "dissipated_energy", "supplied_energy", "drift")
        for name in ("phi", "w", "mean_height", "r", *books):
            start = getattr(before, name)
            setattr(level, name, start + share * (getattr(after, name) - start))
        self.assess(level, self.space.on_cells(level.phi))
        return level
