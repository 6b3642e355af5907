"""Between the slices of a mesh and a distributed DOLFINx mesh."""

import os
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from femmbe.base.errors import InputError
from femmbe.domain.box import Box
from femmbe.domain.cells import element
from femmbe.domain.mesh import Mesh
from femmbe.domain.slices import from_root, is_large
from femmbe.parallel.exchange import Exchange
from femmbe.parallel.ranks import Comm, first_half
from femmbe.spaces.lagrange import compat


def distribute(comm: Comm, mesh: Mesh, team: int | None = None) -> Any:
    """The first `team` ranks get the cells."""
    variant, ambient = basix.LagrangeVariant.equispaced, mesh.points.shape[1]
    geometry = basix.ufl.element("Lagrange", mesh.cell, mesh.order, variant, shape=(ambient,))
    partitioner = _partitioner(comm, mesh, team or comm.size) if comm.size > 1 else None
    return compat.create_mesh(comm, mesh.cells, ufl.Mesh(geometry), mesh.points, partitioner)


def box_slice(comm: Comm, box: Box) -> Mesh:
    if is_large(comm, box.cells):
        return box.mesh(comm.rank, comm.size)
    return from_root(comm, None if comm.rank else box.mesh())


def _partitioner(comm: Comm, mesh: Mesh, team: int) -> Callable[..., Any] | None:
    if is_large(comm, comm.allreduce(len(mesh.cells))):
        # Otherwise SCOTCH's threads part the mesh anew in each run, and round-off with it.
        os.environ.setdefault("SCOTCH_DETERMINISTIC", "1")
        os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
        return compat.graph_partitioner(team)
    owners = _bisect(mesh.points[mesh.corners].mean(axis=1), team)
    return compat.fixed_partitioner(owners)


def _bisect(middles: np.ndarray, ranks: int) -> np.ndarray:
    """Recursive coordinate bisection, which copes with ranks that have or get no cells."""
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
    numbers = compat.geometry_nodes(mesh)[: len(owned_cells(mesh))]
    return basis[0, :, :, 0] @ mesh.geometry.x[numbers, : mesh.geometry.dim]


def slice_of(mesh: Any) -> Mesh:
    """Of a user's mesh, with its cells in the order of their global numbers."""
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("domain.mesh: must have float64 coordinates")
    cell, order = mesh.basix_cell().name, mesh.ufl_domain().ufl_coordinate_element().degree
    local, index_map = (
        compat.geometry_nodes(mesh)[: len(owned_cells(mesh))],
        mesh.geometry.index_map(),
    )
    numbers = index_map.local_to_global(local.ravel())
    nodes = cell_nodes(mesh, element(cell, order).points).reshape(-1, mesh.geometry.dim)
    route = Exchange(mesh.comm, index_map.size_local, numbers)
    points = route.send(nodes, np.full((route.owned, nodes.shape[1]), -np.inf), MPI.MAX)
    route.close()
    return Mesh(cell, order, points, numbers.reshape(local.shape))
