"""The time schemes. Each keeps its own books: what it dissipates beside the derivative, and r."""

from typing import Protocol

import numpy as np

from femmbe.fractional.kernel import Formula
from femmbe.stepping.energy import Energy
from femmbe.stepping.level import Level
from femmbe.stepping.predictor import Predictor
from femmbe.stepping.trial import Trial


class Method(Protocol):
    formula: Formula
    theta: float  # where in the step the linear terms are taken
    uses_r: bool

    def guess(self, predictor: Predictor, tau: float) -> np.ndarray:
        """The height at which the force is taken."""

    def settle(self, energy: Energy, old: Level, trial: Trial) -> float:
        """Add to the trial's dissipated energy, and return its r."""


class CrankNicolson(Method):
    formula, theta, uses_r = "L1+", 0.5, True

    def guess(self, predictor: Predictor, tau: float) -> np.ndarray:
        return predictor.midpoint(tau)

    def settle(self, energy: Energy, old: Level, trial: Trial) -> float:
        return old.r + trial.increment.r


class BackwardEuler(Method):
    formula, theta, uses_r = "L1", 1.0, True

    def guess(self, predictor: Predictor, tau: float) -> np.ndarray:
        return predictor.local

    def settle(self, energy: Energy, old: Level, trial: Trial) -> float:
        change = trial.increment.r
        trial.level.dissipated_energy += energy.damping(old, trial.level)
        trial.level.dissipated_energy += energy.sign * change * change
        return old.r + change


class Stabilised(BackwardEuler):
    uses_r = False

    def settle(self, energy: Energy, old: Level, trial: Trial) -> float:
        change = trial.remainder - energy.remainder(trial.terms.guess)
        trial.level.dissipated_energy += energy.damping(old, trial.level)
        trial.level.dissipated_energy += trial.increment.work - change
        return energy.root(trial.remainder)


BACKWARD_EULER = BackwardEuler()
METHODS: dict[str, Method] = {
    "crank-nicolson": CrankNicolson(),
    "backward-euler": BACKWARD_EULER,
    "stabilised": Stabilised(),
}
