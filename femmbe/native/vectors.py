"""Sums and inner products of several vectors, without NumPy's temporaries; see vectors.c."""

from collections.abc import Sequence
from math import prod
from pathlib import Path

import numpy as np

from femmbe.native.library import Real, load

_LINE = 64  # bytes of a cache line


def aligned_zeros(shape: tuple[int, ...], real: Real = np.float64) -> np.ndarray:
    """They start on a cache line, which suits the widest loads."""
    room = np.zeros(prod(shape) + _LINE, real)
    return room[-room.ctypes.data % _LINE // room.itemsize :][: prod(shape)].reshape(shape)


class Algebra:
    """Arrays must be contiguous, and of one size and precision."""

    def __init__(self, real: Real = np.float64) -> None:
        self._kernel, self._real = load(Path(__file__).with_name("vectors.c"), real=real), real

    def combine(self, weights: Sequence[float], vectors: Sequence[np.ndarray]) -> np.ndarray:
        """Σ weights[j] vectors[j]."""
        self._kernel.combine(weights, vectors, out := np.empty(vectors[0].shape, self._real))
        return out

    def dots(self, *pairs: np.ndarray) -> tuple[float, ...]:
        """Of the first two vectors, the next two, and so on; on this rank alone."""
        return self._kernel.dots(pairs)
