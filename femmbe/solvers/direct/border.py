"""The unknowns on the borders between ranks, eliminated in ever larger groups of ranks.

The groups halve as the partition does. Each has a dense front: the unknowns that part its two
halves, and then those on its own rim. All its ranks share the front's rows evenly, and invert the
first block in place. So a solve is a few products in which no rank waits for another's turn.
"""

from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from femmbe.native.library import load
from femmbe.parallel.exchange import Everywhere, Exchange
from femmbe.parallel.ranks import Comm, first_half, groups, together

_STRIP = 64  # columns that are sent and eliminated at a time, which also bounds the messages
# A key is an unknown's number, less this times the depth of its group, so deeper ones sort first.
_LEVEL = 2**48
INNER = np.iinfo(np.int64).min


def border_keys(comm: Comm, team: int, first: int, count: int, borrowed: np.ndarray) -> np.ndarray:
    """For each of this rank's unknowns INNER, or else a key that orders their elimination."""
    users = Exchange(comm, count, borrowed)
    low, high = (
        users.send(np.full(len(borrowed), comm.rank), np.full(count, float(comm.rank)), how)
        for how in (MPI.MIN, MPI.MAX)
    )
    shared = np.flatnonzero(low < high)
    low, high = low[shared], high[shared]
    depth, start, size = (np.full(len(shared), value) for value in (1, 0, team))
    for _ in range(team.bit_length()):  # down to the smallest group that holds all its users
        middle = start + first_half(size)
        left, right = high < middle, low >= middle
        size = np.select([left, right], [middle - start, start + size - middle], size)
        start, depth = np.where(right, middle, start), depth + (left | right)
    keys = np.full(count, INNER)
    keys[shared] = first + shared - depth * _LEVEL
    # The last pivot tends to zero on long steps, as constants cost no energy. Inside an inverse it
    # would swamp the rest, so it gets a front of its own.
    last = comm.allreduce(keys.max(initial=INNER), MPI.MAX)
    keys[(keys == last) & (keys != INNER)] = last % _LEVEL
    return keys


@dataclass(frozen=True)
class Inverse:
    """This rank's rows of a front's first columns, after their elimination."""

    s: float
    p: float
    rows: np.ndarray


class Front:
    """`keys` are the columns that this rank's half hands up, and `rows` its own rows of them."""

    def __init__(self, comm: Comm, depth: int, keys: np.ndarray, rows: np.ndarray) -> None:
        self._c = load(Path(__file__).with_name("border.c"))
        every = np.unique(np.concatenate(comm.allgather(rows)))
        self.size, self.cut = len(every), int(np.searchsorted(every, (1 - depth) * _LEVEL))
        self._low, high = (self.size * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        self._parting = int(np.clip(self.cut, self._low, high)) - self._low  # rows before the cut
        self.rim, self.rim_rows = every[self.cut :], every[self._low + self._parting : high]
        self._columns = np.searchsorted(every, keys)
        self._lift = Exchange(comm, high - self._low, np.searchsorted(every, rows))
        self._x = np.zeros((high - self._low, 4))
        self._parted = Everywhere(comm, self._x[: self._parting])
        self._strip = Everywhere(comm, np.zeros((len(self._x), _STRIP, 2)))
        self.entries = len(self._x) * self.cut

    def factor(self, s: float, p: float, update: np.ndarray) -> tuple[Inverse, np.ndarray]:
        """From this rank's rows of its half's Schur complement, to those of the group's."""
        matrix, strip = self._assemble(update), self._strip.part
        for start in range(0, self.cut, _STRIP):
            stop = min(start + _STRIP, self.cut)
            strip[:, : stop - start] = matrix[:, start:stop]
            columns = self._strip.gather()[:, : stop - start]
            pivot = columns[start:stop].copy()
            self._c.invert(stop - start, s, p, pivot)
            # One formula then serves the pivot's own rows too.
            own = np.arange(max(start, self._low), min(stop, self._low + len(matrix)))
            matrix[own - self._low] = 0
            matrix[own - self._low, own, 0] = -1
            scaled = self._times_transpose(s, p, matrix[:, start:stop], pivot)
            matrix -= self._times_transpose(s, p, scaled, columns)
            matrix[:, start:stop] = scaled
        return Inverse(s, p, matrix[:, : self.cut].copy()), matrix[self._parting :, self.cut :]

    def _assemble(self, update: np.ndarray) -> np.ndarray:
        matrix = np.empty((len(self._x), self.size, 2))
        for start in range(0, self.size, 4 * _STRIP):
            width = min(4 * _STRIP, self.size - start)
            low, high = np.searchsorted(self._columns, (start, start + width))
            strip = np.zeros((len(update), 4 * _STRIP), complex)  # NumPy moves a pair as one
            strip[:, self._columns[low:high] - start] = update[:, low:high].view(complex)[..., 0]
            summed = self._lift.send(strip.view(float), np.zeros((len(matrix), 8 * _STRIP)))
            matrix[:, start : start + width] = summed[:, : 2 * width].reshape(-1, width, 2)
        return matrix

    def _times_transpose(self, s: float, p: float, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        count, inner = b.shape[:2]
        wide = np.empty((2 * inner, 2 * count))
        self._c.widen(inner, count, s, p, np.ascontiguousarray(b), wide)
        return (a.reshape(len(a), 2 * inner) @ wide).reshape(len(a), count, 2)

    def forward(self, inverse: Inverse, loads: np.ndarray) -> np.ndarray:
        """From the half's loads to those on the rim, whose solution must then replace them."""
        self._x.fill(0)
        self._lift.send(loads, self._x)
        parted = self._parted.gather()
        self._parted.part.fill(0)
        arrays = inverse.rows, parted, self._x
        self._c.multiply(len(self._x), self.cut, inverse.s, inverse.p, *arrays)
        return self._x[self._parting :]

    def backward(self, inverse: Inverse, loads: np.ndarray) -> None:
        """Replace the `loads` that `forward` was given by the solution."""
        if len(self.rim):
            rows, rim = inverse.rows[self._parting :], self._x[self._parting :]
            self._parted.whole.fill(0)
            arrays = rows, rim, self._parted.whole
            self._c.multiply_transposed(len(rim), self.cut, inverse.s, inverse.p, *arrays)
            self._parted.add_back()
        self._lift.fetch(self._x, loads)


class Border:
    """The fronts that this rank takes part in, from its smallest group to the whole team."""

    def __init__(self, comm: Comm, team: int, keys: np.ndarray) -> None:
        with together(comm):
            load(Path(__file__).with_name("border.c"))
        self._fronts: list[Front] = []
        nested, rows = groups(comm, team), keys
        for depth, group in reversed(list(enumerate(nested[:1] + nested))):
            front = Front(group, depth, keys, rows)
            if front.size:
                self._fronts.append(front)
            keys, rows = front.rim, front.rim_rows
        self.entries = sum(front.entries for front in self._fronts)

    def factor(self, s: float, p: float, update: np.ndarray) -> list[Inverse]:
        """`update` is what this rank's inner unknowns leave on its border."""
        inverses = []
        for front in self._fronts:
            inverse, update = front.factor(s, p, update)
            inverses.append(inverse)
        return inverses

    def solve(self, inverses: list[Inverse], loads: np.ndarray) -> None:
        """Replace this rank's part of the border's loads by the solution."""
        pending = []
        for front, inverse in zip(self._fronts, inverses, strict=True):
            pending.append((front, inverse, loads))
            loads = front.forward(inverse, loads)
        for front, inverse, loads in reversed(pending):
            front.backward(inverse, loads)
