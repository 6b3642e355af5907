"""A space's fields on equispaced nodes, in slices and in an order that no partition changes."""

from mpi4py import MPI

import numpy as np

from femmbe.domain.cells import element
from femmbe.domain.mesh import Mesh
from femmbe.parallel.exchange import Exchange, even_share, first_of
from femmbe.spaces.lagrange.distribute import cell_nodes
from femmbe.spaces.lagrange.nodes import Nodes


class Picture:
    """Cells come in the order of their names, and a point comes with the first cell that has it."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes, comm, basis = nodes, nodes.comm, nodes.space.element.basix_element
        self._even = element(basis.cell_type.name, basis.degree)
        self._table = basis.tabulate(0, self._even.points)[0, :, :, 0].T
        self._share = even_share(comm, comm.allreduce(len(nodes.cells)))
        self._route = Exchange(comm, len(self._share), nodes.cell_names)
        self._names = names = self._sent(nodes.names[nodes.cells])
        self._first = names.ravel() == np.arange(names.size) + names.shape[1] * self._share.start

    def _sent(self, rows: np.ndarray) -> np.ndarray:
        into = np.empty((len(self._share), *rows.shape[1:]), rows.dtype)
        return self._route.send(rows, into, MPI.REPLACE)

    def mesh(self) -> Mesh:
        nodes, comm, names = self._nodes, self._nodes.comm, self._names
        places = cell_nodes(nodes.space.mesh, self._even.points)
        axes = [self._sent(along).ravel()[self._first] for along in np.moveaxis(places, 2, 0)]
        numbers = first_of(comm, len(axes[0])) + np.cumsum(self._first) - 1
        cells = Exchange(comm, len(numbers), names.ravel()).once(numbers).reshape(names.shape)
        return Mesh(self._even.cell_type.name, self._even.degree, np.column_stack(axes), cells)

    def values(self, v: np.ndarray) -> np.ndarray:
        on_cells = self._nodes.spread(v)[self._nodes.cells] @ self._table
        return self._sent(on_cells).ravel()[self._first]
