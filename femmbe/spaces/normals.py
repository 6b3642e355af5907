"""Random numbers from a counter, so that no partition or order of drawing matters."""

from pathlib import Path

import numpy as np

from femmbe.domain.mesh import scramble
from femmbe.native.library import load
from femmbe.parallel.ranks import Comm, together


class Normals:
    """A standard normal number for each of some distinct integers."""

    def __init__(self, comm: Comm, names: np.ndarray) -> None:
        self._names = scramble(names)
        with together(comm):
            self._normals = load(Path(__file__).with_name("normals.c")).normals

    def draw(self, salt: int) -> np.ndarray:
        out = np.empty(self._names.shape)
        self._normals(out.size, self._names, salt, out)
        return out
