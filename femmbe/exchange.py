"""Moving the rows of arrays between ranks, through PETSc's star forests."""

from functools import cache
from math import prod

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from femmbe.parallel import Comm


@cache
def _unit(dtype: np.dtype, width: int) -> MPI.Datatype:
    """PETSc can combine only MPI's predefined types, and rows of them."""
    plain = {"f8": MPI.DOUBLE, "i4": MPI.INT, "i8": MPI.INT64_T}[dtype.str[1:]]
    return plain if width == 1 else plain.Create_contiguous(width).Commit()


class Exchange:
    """Each rank owns the next `owned` rows of an array, and wants the rows of some numbers."""

    def __init__(self, comm: Comm, owned: int, wanted: np.ndarray) -> None:
        self.owned, self.wanted = owned, len(wanted)
        starts = np.cumsum([0, *comm.allgather(owned)])
        ranks = np.searchsorted(starts, wanted, "right") - 1
        places = np.column_stack([ranks, wanted - starts[ranks]]).astype(PETSc.IntType)
        self._forest = PETSc.SF().create(comm)
        self._forest.setGraph(owned, None, places.ravel())

    def fetch(self, owned: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The wanted rows. `out` must be contiguous."""
        owned = np.ascontiguousarray(owned)
        if out is None:
            out = np.empty((self.wanted, *owned.shape[1:]), owned.dtype)
        arguments = _unit(owned.dtype, prod(owned.shape[1:])), owned, out, MPI.REPLACE
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)
        return out

    def send(self, wanted: np.ndarray, into: np.ndarray, how: MPI.Op = MPI.SUM) -> np.ndarray:
        """The reverse: combine values for the wanted rows `into` the contiguous owned ones."""
        wanted = np.ascontiguousarray(wanted, into.dtype)
        arguments = _unit(into.dtype, prod(into.shape[1:])), wanted, into, how
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)
        return into


class Everywhere:
    """All ranks' `part`s of an array, put together in `whole` on each, by one collective call."""

    def __init__(self, comm: Comm, part: np.ndarray) -> None:
        self._part = PETSc.Vec().createWithArray(part, (part.size, None), comm=comm)
        self._scatter, self._whole = PETSc.Scatter.toAll(self._part)
        self.part, self.whole = part, self._whole.array.reshape(-1, *part.shape[1:])

    def gather(self) -> np.ndarray:
        self._scatter.scatter(self._part, self._whole)
        return self.whole

    def add_back(self) -> None:
        """Add every rank's `whole` to the parts."""
        self._scatter.scatter(self._whole, self._part, True, True)
