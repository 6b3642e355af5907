"""The history's storage: one distributed PETSc vector for each exponential; see sweep.c."""

from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from femmbe.base.errors import FemmbeError
from femmbe.fractional.history import Vectors
from femmbe.native.library import address, load
from femmbe.parallel.ranks import Comm, together


class SweptVectors(Vectors):
    """Rows that a compiled kernel updates and sums in one pass over memory."""

    def __init__(self, comm: Comm, size: int) -> None:
        super().__init__(size)
        self._table: np.ndarray | None = None
        with together(comm):
            self._sweep = load(Path(__file__).with_name("sweep.c"), sweep="iipppppp").sweep

    def insert(self, index: int) -> None:
        # NumPy's memory has huge pages. A start on a cache line suits the widest loads.
        room = np.zeros(self.size + 8)
        start = -address(room) % 64 // 8
        self.rows.insert(index, room[start : start + self.size])
        self._table = None

    def sweep(
        self, weights: np.ndarray, update: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    ) -> np.ndarray:
        if self._table is None:
            self._table = np.array([address(row) for row in self.rows], dtype=np.uintp)
        # The same arithmetic without an update, so that a resumed run repeats every bit.
        update = update or (np.ones(len(weights)), np.zeros(len(weights)), np.zeros(self.size))
        result = np.empty(self.size)
        arrays = (self._table, weights, *update, result)
        self._sweep(self.size, len(self.rows), *map(address, arrays))
        return result


class PetscVectors(SweptVectors):
    """`vectors` live on the run's communicator, and `rows` are this rank's entries of them.

    All ranks must insert and pop together.
    """

    def __init__(self, comm: Comm, size: int, most: int) -> None:
        super().__init__(comm, size)
        self._comm, self._most = comm, most
        self._sizes = size, comm.allreduce(size)
        self.vectors: list[Any] = []

    def insert(self, index: int) -> None:
        if len(self.rows) >= self._most:
            raise FemmbeError(
                f"the history has filled the memory with {self._most} vectors; "
                'use scheme.history = "fast", or fewer unknowns'
            )
        super().insert(index)
        vector = PETSc.Vec().createWithArray(self.rows[index], self._sizes, comm=self._comm)
        self.vectors.insert(index, vector)

    def pop(self) -> None:
        super().pop()
        self.vectors.pop().destroy()
