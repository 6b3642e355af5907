"""The history's storage: one distributed PETSc vector for each step or exponential."""

from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from femmbe.base.errors import FemmbeError
from femmbe.fractional.history import Update, Vectors
from femmbe.native.library import address, load
from femmbe.parallel.ranks import Comm, together


class PetscVectors(Vectors):
    """`vectors` live on the run's communicator, and `rows` are this rank's entries of them.

    All ranks must call together. There is memory for at most `most` vectors.
    """

    def __init__(self, comm: Comm, size: int, most: int) -> None:
        super().__init__(size)
        self._comm, self._most = comm, most
        self._sizes = size, comm.allreduce(size)
        self.vectors: list[Any] = []

    def _wrap(self, row: np.ndarray) -> Any:
        return PETSc.Vec().createWithArray(row, self._sizes, comm=self._comm)

    def insert(self, index: int) -> None:
        if len(self.rows) >= self._most:
            raise FemmbeError(
                f"the history has filled the memory with {self._most} vectors; "
                'use scheme.history = "fast", or fewer unknowns'
            )
        # NumPy's memory has huge pages. A start on a cache line suits the widest loads.
        room = np.zeros(self.size + 8)
        start = -address(room) % 64 // 8
        self.rows.insert(index, room[start : start + self.size])
        self.vectors.insert(index, self._wrap(self.rows[index]))

    def pop(self) -> None:
        super().pop()
        self.vectors.pop().destroy()

    def sweep(self, weights: np.ndarray, update: Update | None = None) -> np.ndarray:
        result = np.zeros(self.size)
        if update:
            increment = self._wrap(update.increment)
            for vector, decay, gain in zip(self.vectors, update.decay, update.gain, strict=True):
                vector.axpby(gain, decay, increment)
            increment.destroy()
        if self.vectors:
            total = self._wrap(result)
            total.maxpy(weights, self.vectors)
            total.destroy()
        return result


class FusedVectors(PetscVectors):
    """The same, updated and summed in one pass over memory where PETSc takes two; see sweep.c."""

    def __init__(self, comm: Comm, size: int, most: int) -> None:
        super().__init__(comm, size, most)
        self._table = np.zeros(0, np.uintp)
        with together(comm):
            self._sweep = load(Path(__file__).with_name("sweep.c"), sweep="iipppppp").sweep

    def insert(self, index: int) -> None:
        super().insert(index)
        self._table = np.array([address(row) for row in self.rows], dtype=np.uintp)

    def sweep(self, weights: np.ndarray, update: Update | None = None) -> np.ndarray:
        # The same arithmetic without an update, so that a resumed run repeats every bit.
        count, result = len(weights), np.empty(self.size)
        update = update or Update(np.ones(count), np.zeros(count), np.zeros(self.size))
        self._sweep(self.size, count, *map(address, (self._table, weights, *update, result)))
        return result
