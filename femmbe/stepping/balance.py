"""The energy balance, and the relaxation of r that it leaves room for; see docs/method.md."""

from math import sqrt
from typing import NamedTuple

from femmbe.stepping.energy import Energy
from femmbe.stepping.equation import Equation, Increment
from femmbe.stepping.level import Level
from femmbe.stepping.settings import Settings
from femmbe.stepping.terms.term import Work

_SPENDABLE = 0.9  # of the irreversible dissipation; the rest covers the fast history's error


class Account(NamedTuple):
    """Where a run stands after a step."""

    r: float
    dissipated: float
    supplied: float
    allowance: float  # dissipated energy that may still be spent
    overdrawn: bool  # the damping has given more energy than the law allows


class EnergyBalance:
    def __init__(self, energy: Energy, settings: Settings, has_memory: bool) -> None:
        self._energy, self._settings, self._has_memory = energy, settings, has_memory
        self.allowance = 0.0

    def account(
        self, equation: Equation, step: Increment, new: Level, remainder: float, work: Work
    ) -> Account:
        """`remainder` is ∫N at the new level."""
        old, energy = equation.old, self._energy
        dissipated = old.dissipated_energy + work.dissipated + work.damped
        allowance = _SPENDABLE * work.irreversible + work.damped
        # Without a memory nothing is saved up, so the energy falls in every step.
        if self._has_memory:
            rejectable = self._settings.may_reject
            allowance = dissipated / 2 if rejectable else self.allowance + allowance
        overdrawn = allowance < 0
        r, numerical = self._of_method(equation, step, new, remainder)
        dissipated += numerical
        if self._settings.relax:
            allowance = max(allowance, 0.0)
            relaxed = self._relaxed(r, energy.root(remainder), allowance)
            # The round-off of r² can exceed all that a nearly flat film has dissipated.
            spent = min(energy.sign * (relaxed * relaxed - r * r), allowance)
            r, dissipated, allowance = relaxed, dissipated - spent, allowance - spent
        return Account(r, dissipated, old.supplied_energy + work.supplied, allowance, overdrawn)

    def _of_method(
        self, equation: Equation, step: Increment, new: Level, remainder: float
    ) -> tuple[float, float]:
        """The new r, and the energy that a method of first order removes by itself."""
        energy, method, old = self._energy, equation.method, equation.old
        if method.theta < 1:
            return old.r + step.r, 0.0
        linear = energy.of_increment(old, new)
        if method.uses_r:
            return old.r + step.r, linear + energy.sign * step.r**2
        change = remainder - energy.remainder(equation.guess)
        return energy.root(remainder), linear + step.work - change

    def _relaxed(self, r: float, root: float, allowance: float) -> float:
        """The value nearest to R(φ) that raises the modified energy by at most `allowance`."""
        sign = self._energy.sign
        if sign * (root * root - r * r) > allowance:
            return sqrt(r * r + sign * allowance)
        return root
