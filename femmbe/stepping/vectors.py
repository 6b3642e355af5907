"""The history's storage: one PETSc vector for each exponential, swept by a compiled kernel."""

from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from femmbe.errors import FemmbeError
from femmbe.fractional.history import Vectors
from femmbe.native.library import address, load
from femmbe.parallel import Comm, together


class PetscVectors(Vectors):
    """`rows` are views of the vectors. Each holds this rank's entries, as none are exchanged."""

    def __init__(self, comm: Comm, size: int, most: int) -> None:
        super().__init__(size)
        self._most = most
        self._vectors: list[Any] = []
        self._table: np.ndarray | None = None
        with together(comm):
            source = Path(__file__).with_name("sweep.c").read_text()
            self._sweep = load(source, sweep="iipppppp").sweep

    def insert(self, index: int) -> None:
        if len(self.rows) >= self._most:
            raise FemmbeError(
                f"the history has filled the memory with {self._most} vectors; "
                'use scheme.history = "fast", or fewer unknowns'
            )
        # NumPy's memory has huge pages. A start on a cache line suits the widest loads.
        room = np.zeros(self.size + 8)
        start = -address(room) % 64 // 8
        vector = PETSc.Vec().createWithArray(room[start : start + self.size], comm=PETSc.COMM_SELF)
        self._vectors.insert(index, vector)
        self.rows.insert(index, vector.array)
        self._table = None

    def pop(self) -> None:
        self.rows.pop()
        self._vectors.pop()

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
