"""Which triangle covers each pixel. It is found once for a mesh, and then serves every frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from femmbe.domain.cells import element, entities, shape_functions
from femmbe.domain.mesh import Mesh
from femmbe.domain.subdivide import children

_BATCH = 2**20  # pixels that are tested at a time
_SLACK = 1e-9  # of a triangle, so that no pixel falls between two


class Skin:
    """About `budget` straight triangles that follow a surface, or the outside of a solid.

    Each cell has points of its own, so no search for shared ones is needed.
    """

    def __init__(self, mesh: Mesh, budget: int) -> None:
        everywhere = np.arange(len(mesh.cells)), np.zeros(len(mesh.cells))
        cells, sides = mesh.boundary if mesh.dimension == 3 else everywhere
        faces = entities(mesh.cell, 2)
        shape = "triangle" if faces.shape[1] == 3 else "quadrilateral"
        parts = int(np.clip((budget / len(cells)) ** 0.5, 1, 6 * mesh.order))
        small = children(shape, parts)
        small = small if shape == "triangle" else np.vstack([small[:, :3], small[:, 1:]])
        lattice, local = np.unique(small.reshape(-1, 2), axis=0, return_inverse=True)
        within = shape_functions(shape, 1, lattice / parts)[0]
        corners = np.asarray(element(mesh.cell, 1).points)
        self._patches = [
            (mesh.cells[cells[sides == side]], table.T)
            for side, face in enumerate(faces)
            for table in shape_functions(mesh.cell, mesh.order, within @ corners[face])[:1]
        ]
        firsts = len(lattice) * np.arange(len(cells))
        self.triangles = np.add.outer(firsts, local.ravel()).reshape(-1, 3)
        self.points = np.column_stack([self.values(x) for x in mesh.points.T])

    def values(self, nodal: np.ndarray) -> np.ndarray:
        """At `points`, of the function with these values at the mesh's nodes."""
        return np.concatenate([nodal[cells] @ table for cells, table in self._patches], axis=None)


@dataclass(frozen=True)
class Raster:
    """An image's first axis is x. `covered` are its pixels that show a triangle, in C order."""

    low: np.ndarray
    high: np.ndarray
    counts: tuple[int, int]
    covered: np.ndarray
    triangle: np.ndarray
    corners: np.ndarray  # (3, covered): the triangle's points
    shares: np.ndarray  # and their weights at the pixel's centre

    @classmethod
    def of(
        cls,
        points: np.ndarray,
        triangles: np.ndarray,
        counts: tuple[int, int],
        bounds: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Self:
        """By default over the first two coordinates' bounds. Of a third, the largest shows."""
        low, high = bounds or (np.array([end(x) for x in points.T[:2]]) for end in (np.min, np.max))
        x, y = (((points[:, d] - low[d]) * (counts[d] / (high - low)[d]) - 0.5) for d in (0, 1))
        hits = [np.hstack(part) for part in zip(*_hits(x, y, triangles), strict=True)]
        within = (hits[0] >= 0) & (hits[0] < counts[0]) & (hits[1] >= 0) & (hits[1] < counts[1])
        i, j, triangle, shares = hits if within.all() else (part[..., within] for part in hits)
        pixel, winner = i * counts[1] + j, np.full(counts[0] * counts[1], -1)
        order = np.arange(len(pixel))
        if points.shape[1] == 3:
            depth = (points[triangles[triangle].T, 2] * shares).sum(axis=0)
            np.maximum.at(nearest := np.full(len(winner), -np.inf), pixel, depth)
            order = order[depth == nearest[pixel]]
        winner[pixel[order]] = order
        chosen = winner[covered := np.flatnonzero(winner >= 0)]
        corners = triangles[triangle[chosen]].T.copy()
        return cls(low, high, counts, covered, triangle[chosen], corners, shares[:, chosen].copy())

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """From the points to the covered pixels."""
        return np.einsum("ij,ij->j", values[self.corners], self.shares)

    def image(self, values: np.ndarray, outside: float = np.nan) -> np.ndarray:
        """From a row for each covered pixel."""
        image = np.full((self.counts[0] * self.counts[1], *values.shape[1:]), outside, values.dtype)
        image[self.covered] = values
        return image.reshape(*self.counts, *values.shape[1:])


def _hits(x: np.ndarray, y: np.ndarray, triangles: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Each whole point (i, j) in a triangle, with that triangle and its corners' shares."""
    xs, ys = x[triangles.T.copy()], y[triangles.T.copy()]
    (left, wide), (bottom, tall) = _whole_numbers(xs), _whole_numbers(ys)
    (ax, bx), (ay, by) = xs[1:] - xs[0], ys[1:] - ys[0]
    area = ax * by - ay * bx
    boxes = wide * tall * (area != 0)
    ends = np.cumsum(boxes)
    cuts = np.unique([0, *np.searchsorted(ends, np.arange(_BATCH, ends[-1], _BATCH)), len(ends)])
    for start, stop in pairwise(cuts):
        own = np.repeat(np.arange(start, stop), boxes[start:stop])
        place = np.arange(len(own)) + (ends[start] - boxes[start]) - (ends - boxes)[own]
        i, j = np.divmod(place, tall[own])
        i, j = i + left[own], j + bottom[own]
        dx, dy, scale = i - xs[0, own], j - ys[0, own], 1 / area[own]
        u, v = (dx * by[own] - dy * bx[own]) * scale, (dy * ax[own] - dx * ay[own]) * scale
        inside = np.flatnonzero((u >= -_SLACK) & (v >= -_SLACK) & (u + v <= 1 + _SLACK))
        u, v = u[inside], v[inside]
        yield i[inside], j[inside], own[inside], np.array([1 - u - v, u, v])


def _whole_numbers(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first between each triangle's corners, and their count."""
    first = np.ceil(corners.min(axis=0) - 1e-6).astype(int)
    return first, np.floor(corners.max(axis=0) + 1e-6).astype(int) + 1 - first
