"""The mixed system on one level of the multigrid hierarchy; see grid.c.

An array has a row (x, w/t) for each unknown, and the second equation is multiplied by t. That keeps
the system symmetric, and gives both columns the same units, so that one norm measures them.
"""

from math import sqrt
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from femmbe.native.library import load
from femmbe.parallel.exchange import Exchange
from femmbe.parallel.ranks import Comm, together

_RUN = 2


class Shifts(NamedTuple):
    """The system splits into K + tB and K + (p/t)B; or nearly so, if those would be complex."""

    s: float
    p: float
    t: float

    @classmethod
    def of(cls, s: float, p: float) -> "Shifts":
        return cls(s, p, (s + sqrt(s * s - 4 * p)) / 2 if s * s > 4 * p else sqrt(p))


class Grid:
    """B and K must have their entries in the same places."""

    def __init__(self, comm: Comm, mass: Any, stiffness: Any) -> None:
        with together(comm):
            self._c = load(Path(__file__).with_name("grid.c"), f"#define RUN {_RUN}")
        low, high = mass.getOwnershipRange()
        self.size = high - low
        start, columns, b = mass.getValuesCSR()
        k = stiffness.getValuesCSR()[2]
        rows = np.repeat(np.arange(self.size, dtype=np.int32), np.diff(start))
        columns -= low

        def entries(chosen: np.ndarray) -> np.ndarray:
            return np.column_stack([k[chosen], b[chosen]])

        foreign = (columns < 0) | (columns >= self.size)
        diagonal = entries(columns == rows)
        # Above this shift the mass dominates, and sweeps alone remove smooth errors too.
        self.stiffest = comm.allreduce(np.divide(*diagonal.T).max(initial=0), MPI.MAX)
        # Sweeps do not see other ranks' updates, and could diverge without a heavier diagonal (the
        # l1 smoother of Baker et al., 2011). What it gains is taken back with the foreign entries.
        outer, where = np.unique(rows[foreign], return_inverse=True)
        gain = np.zeros((len(outer), 2))
        np.add.at(gain, where, abs(entries(foreign)) / 2)
        diagonal[outer] += gain
        wanted, places = np.unique(np.append(columns[foreign], outer), return_inverse=True)
        self._ghosts = Exchange(comm, self.size, wanted + low) if comm.size > 1 else None
        places = np.column_stack([np.append(rows[foreign], outer), places]).astype(np.int32)
        self._across = places, np.vstack([entries(foreign), -gain])
        lower = (columns < rows) & ~foreign
        start, taken, padding = _padded(np.bincount(rows[lower], minlength=self.size))
        taken = np.flatnonzero(lower)[taken]
        self._arrays = start, columns[taken].astype(np.int32), entries(taken), diagonal
        self._arrays[2][padding] = 0
        self._at = self.size, self._arrays

    def multiply(self, shifts: Shifts, u: np.ndarray, out: np.ndarray) -> np.ndarray:
        self._c.multiply(*self._at, *shifts, u, out)
        self._couple(shifts, 1, u, out)
        return out

    def descend(self, shifts: Shifts, load: np.ndarray, u: np.ndarray, rest: np.ndarray) -> None:
        """Smooth from zero, and leave the residual in `rest`."""
        self._c.descend(*self._at, *shifts, load, u, rest)
        self._couple(shifts, -1, u, rest)

    def ascend(self, shifts: Shifts, load: np.ndarray, u: np.ndarray) -> None:
        """Smooth in the other direction. This uses up `load`."""
        self._couple(shifts, -1, u, load)
        self._c.ascend(*self._at, *shifts, load, u)

    def _couple(self, shifts: Shifts, sign: int, u: np.ndarray, out: np.ndarray) -> None:
        if self._ghosts:
            ghosts, across = self._ghosts.fetch(u), self._across
            count = len(self._across[0])
            self._c.couple(count, *across, *shifts, sign, ghosts, out)


def _padded(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For rows that repeat their last entry up to a whole run: starts, entries, and the repeats."""
    start = np.append(0, np.cumsum(counts + -counts % _RUN))
    padding = np.zeros(start[-1], bool)
    for back in range(1, _RUN):
        padding[start[1:][-counts % _RUN >= back] - back] = True
    return start, np.cumsum(~padding) - 1, padding
