"""Faults of a mesh that would give a wrong film, and features that may."""

from collections.abc import Iterator

from mpi4py import MPI

import basix
import numpy as np

from femmbe.base.errors import InputError
from femmbe.domain.cells import element, entities, shape_functions
from femmbe.domain.graphs import within
from femmbe.domain.mesh import Mesh, orientation, place
from femmbe.parallel.ranks import Comm, together

# A polygon of 18 sides or more passes as a round hole.
_REENTRANT = np.radians(201)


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
    if mesh.dimension > 1:
        angles, places = reentrant_corners(mesh)
        if count := len(angles):
            yield (
                f"the boundary has {count} re-entrant corner(s), the sharpest of "
                f"{np.degrees(angles.max()):.0f}° at {place(places[angles.argmax()])}; there the "
                "mixed form can converge to a wrong solution. Round them, with curved cells"
            )


def reentrant_corners(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The inner angle at each such vertex (2D) or edge (3D) of the boundary, and where it is."""
    ridges, facets = (entities(mesh.cell, mesh.dimension - k) for k in (2, 1))
    touching = np.array([[i for i, f in enumerate(facets) if {*r} <= {*f}] for r in ridges])
    normals = np.asarray(basix.cell.facet_outward_normals(basix.CellType[mesh.cell]))[touching]
    middles = element(mesh.cell, 1).points[ridges].mean(axis=1)
    outer = (mesh.sharing == 1)[:, touching].any(axis=2)
    cell, ridge = np.nonzero(mesh.summed(mesh.dimension - 2, outer.astype(float)))
    slopes = shape_functions(mesh.cell, mesh.order, middles)[1:].transpose(1, 0, 2)
    turned = normals[ridge] @ np.linalg.pinv(slopes[ridge] @ mesh.points[mesh.cells[cell]]).mT
    turned /= np.linalg.norm(turned, axis=2, keepdims=True)
    parts = np.zeros(outer.shape)
    parts[cell, ridge] = np.arccos(np.clip(-(turned[:, 0] * turned[:, 1]).sum(axis=1), -1, 1))
    angles = mesh.summed(mesh.dimension - 2, parts)[cell, ridge]
    # From the corners, so that all cells round a ridge give it the same place, to the bit.
    places = mesh.points[mesh.cells[cell[:, None], ridges[ridge]]].mean(axis=1)
    found = mesh.everywhere(np.column_stack([places, angles])[angles > _REENTRANT])
    found = np.unique(found, axis=0)
    return found[:, -1], found[:, :-1]
