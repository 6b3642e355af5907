"""Cutting cells into smaller ones, or raising their order, without changing their shape."""

from dataclasses import replace
from functools import cache
from itertools import permutations, product

import numpy as np

from femmbe.domain.cells import DIMENSION, element, is_simplex, shape_functions
from femmbe.domain.mesh import Mesh, scramble
from femmbe.domain.pins import inherited


def cube_cells(cell: str) -> np.ndarray:
    """The corners of the cells that fill a unit square or cube; Kuhn's, if they are simplices."""
    dimension = DIMENSION[cell]
    if not is_simplex(cell):
        return np.rint(element(cell, 1).points).astype(int)[None]
    steps = np.eye(dimension, dtype=int)
    paths = [np.vstack([0 * steps[0], steps[list(p)]]) for p in permutations(range(dimension))]
    return np.cumsum(paths, axis=1)


@cache
def children(cell: str, parts: int) -> np.ndarray:
    """The lattice corners of the cells that cut each edge into `parts`."""
    dimension = DIMENSION[cell]
    offsets = np.array(list(product(range(parts), repeat=dimension)))
    corners = (offsets[:, None, None] + cube_cells(cell)).reshape(-1, *cube_cells(cell).shape[1:])
    if not is_simplex(cell):
        return corners
    # The cells with x ≥ y ≥ z fill a simplex, which a shear takes to the reference one.
    sheared = -np.diff(corners, axis=2, append=0)
    return sheared[(sheared >= 0).all(axis=(1, 2))]


def subdivide(mesh: Mesh, parts: int, order: int | None = None) -> Mesh:
    """Cut each edge into `parts`, giving cells of this order."""
    return subdivide_named(mesh, np.arange(len(mesh.points)), parts, order or mesh.order)[0]


def subdivide_named(
    mesh: Mesh, numbers: np.ndarray, parts: int, order: int
) -> tuple[Mesh, np.ndarray]:
    """Also a hash for each new point, which follows from the `numbers` of the old ones."""
    within = shape_functions(mesh.cell, 1, element(mesh.cell, order).points)[0]
    reference = (within @ children(mesh.cell, parts) / parts).reshape(-1, mesh.dimension)
    points = shape_functions(mesh.cell, mesh.order, reference)[0] @ mesh.points[mesh.cells]
    # A new node is known by its whole-number weights on the old corners, in every cell alike.
    weights = shape_functions(mesh.cell, 1, reference)[0] * (parts * order) ** mesh.dimension
    names = scramble(numbers[mesh.corners]) @ np.rint(weights).astype(np.uint64).T
    names, first, cells = np.unique(names.ravel(), return_index=True, return_inverse=True)
    points = points.reshape(-1, mesh.points.shape[1])[first]
    fine = replace(mesh, order=order, points=points, cells=cells.reshape(-1, len(within)))
    if mesh.pins is not None:
        pins = inherited(mesh.cell, mesh.pins[:, None], children(mesh.cell, parts) / parts)
        fine = replace(fine, pins=pins.reshape(-1, pins.shape[-1]))
    return fine, scramble(names)
