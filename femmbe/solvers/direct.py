"""A sparse direct solver that is made for many solves; see ldl.c.

Each rank eliminates its own inner unknowns. The unknowns on the borders between ranks form one
dense block that every rank holds, so a solve needs a single reduction.
"""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from femmbe.native.library import address, load
from femmbe.parallel import together

_SIGNATURES = {
    "analyse": "iipppppp",
    "group": "iippp",
    "lay_out": "iipppppppppp",
    "factor": "pppiiddpp",
    "forward": "ppiiddpp",
    "backward": "ppiddpp",
    "pack": "ippp",
    "unpack": "ipdpp",
}


class Direct:
    """The structure that the factors of all step sizes share.

    `borrowed` are the unknowns of this rank's cells that other ranks own.
    """

    def __init__(self, mass: Any, stiffness: Any, borrowed: np.ndarray) -> None:
        self.comm = mass.comm.tompi4py()
        with together(self.comm):
            self.library = load(Path(__file__).with_name("ldl.c").read_text(), **_SIGNATURES)
        start, columns, b = mass.getValuesCSR()
        k = stiffness.getValuesCSR()[2]
        rows = np.repeat(np.arange(len(start) - 1, dtype=np.int32), np.diff(start))
        shared = np.unique(np.concatenate(self.comm.allgather(borrowed)))
        own, columns, self.inner, size = self._order(mass, columns, shared)
        # Of two mirrored entries, take the one in the row that is eliminated first.
        kept = np.flatnonzero(columns >= own[rows])
        kept = kept[np.argsort(columns[kept], kind="stable")]
        self.entries = np.column_stack([k[kept], b[kept]])
        lower = np.searchsorted(columns[kept], np.arange(size + 1))
        self.label = self._lay_out(size, lower, own[rows[kept]])[own]
        self.work = np.zeros((size, 4))
        self.spare: list[np.ndarray] = []  # fresh memory costs a third of a factorisation
        self.bytes_each = self.comm.allreduce(16.0 * self.panels[-1, 2])

    def _order(
        self, matrix: Any, columns: np.ndarray, shared: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, int, int]:
        """Number the inner unknowns by nested dissection, and then all ranks' shared ones.

        Returns the numbers of this rank's unknowns and of the columns, and both counts.
        """
        low, high = matrix.getOwnershipRange()
        inner = np.setdiff1d(np.arange(high - low), shared - low).astype(PETSc.IntType)
        if len(inner):
            chosen = PETSc.IS().createGeneral(inner, PETSc.COMM_SELF)
            block = matrix.getDiagonalBlock().createSubMatrix(chosen, chosen)
            method = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
            inner = inner[block.getOrdering(method)[0].array]
            block.destroy()
        own = (len(inner) + np.searchsorted(shared, np.arange(low, high))).astype(np.int32)
        own[inner] = np.arange(len(inner))
        numbers = np.full(len(columns), -1, dtype=np.int32)  # -1: another rank's inner unknown
        mine = (low <= columns) & (columns < high)
        numbers[mine] = own[columns[mine] - low]
        theirs = np.flatnonzero(~mine)
        theirs = theirs[np.isin(columns[theirs], shared)]
        numbers[theirs] = len(inner) + np.searchsorted(shared, columns[theirs])
        return own, numbers, len(inner), len(inner) + len(shared)

    def _lay_out(self, size: int, start: np.ndarray, column: np.ndarray) -> np.ndarray:
        def call(name: str, *arrays: np.ndarray) -> None:
            getattr(self.library, name)(size, self.inner, *map(address, arrays))

        parent, count, label, work, self.owner = np.zeros((5, size), dtype=np.int32)
        call("analyse", start, column, parent, count, label, work)
        order = np.argsort(label)
        call("group", np.append(label, np.int32(size))[parent[order]], count[order], self.owner)
        widths = np.bincount(self.owner)
        heights = count[order][np.cumsum(widths) - 1]
        sizes = np.column_stack([widths, heights, widths * (widths + heights)])
        self.panels = np.vstack([[0, 0, 0], sizes.cumsum(axis=0)])
        self.first_shared = int(np.searchsorted(self.panels[:, 0], self.inner))
        self.below = np.zeros(self.panels[-1, 1] + 1, dtype=np.int32)
        self.place = np.zeros(len(column), dtype=np.int64)
        layout = (self.owner, self.panels, self.panels[:, 1].copy(), work, self.below, self.place)
        call("lay_out", start, column, parent, label, *layout)
        return label

    def share(self, array: np.ndarray) -> None:
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, array)

    def factor(self, s: float, p: float) -> "DirectFactor":
        return DirectFactor(self, s, p)


class DirectFactor:
    def __init__(self, plan: Direct, s: float, p: float) -> None:
        self._plan, self._s = plan, s
        self._values = plan.spare.pop() if plan.spare else np.empty((plan.panels[-1, 2], 2))
        self._values.fill(0)
        self._values[plan.place] = plan.entries
        self._layout = address(plan.panels), address(plan.below)
        self._numbers = s, p, address(self._values)
        scratch = np.zeros(len(plan.work), dtype=np.int64)
        structure, middle = (*self._layout, address(plan.owner)), plan.first_shared
        plan.library.factor(*structure, 0, middle, *self._numbers, address(scratch))
        plan.share(self._values[plan.panels[middle, 2] :])
        plan.library.factor(
            *structure, middle, len(plan.panels) - 1, *self._numbers, address(scratch)
        )

    def solve(self, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        plan, c = self._plan, self._plan.library
        size, label, work = len(plan.label), address(plan.label), address(plan.work)
        middle, end = plan.first_shared, len(plan.panels) - 1
        plan.work[plan.inner :] = 0
        c.pack(size, label, address(loads), work)
        c.forward(*self._layout, 0, middle, *self._numbers, work)
        plan.share(plan.work[plan.inner :])
        c.forward(*self._layout, middle, end, *self._numbers, work)
        c.backward(*self._layout, end, *self._numbers, work)
        result = np.empty((2, 2, size))
        c.unpack(size, label, self._s, work, address(result))
        return result[0], result[1]

    def release(self) -> None:
        self._plan.spare.append(self._values)
