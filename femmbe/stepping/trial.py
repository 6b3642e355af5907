"""A step on its way: what goes into its equation, and what comes out."""

from dataclasses import dataclass
from math import isfinite

import numpy as np

from femmbe.stepping.damping import Damping
from femmbe.stepping.level import Level

SINGULAR = 1e-8


@dataclass(slots=True)
class Terms:
    """What one step adds to the equation, each divided by the mobility."""

    inertia: float  # a₀
    memory: np.ndarray  # B H
    supply: np.ndarray | None  # B g, less its mean
    rise: float  # of the mean height
    guess: np.ndarray  # the height at which the force is taken, as the cells see it
    damping: Damping | None = None

    def known(self) -> np.ndarray:
        known = self.memory if self.supply is None else self.memory - self.supply
        anchor = self.damping.anchor if self.damping else None
        return known if anchor is None else known - anchor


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
    bent: np.ndarray | None  # KB⁻¹K δ, with damping
    products: list[float]  # of the increment with itself and with the two before it
    remainder: float  # ∫N
    allowance: float  # dissipated energy that may still be spent

    @property
    def fault(self) -> str | None:
        level = self.level
        if not isfinite(level.modified_energy + level.drift + level.roughness + level.mean_height):
            return "the film is no longer finite (NaN or overflow)"
        if self.increment.pivot < SINGULAR:
            return "the SAV system is singular (raise scheme.c0)"
        return None
