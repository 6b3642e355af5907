"""Faults of a mesh that would give a wrong film, and features that may."""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from femmbe.base.errors import InputError
from femmbe.domain.cells import element, entities
from femmbe.domain.graphs import within
from femmbe.domain.mesh import Mesh, orientation, place
from femmbe.parallel.ranks import Comm, together


def check_mesh(mesh: Mesh, comm: Comm = MPI.COMM_SELF) -> None:
    """`comm` is that of a `Piece`."""
    first, rim = mesh.first_cell, mesh.everywhere(mesh.points[np.unique(mesh.boundary_corners)])
    with together(comm):
        _check_cells(mesh, first)
    with together(comm):
        _check_sides(mesh)
    with together(comm):
        if mesh.dimension > 1 and len(mesh.boundary[0]):
            _check_hanging_nodes(mesh, rim)


def _check_sides(mesh: Mesh) -> None:
    if (shared := mesh.sharing).max() > 2:
        cell, side = np.argwhere(shared > 2)[0]
        corners = mesh.cells[cell, entities(mesh.cell, mesh.dimension - 1)[side]]
        where = place(mesh.points[corners].mean(axis=0))
        raise InputError(f"{shared[cell, side]} cells share the side at {where}; at most two may")


def _check_cells(mesh: Mesh, first: int) -> None:
    # Just inside the cell, since a straight angle at a quadrilateral's corner does no harm.
    nodes = element(mesh.cell, 1 if mesh.order == 1 else min(mesh.order + 1, 5)).points
    middle = nodes.mean(axis=0)
    for batch, jacobian in mesh.jacobians(np.vstack([middle, middle + 0.99 * (nodes - middle)])):
        facing = orientation(jacobian)
        least = 1e-9 * mesh.cell_sizes[batch] ** mesh.dimension
        flat = np.linalg.norm(facing[:, 0], axis=1) <= least
        folded = (facing * facing[:, :1]).sum(axis=2).min(axis=1) <= 0
        if (bad := flat | folded).any():
            index = batch.start + bad.argmax()
            size = ("length", "area", "volume")[mesh.dimension - 1]
            cause = f"it has no {size}" if flat[bad.argmax()] else "it is folded over itself"
            where = place(mesh.points[mesh.corners[index]].mean(axis=0))
            raise InputError(f"cell {first + index + 1}, at {where}, is degenerate: {cause}")


def _check_hanging_nodes(mesh: Mesh, candidates: np.ndarray) -> None:
    """A hanging node lies on a facet that has no neighbour, but is not one of its corners."""
    facets = mesh.boundary_corners
    if facets.shape[1] == 4:
        facets = np.vstack([facets[:, :3], facets[:, 1:]])
    corners = mesh.points[facets]
    middles = corners.mean(axis=1)
    radii = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    facet, found = within(candidates, middles, radii)
    points = candidates[found]
    sides = corners[:, 1:] - corners[:, :1]
    offsets = (points - corners[facet, 0])[:, None]
    weights = offsets @ np.linalg.pinv(sides)[facet]
    distance = np.linalg.norm(offsets - weights @ sides[facet], axis=2)[:, 0]
    weights = np.column_stack([weights[:, 0], 1 - weights[:, 0].sum(axis=1)])
    hanging = (distance < 1e-4 * radii[facet]) & (weights.min(axis=1) > -1e-5)
    hanging &= weights.max(axis=1) < 1 - 1e-3
    if hanging.any():
        raise InputError(
            f"a hanging node at {place(points[hanging.argmax()])} lies on a side of a cell "
            "that does not have it; the mesh must be conforming"
        )


def doubts(mesh: Mesh) -> Iterator[str]:
    if len(first := mesh.separate()) > 1:
        where = " and ".join(map(place, first[:2]))
        yield (
            f"the mesh has {len(first)} separate pieces, such as at {where}; each grows on its "
            "own. If they should touch, merge their nodes"
        )
