"""The steps of one run again, so that a neighbouring run differs from it smoothly."""

from math import inf

import numpy as np

from femmbe.base.errors import FemmbeError
from femmbe.stepping.controllers import Controller, Counts
from femmbe.stepping.methods import BACKWARD_EULER
from femmbe.stepping.step import Stepper
from femmbe.stepping.trial import Trial


class Replay(Controller[Counts]):
    """Of the `choices` of an adaptive controller."""

    def __init__(self, choices: np.ndarray) -> None:
        self._steps, self.state = choices.tolist(), Counts()

    def _reach(self, stepper: Stepper) -> float:
        return self._steps[self.state.steps][1] if self.state.steps < len(self._steps) else inf

    def _choose(self, stepper: Stepper) -> Trial:
        if self.state.steps == len(self._steps):
            raise FemmbeError("the run needs more steps than the one that it follows")
        tau, time, beta, damped, quadratic = self._steps[self.state.steps]
        if beta != stepper.energy.beta:
            stepper.level = stepper.energy.resplit(stepper.level, stepper.predictor.local, beta)
        stepper.damper.engaged, stepper.predictor.quadratic = bool(damped), bool(quadratic)
        is_first = not self.state.steps and stepper.settings.method.uses_r
        return stepper.attempt(tau, time, BACKWARD_EULER if is_first else None)
