"""Raising β and the damping, where the explicit force would otherwise need very short steps."""

import numpy as np

from femmbe.parallel.ranks import total
from femmbe.stepping.span import Variant
from femmbe.stepping.step import Stepper, Trial
from femmbe.stepping.terms.damping import Damping

_RINGING = 40, 10  # steps of zigzag that call for damping, and then for a larger β
_ZIGZAG = 1.7  # the quadratic's gap over the linear one, which is 2 for a pure zigzag
_FELT = 0.02  # an error, in tolerances, that holds the steps back


class Stabiliser:
    """Doubles β while F's curvature c is above it over too much of the film, and halves it after.

    Where c exceeds β in a patch smaller than ε, the term ε²Δ² holds the step stable by itself. So
    the slope that is singular at a corner does not count.
    """

    def __init__(self, stepper: Stepper, damping: Damping, dimension: int) -> None:
        self._stepper, self._damping, self._power = stepper, damping, dimension / 2
        self._bound = stepper.energy.epsilon2**self._power * max(stepper.settings.corners, 1)
        self.share = 1.0  # of that bound which is used; less after a zigzag
        self.ringing, self.alternating = 0, False

    def prepare(self, variant: Variant | None) -> None:
        stepper, energy = self._stepper, self._stepper.energy
        if variant or stepper.settings.relax:
            beta = variant.beta if variant else self._wanted()
            if beta != energy.beta:
                stepper.level = energy.resplit(stepper.level, stepper.predictor.local, beta)
                self._damping.engaged = True
        # A raised β is an inertia, whose slow oscillations the quadratic would pump up.
        is_raised = energy.beta != energy.potential.beta
        stepper.predictor.may_bend = stepper.settings.quadratic and not is_raised
        if variant:
            self._damping.engaged, stepper.predictor.quadratic = variant.damped, variant.quadratic

    def variant(self, trial: Trial) -> Variant:
        damped = any(c.matrix.biharmonic for c in trial.equation.contributions)
        return Variant(self._stepper.energy.beta, damped, self._stepper.predictor.quadratic)

    def watch(self, trial: Trial, error: float) -> None:
        """Answer a zigzag: by damping, and if that is not enough, by a larger β."""
        self.ringing = self.ringing + 1 if self.alternating and error > _FELT else 0
        self.alternating = trial.gaps.quadratic > _ZIGZAG * trial.gaps.linear
        if self.ringing >= _RINGING[self._damping.engaged]:
            if self._damping.engaged:
                self.share = max(self.share / 2, 1e-12)
            self.ringing, self._damping.engaged = 0, True

    def _wanted(self) -> float:
        level, energy = self._stepper.level, self._stepper.energy
        potential, space, beta = energy.potential, energy.space, energy.beta
        # It returns only while time advances, or else the same zigzag would come again and again.
        pace = min(50 * level.step_size / level.time, 1.0) if level.time else 0.0
        self.share = min((1 + 0.005 * pace) * self.share, 1.0)
        steepest = potential.curvature(level.max_slope)
        if not beta or (beta == potential.beta and steepest <= 1.2 * beta):
            return beta
        bins = space.steepness(self._stepper.predictor.local)
        measure, integral = np.reshape(total(space.comm, *bins.T.ravel()), (2, -1))
        some = measure > 0
        curvature = potential.curvature(np.sqrt(integral[some] / measure[some]))

        def excess(beta: float) -> float:
            above = measure[some] @ np.maximum(curvature - beta, 0) ** self._power
            return above / (self.share * self._bound)

        while 1.2 * beta < steepest and excess(beta) > 1:
            beta *= 2
        while beta > potential.beta and excess(beta / 2) < 0.5:
            beta /= 2
        return beta
