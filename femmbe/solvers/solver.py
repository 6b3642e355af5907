"""What every solver of the mixed system does.

For two loads f, it finds x and w with K w + s K x + p B x = f and K x - B w = g, where g is zero
unless an earlier solve was inexact. spaces/lagrange/forms.py has the same in UFL.
"""

from typing import NamedTuple, Protocol

import numpy as np


class Solution(NamedTuple):
    """Each array has a row for each load."""

    x: np.ndarray
    w: np.ndarray
    # Of an inexact solve, the left sides of both equations: [load, unknown, equation].
    reached: np.ndarray | None = None


class LinearSolver(Protocol):
    """All ranks call together."""

    guesses: list[np.ndarray]  # what it remembers of past solves, for checkpoints

    @property
    def factorisations(self) -> int: ...

    def solve(self, s: float, p: float, loads: np.ndarray, g: np.ndarray | None) -> Solution:
        """`g` belongs to the first load."""

    def defect(self, x: np.ndarray, w: np.ndarray) -> np.ndarray | None:
        """K x - B w, or None if the solver is exact."""
