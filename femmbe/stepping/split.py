"""The β that the film's slopes call for. With less, steps would be as short as explicit ones."""

import numpy as np

from femmbe.parallel.ranks import total
from femmbe.stepping.energy import Energy
from femmbe.stepping.level import Level


class Split:
    """Doubles β while F's curvature c is above it over too much of the film, and halves it after.

    Where c exceeds β in a patch smaller than ε, the term ε²Δ² holds the step stable by itself. So
    the slope that is singular at a corner does not count. `patches` are allowed for.
    """

    def __init__(self, energy: Energy, dimension: int, patches: float) -> None:
        self._energy, self._power = energy, dimension / 2
        self._bound = energy.epsilon2**self._power * max(patches, 1)
        self.trust = 1.0  # the share of that bound which is used; less after a zigzag

    def wanted(self, level: Level, local: np.ndarray) -> float:
        potential, space, beta = self._energy.potential, self._energy.space, self._energy.beta
        # It returns only while time advances, or else the same zigzag would come again and again.
        pace = min(50 * level.step_size / level.time, 1.0) if level.time else 0.0
        self.trust = min((1 + 0.005 * pace) * self.trust, 1.0)
        steepest = potential.curvature(level.max_slope)
        if not beta or (beta == potential.beta and steepest <= 1.2 * beta):
            return beta
        measure, integral = np.reshape(
            total(space.comm, *space.steepness(local).T.ravel()), (2, -1)
        )
        some = measure > 0
        measure, curvature = (
            measure[some],
            potential.curvature(np.sqrt(integral[some] / measure[some])),
        )

        def excess(beta: float) -> float:
            above = measure @ np.maximum(curvature - beta, 0) ** self._power
            return above / (self.trust * self._bound)

        while 1.2 * beta < steepest and excess(beta) > 1:
            beta *= 2
        while beta > potential.beta and excess(beta / 2) < 0.5:
            beta /= 2
        return beta
