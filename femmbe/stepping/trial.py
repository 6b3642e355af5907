"""A step on its way: what goes into its equation, and what comes out."""

from dataclasses import dataclass
from math import isfinite

import numpy as np

from femmbe.stepping.damping import Damping
from femmbe.stepping.level import Level

SINGULAR = 1e-8


@dataclass(slots=True)
class Deposit:
    """δZ. Its mean is kept apart, and its parts are None where they would be zero."""

    rise: float = 0.0
    load: np.ndarray | None = None  # of the flux
    height: np.ndarray | None = None  # the same as a function
    noise: np.ndarray | None = None  # a load


@dataclass(slots=True)
class Terms:
    """What one step adds to the equation, each divided by the mobility."""

    inertia: float  # a₀
    memory: np.ndarray  # B H
    guess: np.ndarray  # the height at which the force is taken, as the cells see it
    remainder: float  # this rank's part of ∫N there
    force: np.ndarray
    deposit: Deposit
    supply: np.ndarray | None = None  # B g, less its mean
    growth: float = 0.0  # of the mean height, by g
    damping: Damping | None = None

    @property
    def rise(self) -> float:
        return self.growth + self.deposit.rise

    def known(self) -> np.ndarray:
        known = self.memory
        for load in (self.deposit.load, self.deposit.noise):
            known = known if load is None else known - self.inertia * load
        for load in (self.supply, self.damping.anchor if self.damping else None):
            known = known if load is None else known - load
        return known


@dataclass(slots=True)
class Increment:
    phi: np.ndarray
    w: np.ndarray
    r: float
    work: float  # of the explicit force on the increment of φ
    pivot: float  # of the Sherman–Morrison formula

    def stretched(self, by: float) -> "Increment":
        return Increment(by * self.phi, by * self.w, by * self.r, by * self.work, self.pivot)


@dataclass(slots=True)
class Trial:
    """A step that is computed but not yet accepted."""

    level: Level
    local: np.ndarray  # its height, as the cells see it
    terms: Terms
    increment: Increment
    mass_increment: np.ndarray
    remembered: np.ndarray  # B (δ - δZ)
    bent: np.ndarray | None  # KB⁻¹K δ, with damping
    products: list[float]  # of the increment with itself and with the two before it
    remainder: float  # ∫N
    allowance: float  # dissipated energy that may still be spent

    @property
    def fault(self) -> str | None:
        level = self.level
        if not isfinite(level.modified_energy + level.drift + level.roughness + level.mean_height):
            return "the film blows up, and is no longer finite (NaN or overflow)"
        if self.increment.pivot < SINGULAR:
            return "the SAV system is singular (raise scheme.c0)"
        return None
