"""Halving triangles again and again towards re-entrant corners, without changing their shape."""

from dataclasses import dataclass, replace
from math import log2, pi

import numpy as np

from femmbe.domain.cells import element, shape_functions
from femmbe.domain.corners import Corners
from femmbe.domain.graphs import nearest
from femmbe.domain.mesh import Mesh, in_space, scramble
from femmbe.domain.pins import inherited

_MOST_LAYERS = 16
# Of a triangle, by its vertices 0 to 2 and the middles 3 to 5 of the sides opposite them.
_FOUR = [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]
_THREE = [[[0, 5, 4], [5, 1, 2], [5, 2, 4]], [[0, 5, 4], [5, 1, 4], [4, 1, 2]]]


def layers_for(corners: Corners, degree: int, usual_size: float) -> np.ndarray:
    """How often to halve the cells at each, so that its error falls tenfold for each degree.

    That is counted from cells of the usual size, so a mesh that is already graded gets few or none.
    """
    gain = np.log2(corners.strengths) + min(degree, 5) * log2(10)
    wanted = gain * corners.angles / (2 * pi) + np.log2(corners.sizes / usual_size)
    return np.clip(np.ceil(wanted - 0.01), 0, _MOST_LAYERS).astype(int)


@dataclass(frozen=True)
class _Triangles:
    parents: np.ndarray
    weights: np.ndarray  # of each vertex on the parent's, as whole numbers
    depths: np.ndarray  # how many more halvings each vertex wants

    def __getitem__(self, chosen: np.ndarray) -> "_Triangles":
        return _Triangles(self.parents[chosen], self.weights[chosen], self.depths[chosen])

    def split(self, pattern: list[list[int]]) -> "_Triangles":
        middles = (self.weights[:, [1, 0, 0]] + self.weights[:, [2, 2, 1]]) // 2
        weights = np.hstack([self.weights, middles])[:, pattern].reshape(-1, 3, 3)
        depths = np.hstack([np.maximum(self.depths - 1, 0), 0 * self.depths])[:, pattern]
        return _Triangles(self.parents.repeat(len(pattern)), weights, depths.reshape(-1, 3))

    def turned(self) -> "_Triangles":
        """With the deepest vertex first."""
        rows, order = np.arange(len(self.parents))[:, None], self.depths.argmax(axis=1)[:, None]
        order = (order + np.arange(3)) % 3
        return _Triangles(self.parents, self.weights[rows, order], self.depths[rows, order])


def _joined(parts: list[_Triangles]) -> _Triangles:
    columns = zip(*((part.parents, part.weights, part.depths) for part in parts), strict=True)
    return _Triangles(*map(np.concatenate, columns))


def _halve(mesh: Mesh, triangles: _Triangles) -> _Triangles:
    """Cut each side that ends at a corner. Neighbours and periodic partners cut the same ones."""
    alone = (triangles.depths > 0).sum(axis=1) == 1
    single = triangles[alone].turned()
    v = single.weights @ mesh.points[mesh.corners[single.parents]]
    sides = np.linalg.norm(v[:, 1:] - v[:, :1], axis=2)
    first = sides[:, 0] >= sides[:, 1] * (1 - 1e-6)  # which gives the shorter diagonal
    parts = [triangles[~alone].split(_FOUR)]
    return _joined([*parts, single[first].split(_THREE[0]), single[~first].split(_THREE[1])])


def grade(
    mesh: Mesh, numbers: np.ndarray, corners: Corners, layers: np.ndarray
) -> tuple[Mesh, np.ndarray]:
    """The graded mesh, and a hash for each of its points, as `subdivide_named` gives them."""
    distance, corner = nearest(corners.places, in_space(mesh.points))
    at_corner = distance <= 1e-9 * corners.sizes[corner]
    depths = np.where(at_corner, layers[corner], 0)[mesh.corners]
    if len(mesh.joins):
        points = mesh.points.copy()
        points[at_corner] = _matched(corners, mesh.joins)[corner[at_corner], : points.shape[1]]
        mesh = replace(mesh, points=points)
    whole = np.broadcast_to(2**_MOST_LAYERS * np.eye(3, dtype=np.int64), (len(depths), 3, 3))
    pending, done = _Triangles(np.arange(len(depths)), whole, depths), []
    while (active := pending.depths.any(axis=1)).any():
        done.append(pending[~active])
        pending = _halve(mesh, pending[active])
    triangles = _joined([*done, pending])
    return _as_mesh(mesh, numbers, triangles[np.argsort(triangles.parents, kind="stable")])


def _matched(corners: Corners, joins: np.ndarray) -> np.ndarray:
    """Partners exactly on each other, since a file's rounding would be large beside tiny cells."""
    from femmbe.domain.periodic import NEAR, moved  # here, because SciPy is slow to load

    places = corners.places.copy()
    for join in joins:
        distance, partner = nearest(places, images := moved(join, places))
        close = distance < 4 * NEAR * corners.sizes
        places[partner[close]] = images[close]
    return places


def _as_mesh(mesh: Mesh, numbers: np.ndarray, triangles: _Triangles) -> tuple[Mesh, np.ndarray]:
    own = shape_functions("triangle", 1, element("triangle", mesh.order).points)[0]
    weights = np.rint(own * mesh.order).astype(np.int64) @ triangles.weights
    hashes = scramble(numbers[mesh.corners[triangles.parents]])
    names = (weights.astype(np.uint64) @ hashes[:, :, None])[:, :, 0]
    names, first, cells = np.unique(names, return_index=True, return_inverse=True)
    reference = weights.reshape(-1, 3)[first, 1:] / (mesh.order * 2.0**_MOST_LAYERS)
    nodes = mesh.points[mesh.cells[triangles.parents[first // len(own)]]]
    points = np.einsum("pn,pnx->px", shape_functions("triangle", mesh.order, reference)[0], nodes)
    graded = Mesh("triangle", mesh.order, points, cells.reshape(-1, len(own)), mesh.joins)
    if mesh.pins is not None:
        corners = triangles.weights[:, :, 1:] / 2.0**_MOST_LAYERS
        graded = replace(graded, pins=inherited("triangle", mesh.pins[triangles.parents], corners))
    return graded, scramble(names)
