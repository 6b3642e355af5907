"""Between a whole mesh on rank 0 and a distributed DOLFINx mesh."""

from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from femmbe.domain.cells import element
from femmbe.domain.mesh import Mesh
from femmbe.errors import InputError
from femmbe.parallel import Comm, first_half


def distribute(comm: Comm, mesh: Mesh | None) -> Any:
    """`mesh` is given on rank 0."""
    shape = mesh and (mesh.cell, mesh.order, mesh.points.shape[1], mesh.cells.shape[1])
    cell, order, ambient, width = comm.bcast(shape)
    points, cells, owners = np.zeros((0, ambient)), np.zeros((0, width)), np.zeros(0, np.int32)
    if mesh:
        points, cells = mesh.points, mesh.cells
        owners = _bisect(points[mesh.corners].mean(axis=1), comm.size)
    variant = basix.LagrangeVariant.equispaced
    geometry = basix.ufl.element("Lagrange", cell, order, variant, shape=(ambient,))

    def partitioner(*_: object) -> Any:
        return dolfinx.graph.adjacencylist(owners.reshape(-1, 1))._cpp_object

    chosen = partitioner if comm.size > 1 else None
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(geometry), points, chosen)


def _bisect(middles: np.ndarray, ranks: int) -> np.ndarray:
    """Recursive coordinate bisection. It is repeatable, and copes with more ranks than cells."""
    owners = np.zeros(len(middles), dtype=np.int32)
    pending = [(np.arange(len(middles)), 0, ranks)]
    while pending:
        cells, first, count = pending.pop()
        if count == 1 or len(cells) < 2:
            owners[cells] = first
            continue
        axis = middles[cells].var(axis=0).argmax()
        cells = cells[np.argsort(middles[cells, axis], kind="stable")]
        half = first_half(count)
        cut = -(-len(cells) * half // count)
        pending += [(cells[:cut], first, half), (cells[cut:], first + half, count - half)]
    return owners


def function_space(mesh: Any, degree: int) -> Any:
    variant = basix.LagrangeVariant.gll_warped
    return dolfinx.fem.functionspace(
        mesh, basix.ufl.element("Lagrange", mesh.basix_cell(), degree, variant)
    )


def owned_cells(mesh: Any) -> range:
    """The global numbers of this rank's cells."""
    return range(*mesh.topology.index_map(mesh.topology.dim).local_range)


def cell_nodes(mesh: Any, reference: np.ndarray) -> np.ndarray:
    """Where reference points lie in each of this rank's cells: (cells, points, coordinates)."""
    basis = mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(0, reference)
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][: len(owned_cells(mesh))]]
    return basis[0, :, :, 0] @ nodes[:, :, : mesh.geometry.dim]


def collect(mesh: Any) -> Mesh | None:
    """On rank 0, a user's mesh whole, with its cells in the order of their global numbers."""
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("domain.mesh: must have float64 coordinates")
    cell, order = mesh.basix_cell().name, mesh.ufl_domain().ufl_coordinate_element().degree
    local = mesh.geometry.dofmaps[0][: len(owned_cells(mesh))]
    numbers = mesh.geometry.index_map().local_to_global(local.ravel()).reshape(local.shape)
    parts = mesh.comm.gather((numbers, cell_nodes(mesh, element(cell, order).points)))
    return parts and join_cells(cell, order, *map(np.concatenate, zip(*parts, strict=True)))


def join_cells(cell: str, order: int, names: np.ndarray, nodes: np.ndarray) -> Mesh:
    """A mesh from each cell's nodes, where nodes of one name are one."""
    _, first, cells = np.unique(names, return_index=True, return_inverse=True)
    return Mesh(cell, order, nodes.reshape(names.size, -1)[first], cells.reshape(names.shape))
