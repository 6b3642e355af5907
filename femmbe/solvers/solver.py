"""What every solver of the mixed system does.

For two loads f, it finds x and w with K w + s K x + p B x = f and K x - B w = g, where g is zero
unless an earlier solve was inexact. spaces/lagrange/forms.py has the same in UFL.
"""

from typing import NamedTuple, Protocol

import numpy as np

type Loads = tuple[np.ndarray, np.ndarray]


class Matrix(NamedTuple):
    """mass·G + stiffness·GT + biharmonic·GT², with T = B⁻¹K.

    To a solver G is B. To a step it is the matrix of its flow's inner product.
    """

    mass: float = 0.0
    stiffness: float = 0.0
    biharmonic: float = 0.0

    def plus(self, other: "Matrix", times: float = 1.0) -> "Matrix":
        (a, b, c), (x, y, z) = self, other
        return Matrix(a + times * x, b + times * y, c + times * z)

    def times(self, factor: float) -> "Matrix":
        return Matrix(factor * self.mass, factor * self.stiffness, factor * self.biharmonic)

    def at(self, wave: float) -> float:
        """Over G, for a mode with k² = `wave`."""
        return self.mass + wave * (self.stiffness + wave * self.biharmonic)

    @property
    def leading(self) -> float:
        return self.biharmonic or self.stiffness

    @property
    def shifts(self) -> tuple[float, float]:
        """s and p of the system that is this matrix over `biharmonic`."""
        return self.stiffness / self.biharmonic, self.mass / self.biharmonic


class Solution(NamedTuple):
    """Each array has a row for each load."""

    x: np.ndarray
    w: np.ndarray | None  # None where B is the identity, so that it is Kx to round-off
    # Of an inexact solve, the left sides of both equations: [load, unknown, equation].
    reached: np.ndarray | None = None


class LinearSolver(Protocol):
    """All ranks call together."""

    guesses: list[np.ndarray]  # what it remembers of past solves, for checkpoints

    @property
    def factorisations(self) -> int: ...

    def solve(self, s: float, p: float, loads: Loads, g: np.ndarray | None) -> Solution:
        """`g` belongs to the first load."""

    def invert(self, matrix: Matrix, load: np.ndarray) -> Solution:
        """Roughly matrix⁻¹ load, for a preconditioner. `reached` has the load's scale."""

    def poisson(self, load: np.ndarray, least: float) -> np.ndarray:
        """K⁺ load, up to a constant. `least` is far below K's first eigenvalue over B."""

    def defect(self, x: np.ndarray, w: np.ndarray) -> np.ndarray | None:
        """K x - B w, or None if the solver is exact."""
