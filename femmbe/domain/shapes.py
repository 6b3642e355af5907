"""A disk, an annulus and a sphere of curved triangles, without a mesher."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, pairwise
from math import ceil, pi, sqrt

import numpy as np

from femmbe.domain.cells import element, entities, shape_functions
from femmbe.domain.mesh import Mesh
from femmbe.domain.subdivide import subdivide


def annulus(inner: float, outer: float, cell_size: float, order: int) -> Mesh:
    """Rings of triangles around the origin. An inner radius of 0 gives a disk."""
    size = min(cell_size, outer / 2)
    radii = [outer]
    while radii[-1] > inner:  # the rings narrow toward a hole that is smaller than a cell
        left = radii[-1] - inner
        rings_left = ceil(left / min(size * sqrt(3) / 2, radii[-1] / 2 if inner else outer) - 1e-9)
        radii.append(inner + left * (1 - 1 / rings_left))
    # A rim's chord must not cut the next ring.
    spacing = min(size, sqrt(outer * (outer - inner)) / 2 if inner else size)
    least = 12 if inner else 6
    counts = [max(round(2 * pi * r / spacing), least) if r else 1 for r in radii]
    angles = [2 * pi * np.arange(count) / count for count in counts]
    rings = [
        r * np.column_stack([np.cos(a), np.sin(a)]) for r, a in zip(radii, angles, strict=True)
    ]
    numbers = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    cells = np.vstack([_stitch(a, b) for a, b in pairwise(numbers)])
    return bend(subdivide(Mesh("triangle", 1, np.vstack(rings), cells), 1, order), _arc)


def _stitch(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Triangles between two rings, one for each edge of either, in order of angle."""
    edges = [(np.arange(len(ring)) + 0.5) / len(ring) for ring in (outer, inner) if len(ring) > 1]
    outside = np.argsort(np.concatenate(edges), kind="stable") < len(outer)
    i, j = np.cumsum(outside) - outside, np.cumsum(~outside) - ~outside
    ahead = np.where(outside, outer[(i + 1) % len(outer)], inner[(j + 1) % len(inner)])
    return np.column_stack([outer[i % len(outer)], ahead, inner[j % len(inner)]])


def _arc(edge: int, a: complex, b: complex, t: np.ndarray) -> np.ndarray:
    return a * (b / a) ** t


def bend(mesh: Mesh, curve: Callable[[int, complex, complex, np.ndarray], np.ndarray]) -> Mesh:
    """Bend boundary edges, and blend that smoothly inward to keep the full order.

    `curve` gives points at shares t of the way along each, from its number and its two ends.
    """
    points = mesh.points.copy()
    weights = shape_functions("triangle", 1, element("triangle", mesh.order).points)[0]
    for edge, (cell, side) in enumerate(zip(*mesh.boundary, strict=True)):
        corners = entities("triangle", 1)[side]
        a, b = mesh.points[mesh.cells[cell, corners]] @ [1, 1j]
        u, v = weights[:, corners].T
        moved = u * v > 1e-12
        t = (1 + v - u)[moved] / 2
        bulge = (u * v)[moved] * (curve(edge, a, b, t) - a - t * (b - a)) / (t * (1 - t))
        points[mesh.cells[cell, moved]] += np.column_stack([bulge.real, bulge.imag])
    return replace(mesh, points=points)


def sphere(radius: float, cell_size: float, order: int) -> Mesh:
    """A subdivided icosahedron, projected outward."""
    golden = (1 + sqrt(5)) / 2
    corners = np.array(
        [np.roll([0, a, b], k) for a in (1, -1) for b in (golden, -golden) for k in range(3)]
    )
    near = np.linalg.norm(corners[:, None] - corners, axis=2) < 2.1
    faces = np.array([f for f in combinations(range(12), 3) if near[np.ix_(f, f)].all()])
    parts = max(2, ceil(1.2 * radius / cell_size))
    mesh = subdivide(Mesh("triangle", 1, corners, faces), parts, order)
    return replace(mesh, points=radius * mesh.points / np.linalg.norm(mesh.points, axis=1)[:, None])
