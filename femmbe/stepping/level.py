"""The film at one time level."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(slots=True)
class Level:
    """Checkpoints store these fields by name. A level is not changed once its step is accepted."""

    time: float
    step_size: float
    phi: np.ndarray = field(repr=False)  # less its mean, which is kept apart
    w: np.ndarray = field(repr=False)  # -Δφ
    mean_height: float
    r: float = 0.0
    energy: float = 0.0
    modified_energy: float = 0.0
    dissipated_energy: float = 0.0
    supplied_energy: float = 0.0
    drift: float = 0.0
    roughness: float = 0.0
    rms_slope: float = 0.0
    max_slope: float = 0.0
    skewness: float = 0.0
    leak: float = 0.0  # the measured mean of `phi`, which is round-off while mass is conserved
    linear: np.ndarray | None = field(default=None, repr=False)  # Lφ, once it is needed

    def numbers(self) -> dict[str, Any]:
        names = [name for name in self.__slots__ if name not in ("phi", "w", "linear")]
        return {name: getattr(self, name) for name in names}
