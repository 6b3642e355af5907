"""A frame as the polynomial surface that it is, sampled in the ways that statistics need."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import lru_cache
from math import ceil
from typing import Any
from zlib import crc32

import numpy as np

from femmbe.analysis.raster import Raster, Skin
from femmbe.base.errors import InputError
from femmbe.domain.cells import (
    VTK_LAGRANGE,
    lattice,
    permutation,
    quadrature,
    quadrature_degree,
    shape_functions,
)
from femmbe.domain.mesh import Mesh, in_space, stretch
from femmbe.domain.subdivide import subdivide

_VTK_LINEAR = {
    "interval": 3,
    "triangle": 5,
    "quadrilateral": 9,
    "tetrahedron": 10,
    "hexahedron": 12,
}
_MOST_SAMPLES = 1_500_000


@lru_cache(1)
def _known(digest: Hashable) -> dict[Hashable, Any]:
    return {}


def _sampling(mesh: Mesh, counts: tuple[int, int]) -> tuple[Skin, Raster]:
    skin = Skin(mesh, 1_000_000)
    return skin, Raster.of(skin.points, skin.triangles, counts, mesh.bounds)


class Surface:
    def __init__(self, frame: Any) -> None:
        cell = {number: name for name, number in VTK_LAGRANGE.items()}.get(frame.celltypes[0])
        if cell is None:
            raise InputError("statistics need a frame of femmbe's, with its Lagrange cells")
        nodes = np.asarray(frame.cell_connectivity).reshape(frame.n_cells, -1)
        order = next(p for p in range(1, 11) if len(lattice("vtk", cell, p)) == nodes.shape[1])
        points = np.asarray(frame.points)
        ambient = 1 + np.flatnonzero(np.ptp(points, axis=0)).max()
        cells = nodes[:, permutation(cell, order, "vtk", "basix")]
        self.mesh = Mesh(cell, order, points[:, :ambient], cells)
        self.fields = {name: np.asarray(values) for name, values in frame.point_data.items()}
        self.periodic = np.array(frame.field_data.get("periodic", [0, 0, 0]), bool)[:ambient]
        self.is_flat = ambient == self.mesh.dimension

    def remembered[T](self, make: Callable[..., T], *arguments: Hashable) -> T:
        """`make(mesh, *arguments)`, which is kept while frames of this mesh follow each other."""
        mesh = self.mesh
        digest = crc32(mesh.points.tobytes()), crc32(mesh.cells.tobytes()), mesh.cells.shape
        known = _known(digest)
        if (make, arguments) not in known:
            known[make, arguments] = make(mesh, *arguments)
        return known[make, arguments]

    def mean(self) -> tuple[float, float]:
        """The mean of φ and the measure, by the rule that a run integrates with."""
        mesh, height, measure = self.mesh, 0.0, 0.0
        reference, weights = quadrature(mesh.cell, quadrature_degree(mesh.cell, mesh.order, 1))
        basis = shape_functions(mesh.cell, mesh.order, reference)[0]
        for batch, jacobian in mesh.jacobians(reference):
            volumes = stretch(jacobian) * weights
            height += np.vdot(volumes, self.fields["phi"][mesh.cells[batch]] @ basis.T)
            measure += volumes.sum()
        return height / measure, measure

    def samples(
        self, most: int = _MOST_SAMPLES
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Quadrature points, their weights, and φ and |∇φ| there."""
        mesh = self.mesh
        least = 2 * mesh.order if len(mesh.cells) < most / 10 else 2
        each = (most / len(mesh.cells)) ** (1 / mesh.dimension)
        reference, weights = quadrature(mesh.cell, int(np.clip(2 * each - 2, least, 28)))
        basis, phi = (
            shape_functions(mesh.cell, mesh.order, reference),
            self.fields["phi"][mesh.cells],
        )
        volumes, slopes = [], []
        for batch, jacobian in mesh.jacobians(reference):
            along = (phi[batch] @ basis[1:].swapaxes(1, 2)).transpose(1, 2, 0)[..., None]
            squared = along.swapaxes(-1, -2) @ np.linalg.solve(
                jacobian.swapaxes(-1, -2) @ jacobian, along
            )
            slopes.append(np.sqrt(abs(squared)))
            volumes.append(stretch(jacobian) * weights)
        points = (basis[0] @ mesh.points[mesh.cells]).reshape(-1, mesh.points.shape[1])
        flat = (np.concatenate(values, axis=None) for values in (volumes, phi @ basis[0].T, slopes))
        return points, next(flat), next(flat), next(flat)

    def linear(self, budget: int) -> Any:
        """A PyVista grid of at most about `budget` straight cells that follow the polynomials."""
        import pyvista

        mesh, ambient = self.mesh, self.mesh.points.shape[1]
        affordable = int((budget / len(mesh.cells)) ** (1 / mesh.dimension))
        carried = replace(mesh, points=np.column_stack([mesh.points, *self.fields.values()]))
        fine = subdivide(carried, max(1, min(affordable, 6 * mesh.order)), order=1)
        cells = {_VTK_LINEAR[mesh.cell]: fine.cells[:, permutation(mesh.cell, 1, "basix", "vtk")]}
        grid = pyvista.UnstructuredGrid(cells, in_space(fine.points[:, :ambient]))
        for name, values in zip(self.fields, fine.points[:, ambient:].T, strict=True):
            grid.point_data[name] = values
        return grid

    def image(self) -> tuple[np.ndarray, np.ndarray]:
        """φ at the centres of even pixels, NaN outside the domain, and the pixel's sides."""
        points, dimension = self.mesh.points, self.mesh.dimension
        extent = np.ptp(points, axis=0)
        wanted = min(max(4 * len(points), 128 ** min(dimension, 2)), 1_000_000)
        counts = [
            ceil(side / (extent.prod() / wanted) ** (1 / dimension) - 1e-9) for side in extent
        ]
        pixel, rest = extent / counts, [0] * (3 - dimension)
        if dimension == 2:
            skin, raster = self.remembered(_sampling, tuple(counts))
            return raster.image(raster.interpolate(skin.values(self.fields["phi"]))), pixel
        import pyvista

        grid = pyvista.ImageData(
            dimensions=[*counts, *np.add(rest, 1).astype(int)],
            spacing=[*pixel, *np.add(rest, 1)],
            origin=[*(points.min(axis=0) + pixel / 2), *rest],
        ).sample(self.linear(1_000_000))
        values = np.where(grid["vtkValidPointMask"], grid["phi"], np.nan)
        return values.reshape(counts, order="F"), pixel
