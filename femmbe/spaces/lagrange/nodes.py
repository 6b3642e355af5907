"""The unknowns of a DOLFINx space: one for each node, or each set of periodically joined nodes."""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from femmbe.parallel.exchange import Exchange, first_of
from femmbe.parallel.ranks import Comm
from femmbe.spaces.lagrange.distribute import owned_cells


class Nodes:
    """A local array is DOLFINx's, with ghosts. A vector has this rank's unknowns only.

    `names` gives each local node a number that is the same on any partition: the least of
    cell·(nodes in a cell) + place, over its cells. `keys` are the names of the unknowns.
    """

    def __init__(self, comm: Comm, space: Any, cell_names: np.ndarray, joins: np.ndarray) -> None:
        # Not the mesh's own copy of `comm`: no later run could collect PETSc's garbage there.
        self.space, self.comm, self.cell_names = space, comm, cell_names
        index_map = space.dofmap.index_map
        self.cells = space.dofmap.list[: len(owned_cells(space.mesh))]
        count = index_map.size_local + index_map.num_ghosts
        self.numbers = index_map.local_to_global(np.arange(count, dtype=np.int32))
        self.owned = np.arange(index_map.size_local)
        self._connect()
        width = self.cells.shape[1]
        names = np.full(count, -np.inf)
        np.maximum.at(names, self.cells, -np.add.outer(width * cell_names, np.arange(width)))
        self.names = -self.spread(self.collect(names, MPI.MAX)).astype(np.int64)
        self.points = space.tabulate_dof_coordinates()
        self.prolongation = self._join(joins) if len(joins) else None
        self.keys = self.names[self.owned]

    def _connect(self) -> None:
        """Only the nodes that are not this rank's own unknowns need PETSc."""
        count, self._first = len(self.owned), first_of(self.comm, len(self.owned))
        self._others = np.delete(np.arange(len(self.numbers)), self.owned)
        self._route = None
        if self.comm.allreduce(len(self._others)):
            self._sources = np.zeros(len(self.numbers), np.intp)
            self._sources[self.owned] = np.arange(count)
            self._route = Exchange(self.comm, count, self.numbers[self._others])

    def _join(self, joins: np.ndarray) -> Any:
        """Drop each node that has a partner of a lower name; return the map back to all nodes."""
        from femmbe.domain.periodic import classes  # here, because SciPy is slow to load

        topology, count = self.space.mesh.topology, len(self.owned)
        topology.create_connectivity(topology.dim - 1, topology.dim)
        facets = dolfinx.mesh.exterior_facet_indices(topology)
        rim = dolfinx.fem.locate_dofs_topological(self.space, topology.dim - 1, facets)
        rim = rim[rim < count]
        sizes = np.zeros(len(self.points))
        sizes[self.cells] = np.ptp(self.points[self.cells], axis=1).max(axis=1, keepdims=True)
        parts = self.comm.allgather(
            (self.names[rim], self.numbers[rim], self.points[rim], sizes[rim])
        )
        names, numbers, points, sizes = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(names)
        numbers = numbers[order]
        leaders = numbers[classes(points[order], joins, sizes[order])]
        followers, first = np.unique(numbers[leaders != numbers], return_index=True)
        follows = np.isin(self.numbers, followers)
        chosen = first[np.searchsorted(followers, self.numbers[follows])]
        self.numbers[follows] = leaders[leaders != numbers][chosen]
        self.numbers -= np.searchsorted(followers, self.numbers)
        self.owned = np.flatnonzero(~follows[:count])
        self._connect()
        return self.matrix(self.numbers[:count, None], np.ones((count, 1)))

    def borrowed(self) -> np.ndarray:
        """The unknowns of this rank's cells that other ranks own."""
        low, high = self._first, self._first + len(self.owned)
        numbers = self.numbers[self.cells]
        return np.unique(numbers[(numbers < low) | (numbers >= high)])

    def matrix(self, columns: np.ndarray, values: np.ndarray) -> Any:
        """A matrix that acts on vectors, from equally many entries in each of this rank's rows."""
        kept, sizes = abs(values) > 1e-12, ((len(columns), None), (len(self.owned), None))
        starts = np.append(0, kept.sum(axis=1).cumsum()).astype(PETSc.IntType)
        matrix = PETSc.Mat().createAIJ(sizes, nnz=(columns.shape[1],) * 2, comm=self.comm)
        # Periodic partners may put two entries in one place.
        matrix.setValuesCSR(starts, columns[kept].astype(PETSc.IntType), values[kept], addv=True)
        matrix.assemble()
        return matrix

    def spread(self, v: np.ndarray) -> np.ndarray:
        """The local array of a vector, which may be that vector itself."""
        if not self._route:
            return np.ascontiguousarray(v)
        local = (
            v.take(self._sources, mode="clip") if len(v) else np.empty(len(self.numbers), v.dtype)
        )
        local[self._others] = self._route.fetch(v)
        return local

    def collect(self, local: np.ndarray, how: MPI.Op = MPI.SUM) -> np.ndarray:
        """The vector that sums the local arrays of all ranks. It may be `local` itself."""
        if not self._route:
            return local
        own = local.take(self.owned, mode="clip").astype(float, copy=False)  # as PETSc sums it
        return self._route.send(local[self._others], own, how).astype(local.dtype, copy=False)
