"""A mesh that no rank holds whole.

In a slice, each rank has the next run of the cells and the next run of the points, and the cells
name points by their numbers in the whole. A small mesh is all in rank 0's slice.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from femmbe.domain.cells import entities
from femmbe.domain.mesh import Mesh, scramble
from femmbe.parallel.exchange import Exchange, even_share, first_of, number_names
from femmbe.parallel.ranks import Comm

# From cells and the numbers of their points, to smaller cells and a hash for each of their points.
type Cut = Callable[[Mesh, np.ndarray], tuple[Mesh, np.ndarray]]

LARGE = 100_000  # cells


def is_large(comm: Comm, cells: float) -> bool:
    """Whether the ranks share the work of making this mesh."""
    return comm.size > 1 and cells > LARGE


def from_root(comm: Comm, mesh: Mesh | None) -> Mesh:
    """The slices of a mesh that rank 0 has."""
    empty = comm.bcast(mesh and _by_rows(mesh, lambda rows: rows[:0]))
    return mesh or empty


def _by_rows(mesh: Mesh, change: Callable[[np.ndarray], np.ndarray]) -> Mesh:
    points, cells = change(mesh.points), change(mesh.cells.astype(np.int64))
    return replace(
        mesh, points=points, cells=cells, pins=None if mesh.pins is None else change(mesh.pins)
    )


def _move(comm: Comm, mesh: Mesh, to_root: bool) -> Mesh:
    def moved(rows: np.ndarray) -> np.ndarray:
        count = comm.allreduce(len(rows))
        share = range(count * (comm.rank == 0)) if to_root else even_share(comm, count)
        return Exchange(comm, len(rows), np.arange(share.start, share.stop)).once(rows)

    return mesh if comm.size == 1 else _by_rows(mesh, moved)


def even(comm: Comm, mesh: Mesh) -> Mesh:
    return _move(comm, mesh, to_root=False)


def on_first(comm: Comm, mesh: Mesh) -> Mesh:
    return _move(comm, mesh, to_root=True)


def _localise(comm: Comm, mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """A slice's cells with the points that they use, and the numbers of those."""
    used, cells = np.unique(mesh.cells, return_inverse=True)
    points = Exchange(comm, len(mesh.points), used).once(mesh.points)
    return replace(mesh, points=points, cells=cells.reshape(mesh.cells.shape)), used


def _slice(comm: Comm, mesh: Mesh, hashes: np.ndarray) -> Mesh:
    """The reverse. Points of different ranks are one where their hashes are."""
    count, numbers = number_names(comm, hashes)
    route = Exchange(comm, count, numbers)
    # The largest, not the last to arrive, so that round-off does not depend on timing.
    points = route.send(mesh.points, np.full((count, mesh.points.shape[1]), -np.inf), MPI.MAX)
    route.close()
    return Mesh(mesh.cell, mesh.order, points, numbers[mesh.cells], mesh.joins, mesh.pins)


def remake(comm: Comm, mesh: Mesh, cut: Cut) -> Mesh:
    """Slices of the cells that `cut` would make of the whole mesh, in its order."""
    local, numbers = _localise(comm, even(comm, mesh))
    return _slice(comm, *cut(local, numbers))


@dataclass(frozen=True, kw_only=True)
class Piece(Mesh):
    """This rank's cells, at least one, with their points. All ranks must ask it the same."""

    comm: Comm
    names: np.ndarray  # of the points, in the whole mesh

    @classmethod
    def of(cls, comm: Comm, mesh: Mesh) -> "Piece":
        local, names = _localise(comm, even(comm, mesh))
        parts = local.cell, local.order, local.points, local.cells, local.joins, local.pins
        return cls(*parts, comm=comm, names=names)

    def slice(self) -> Mesh:
        """Without any points that no cell uses."""
        return _slice(self.comm, self, scramble(self.names))

    @cached_property
    def first_cell(self) -> int:
        return first_of(self.comm, len(self.cells))

    def everywhere(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate(self.comm.allgather(rows))

    def _shared(self, dimension: int) -> tuple[int, np.ndarray]:
        """How many entities this rank owns, and the numbers of its cells' ones in the whole."""
        corners = scramble(self.names)[self.cells[:, entities(self.cell, dimension)]]
        hashes, local = np.unique(corners.sum(axis=2), return_inverse=True)
        count, numbers = number_names(self.comm, hashes)
        return count, numbers[local.reshape(corners.shape[:2])]

    def entity_count(self, dimension: int) -> int:
        return self.comm.allreduce(self._shared(dimension)[0])

    def summed(self, dimension: int, values: np.ndarray) -> np.ndarray:
        count, numbers = self._shared(dimension)
        route = Exchange(self.comm, count, numbers.ravel())
        return route.once(route.send(values.ravel(), np.zeros(count))).reshape(values.shape)

    def distinct(self) -> "Mesh":
        """Slices with the first of any cells that have the same corners."""
        count, numbers = self._shared(self.dimension)
        route, own = Exchange(self.comm, count, numbers.ravel()), np.arange(len(self.cells))
        first = route.once(route.send(self.first_cell + own, np.full(count, np.inf), MPI.MIN))
        return replace(self, cells=self.cells[first == self.first_cell + own]).slice()

    def separate(self) -> np.ndarray:
        """As `graphs.pieces` does: each vertex points to a lower one, until the lowest is found."""
        comm, (count, corners) = self.comm, self._shared(0)
        own = first_of(comm, count) + np.arange(count, dtype=float)
        lowest, labels = own.copy(), corners
        while comm.allreduce((apart := np.ptp(labels, axis=1) > 0).any(), MPI.LOR):
            labels = labels[apart]
            route = Exchange(comm, count, labels.ravel())
            route.send(labels.min(axis=1).repeat(labels.shape[1]), lowest, MPI.MIN)
            while True:
                further = Exchange(comm, count, lowest.astype(np.int64)).once(lowest)
                if comm.allreduce((further == lowest).all(), MPI.LAND):
                    break
                lowest = further
            labels = route.once(lowest).astype(np.int64).reshape(labels.shape)
        route = Exchange(comm, count, corners.ravel())
        places = np.empty((count, self.points.shape[1]))
        route.send(self.points[self.corners.ravel()], places, MPI.REPLACE)
        route.close()
        return self.everywhere(places[lowest == own])
