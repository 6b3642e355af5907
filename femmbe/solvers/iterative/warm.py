"""A first guess from the last solutions, which change little from step to step."""

import numpy as np

from femmbe.parallel.ranks import Comm, total
from femmbe.solvers.iterative.grid import Grid, Shifts

_KEPT = 3


class WarmStart:
    """A solution has rows (x, w). Its image is what the system makes of it; see grid.py."""

    def __init__(self, comm: Comm, grid: Grid) -> None:
        self._comm, self._grid = comm, grid
        self._solutions, self._images = np.zeros((2, _KEPT, grid.size, 2))
        self._shifts: Shifts | None = None

    @property
    def rows(self) -> list[np.ndarray]:
        """x and w of each solution, the newest first."""
        return [row for solution in self._solutions for row in solution.T]

    def restore(self, rows: list[np.ndarray]) -> None:
        for mine, row in zip(self.rows, rows, strict=False):
            mine[:] = row
        self._shifts = None

    def guess(self, shifts: Shifts, load: np.ndarray) -> np.ndarray:
        """The combination with the least residual, which then replaces `load`."""
        if shifts != self._shifts:
            self._shifts = shifts
            for index in range(_KEPT):
                self._find_image(shifts, index)
        images = self._images.reshape(_KEPT, -1)
        products = [a.dot(b) for i, a in enumerate(images) for b in (*images[i:], load.ravel())]
        table = np.zeros((_KEPT, _KEPT + 1))
        table[np.triu_indices(_KEPT, m=_KEPT + 1)] = total(self._comm, *products)
        sizes = np.sqrt(table.diagonal()) + 1e-150
        gram = (table[:, :-1] + np.triu(table[:, :-1], 1).T) / sizes / sizes[:, None]
        shares = np.linalg.lstsq(gram, table[:, -1] / sizes, 1e-14)[0] / sizes
        load -= shares.dot(images).reshape(load.shape)
        return shares.dot(self._solutions.reshape(_KEPT, -1)).reshape(load.shape)

    def push(self, shifts: Shifts, solution: np.ndarray) -> np.ndarray:
        """Keep a solution, and return the left sides that it gives."""
        for array in (self._solutions, self._images):
            for index in range(_KEPT - 1, 0, -1):
                array[index] = array[index - 1]
        self._solutions[0] = solution
        return self._find_image(shifts, 0)

    def _find_image(self, shifts: Shifts, index: int) -> np.ndarray:
        scaled = self._solutions[index].copy()
        scaled[:, 1] /= shifts.t
        return self._grid.multiply(shifts, scaled, self._images[index])
