"""A box of equal cells."""

from dataclasses import dataclass
from math import prod

import numpy as np

from femmbe.domain.mesh import Mesh
from femmbe.domain.subdivide import cube_cells


@dataclass(frozen=True)
class Box:
    origin: tuple[float, ...]
    size: tuple[float, ...]
    counts: tuple[int, ...]
    periodic: tuple[bool, ...]
    cell: str

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def measure(self) -> float:
        return prod(self.size)

    def node_count(self, degree: int) -> int:
        sides = zip(self.counts, self.periodic, strict=True)
        return prod(count * degree + (not joined) for count, joined in sides)

    def grid(self, parts: int) -> np.ndarray:
        """The points that cut each cell's edges into `parts`, the last axis running fastest."""
        sides = zip(self.origin, self.size, self.counts, strict=True)
        lines = [np.linspace(low, low + size, count * parts + 1) for low, size, count in sides]
        return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, self.dimension)

    def connect(self, nodes: np.ndarray, parts: int) -> np.ndarray:
        """For each cell, the numbers in `grid(parts)` of these lattice points."""
        shape = [count * parts + 1 for count in self.counts]
        strides = np.array([prod(shape[axis + 1 :]) for axis in range(self.dimension)])
        first = parts * strides @ np.indices(self.counts).reshape(self.dimension, -1)
        return np.add.outer(first, nodes @ strides).reshape(-1, nodes.shape[-2])

    def joins(self) -> np.ndarray:
        joins = np.tile(np.eye(4), (sum(self.periodic), 1, 1))
        for join, axis in zip(joins, np.flatnonzero(self.periodic), strict=True):
            join[axis, 3] = self.size[axis]
        return joins

    def mesh(self) -> Mesh:
        return Mesh(
            self.cell, 1, self.grid(1), self.connect(cube_cells(self.cell), 1), self.joins()
        )
