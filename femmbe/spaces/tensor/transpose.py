"""Moving an array between ranks that hold runs of its rows, and ranks that hold its columns."""

from collections.abc import Sequence
from math import prod

from mpi4py import MPI

import numpy as np

from femmbe.parallel.ranks import Comm


class Transpose:
    """Each rank has one of the `rows` and of the `columns`. Each run of rows starts with the last
    row of the run before. An entry is an array of the shape `depth`.

    A rank copies its own block by itself, which is several times quicker than MPI is at that.
    """

    def __init__(
        self, comm: Comm, rows: Sequence[slice], columns: Sequence[slice], depth: Sequence[int]
    ) -> None:
        self._comm, self._rows, self._columns, self._depth = comm, rows, columns, depth
        heights, widths = (np.array([own.stop - own.start for own in s]) for s in (rows, columns))
        self._height, self._width = int(heights[comm.rank]), int(widths[comm.rank])
        others = prod(depth) * (np.arange(comm.size) != comm.rank)
        # The counts of numbers in each other rank's block of these rows, and of these columns.
        self._of_rows = _packed(self._height * widths * others)
        self._of_columns = _packed(heights * self._width * others)
        self._in_columns = np.array([own.start for own in rows]) * self._width * prod(depth)
        self._length = max(own.stop for own in rows)

    def to_rows(self, columns: np.ndarray) -> np.ndarray:
        rank, (counts, places) = self._comm.rank, self._of_rows
        packed = np.empty(counts[-1] + places[-1], columns.dtype)
        unit = MPI.DOUBLE if columns.dtype == float else MPI.FLOAT
        sent = [columns, self._of_columns[0], self._in_columns, unit]
        self._comm.Alltoallv(sent, [packed, self._of_rows])
        rows = np.empty((self._height, self._columns[-1].stop, *self._depth), columns.dtype)
        rows[:, self._columns[rank]] = columns[self._rows[rank]]
        for own, count, at in zip(self._columns, counts, places, strict=True):
            if count:
                rows[:, own] = packed[at : at + count].reshape(self._height, -1, *self._depth)
        return rows

    def to_columns(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of `to_rows`, so it sums a row that two ranks have."""
        rank, sides = self._comm.rank, (self._of_rows, self._of_columns)
        packed, received = (np.empty(own[-1] + at[-1], rows.dtype) for own, at in sides)
        for own, count, at in zip(self._columns, *self._of_rows, strict=True):
            if count:
                packed[at : at + count].reshape(self._height, -1, *self._depth)[:] = rows[:, own]
        self._comm.Alltoallv([packed, self._of_rows], [received, self._of_columns])
        columns = np.empty((self._length, self._width, *self._depth), rows.dtype)
        columns[0] = 0
        for other, (own, count, at) in enumerate(zip(self._rows, *self._of_columns, strict=True)):
            block = rows[:, self._columns[rank]] if other == rank else received[at : at + count]
            if block.size:
                block = block.reshape(columns[own].shape)
                columns[own.start] += block[0]
                columns[own.start + 1 : own.stop] = block[1:]
        return columns


def _packed(counts: np.ndarray) -> tuple[list[int], list[int]]:
    """These, and where each starts."""
    return counts.tolist(), (counts.cumsum() - counts).tolist()
