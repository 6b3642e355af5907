"""The solver of a space in which B is the identity and K is diagonal."""

from functools import lru_cache

import numpy as np

from femmbe.solvers.solver import Solution


class Diagonal:
    """A `LinearSolver`."""

    factorisations = 0

    def __init__(self, eigenvalues: np.ndarray) -> None:
        self._eigenvalues = eigenvalues
        self._inverse = lru_cache(4)(lambda s, p: 1 / (eigenvalues * (eigenvalues + s) + p))
        self.guesses: list[np.ndarray] = []

    def solve(self, s: float, p: float, loads: np.ndarray, g: np.ndarray | None) -> Solution:
        x = loads * self._inverse(s, p)
        return Solution(x, x * self._eigenvalues)

    def defect(self, x: np.ndarray, w: np.ndarray) -> None:
        return None
