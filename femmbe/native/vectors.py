"""Sums and inner products of several vectors, without NumPy's temporaries; see vectors.c."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from femmbe.native.library import load


class Algebra:
    """Arrays must be contiguous, and of one size."""

    def __init__(self) -> None:
        self._kernel = load(Path(__file__).with_name("vectors.c"))

    def combine(self, weights: Sequence[float], vectors: Sequence[np.ndarray]) -> np.ndarray:
        """Σ weights[j] vectors[j]."""
        self._kernel.combine(weights, vectors, out := np.empty(vectors[0].shape))
        return out

    def dots(self, *pairs: np.ndarray) -> tuple[float, ...]:
        """Of the first two vectors, the next two, and so on; on this rank alone."""
        return self._kernel.dots(pairs)
