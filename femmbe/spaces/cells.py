"""One rank's cells in NumPy, for the integrals that a run needs too seldom to compile them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import basix
import numpy as np

from femmbe.domain.cells import DIMENSION, is_simplex, quadrature, shape_functions
from femmbe.domain.mesh import stretch

type Rule = tuple[np.ndarray, np.ndarray]  # reference points, and their weights

_BLOCK, _BATCH = 2**12, 2**16  # points of a cell, and of all cells, at a time: they stay in cache


class Batch(NamedTuple):
    """Some quadrature points of some cells."""

    cells: np.ndarray
    x: np.ndarray  # (3, cell · point)
    weights: np.ndarray  # (cell, point)
    basis: np.ndarray  # (point, node)


@dataclass(frozen=True)
class Cells:
    element: Any  # Basix's
    nodes: np.ndarray  # (cell, node): places in an array from `Space.on_cells`
    order: int
    geometry: np.ndarray  # (cell, equispaced node of that order, coordinate)
    are_affine: bool

    @property
    def name(self) -> str:
        return str(self.element.cell_type.name)

    def rule(self, parts: int = 1) -> Rule:
        """Finer than the space's own. It cuts each edge of a cell into `parts`."""
        exactness, dimension = 2 * self.element.degree + 4, DIMENSION[self.name]
        if parts == 1:
            return quadrature(self.name, exactness)
        nodes, weights = quadrature("interval", exactness)
        line = np.add.outer(np.arange(parts), nodes[:, 0]).ravel() / parts
        points = line[np.indices([len(line)] * dimension)].reshape(dimension, -1)
        weights = reduce(np.multiply.outer, [np.tile(weights / parts, parts)] * dimension).ravel()
        for axis in range(1, dimension) if is_simplex(self.name) else ():  # Duffy's map
            room = 1 - points[:axis].sum(axis=0)
            points[axis], weights = points[axis] * room, weights * room
        return points.T.copy(), weights

    def batches(self, rule: Rule, chosen: np.ndarray | None = None) -> Iterator[Batch]:
        chosen = np.arange(len(self.nodes)) if chosen is None else chosen
        for first in range(0, len(rule[1]) if len(chosen) else 0, _BLOCK):
            points, weights = (part[first : first + _BLOCK] for part in rule)
            basis = self.element.tabulate(0, points)[0, :, :, 0]
            shapes = shape_functions(self.name, self.order, points)
            for cells in np.array_split(chosen, -(-len(chosen) * len(weights) // _BATCH)):
                corners = self.geometry[cells].transpose(2, 0, 1)
                x = np.zeros((3, len(cells), len(weights)))
                np.matmul(corners, shapes[0].T, out=x[: len(corners)])
                sizes = _stretch(corners, shapes[1:, :1] if self.are_affine else shapes[1:])
                yield Batch(cells, x.reshape(3, -1), sizes * weights, basis)

    def highest_degree(self, local: np.ndarray) -> float:
        """∫v², of what polynomials of one degree less cannot hold of v in each cell."""
        kind, degree = self.element.cell_type, self.element.degree
        points, weights = quadrature(self.name, 2 * degree)
        lower = basix.tabulate_polynomials(basix.PolynomialType.legendre, kind, degree - 1, points)
        basis = self.element.tabulate(0, points)[0, :, :, 0]
        to_rest = (basis - lower.T @ (lower * weights @ basis)).T
        slopes = shape_functions(self.name, self.order, points.mean(axis=0, keepdims=True))[1:]
        square = 0.0
        for first in range(0, len(self.nodes), count := _BATCH // len(weights)):
            nodes, geometry = (part[first : first + count] for part in (self.nodes, self.geometry))
            sizes = _stretch(geometry.transpose(2, 0, 1), slopes)[:, 0]
            square += (local.ravel()[nodes] @ to_rest) ** 2 @ weights @ sizes
        return float(square)


def _stretch(corners: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(cell, point), from (coordinate, cell, node) and (reference axis, point, node)."""
    jacobians = np.tensordot(corners - corners[:, :, :1], slopes, (2, 2))
    return stretch(jacobians.transpose(1, 3, 0, 2))
