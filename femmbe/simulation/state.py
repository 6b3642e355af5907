"""The film at one time, as users see it."""

from math import pi
from typing import Any

import numpy as np

from femmbe.output.series import COLUMNS
from femmbe.spaces.space import Space
from femmbe.stepping.level import Level


class State:
    """One row of the series, with its fields. It stays valid after the run has moved on.

    Each column of series.csv is an attribute, the same on all ranks. `requested` is true at t = 0,
    at the output times and at the end. Under MPI, all ranks must ask for a field together.
    """

    def __init__(self, space: Space, level: Level, time: float, requested: bool) -> None:
        self._space, self._level = space, level
        self.time, self.requested = time, requested
        self.step_size, self.mean_height = level.step_size, level.mean_height + level.residual_mean
        self.energy, self.modified_energy = level.energy, level.modified_energy
        self.dissipated_energy = level.dissipated_energy
        self.supplied_energy, self.drift = level.supplied_energy, level.drift
        self.roughness, self.skewness = level.roughness, level.skewness
        self.rms_slope, self.max_slope = level.rms_slope, level.max_slope
        # The wavelength of the one mode that would have this roughness and slope.
        self.mound_size = 2 * pi * level.roughness / level.rms_slope if level.rms_slope else 0.0

    def __repr__(self) -> str:
        return f"State({', '.join(f'{name}={getattr(self, name):g}' for name in COLUMNS[:6])})"

    @property
    def points(self) -> np.ndarray:
        """The nodes that this rank holds, with shape (3, n). On a small box each holds them all."""
        return self._space.nodal(self._level.phi)[0].copy()

    @property
    def height(self) -> np.ndarray:
        """φ at `points`."""
        return self._space.nodal(self._level.phi, lifted=True)[1] + self._level.mean_height

    @property
    def laplacian(self) -> np.ndarray:
        """Δφ at `points`."""
        return -self._space.nodal(self._level.w)[1]

    def function(self) -> Any:
        """φ as a DOLFINx function; on your own mesh, if you gave one."""
        function = self._space.function(self._level.phi)
        function.x.array[:] += self._level.mean_height
        return function


def picture(state: State) -> dict[str, np.ndarray]:
    """This rank's slice of the fields of a frame."""
    space, level = state._space, state._level
    phi, w = space.picture(level.phi, lifted=True), space.picture(level.w)
    return {"phi": phi + level.mean_height, "laplacian": -w}
