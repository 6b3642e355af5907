"""The domain of a case, and what every rank needs to know about it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import ceil, factorial, pi, prod, sqrt
from typing import Any

import numpy as np

from femmbe.case.schema import AXES, CELLS, Domain
from femmbe.domain import shapes
from femmbe.domain.box import Box
from femmbe.domain.cells import DIMENSION, is_simplex
from femmbe.domain.files import read_mesh
from femmbe.domain.mesh import Mesh, in_space
from femmbe.domain.subdivide import subdivide

type Admission = Callable[[float], None]  # refuses a number of nodes that cannot fit in memory


@dataclass(frozen=True)
class Substrate:
    """`mesh` is held by rank 0 alone. `native` is a user's own, distributed DOLFINx mesh."""

    cell: str
    order: int
    low: np.ndarray
    high: np.ndarray
    measure: float
    cells: int
    nodes: int
    smallest: float
    largest: float
    joins: np.ndarray = field(default_factory=lambda: np.zeros((0, 4, 4)))
    box: Box | None = None
    mesh: Mesh | None = None
    native: Any = None

    @property
    def dimension(self) -> int:
        return DIMENSION[self.cell]

    @property
    def ambient(self) -> int:
        """The number of coordinates: 3 for a curved surface."""
        return len(self.low)

    def samples(self) -> np.ndarray:
        """Some of the nodes, (3, n), at which to try a user's functions early."""
        if self.mesh:
            return in_space(self.mesh.points).T
        assert self.box
        counts = tuple(min(count, 64) for count in self.box.counts)
        points = replace(self.box, counts=counts).grid(1)
        return in_space(points[(points < self.high)[:, list(self.box.periodic)].all(axis=1)]).T


def resolving_size(epsilon: float, degree: int) -> float:
    """The largest cell that resolves the edges between facets, which are a few ε wide."""
    return (1.0 if degree == 1 else 1.7 * degree) * epsilon


def complete(domain: Domain, epsilon: float, pixels: tuple[int, ...] | None) -> Domain:
    """The domain with its defaults. `pixels` are those of a scan that gives the box."""
    size = resolving_size(epsilon, domain.degree) / 2
    if domain.shape:
        radius = domain.radius or 1.0
        inner = domain.inner_radius or (radius / 2 if domain.shape == "annulus" else None)
        cell_size = domain.cell_size or min(size, radius / 4)
        return replace(domain, radius=radius, inner_radius=inner, cell_size=cell_size)
    if domain.size:
        wanted = [p / domain.degree for p in pixels] if pixels else [s / size for s in domain.size]
        repeat = len(domain.size)
        return replace(
            domain,
            cells=((domain.cells or tuple(min(max(8, ceil(n)), 10**9) for n in wanted)) * 3)[
                :repeat
            ],
            origin=((domain.origin or (0.0,)) * 3)[:repeat],
            cell=domain.cell or CELLS[repeat][0],
        )
    return replace(domain, scale=domain.scale or 1.0) if domain.file else domain


def build(domain: Domain, admit: Admission) -> Substrate:
    """The substrate of a complete domain."""
    parts = 2**domain.refine
    if domain.size:
        return _box(domain, parts)
    if domain.shape:
        mesh = _shape(domain, admit)
        count = len(mesh.cells)
    else:
        mesh, count = read_mesh(domain)
    if parts > 1:
        admit(mesh.node_count(domain.degree) * float(parts) ** mesh.dimension / 2)
        mesh, count = subdivide(mesh, parts), count * parts**mesh.dimension
    return replace(describe(mesh, domain.degree), cells=count)


def describe(mesh: Mesh, degree: int) -> Substrate:
    return Substrate(
        cell=mesh.cell,
        order=mesh.order,
        low=mesh.points.min(axis=0),
        high=mesh.points.max(axis=0),
        measure=mesh.measure,
        cells=len(mesh.cells),
        nodes=mesh.node_count(degree),
        smallest=float(mesh.cell_sizes.min()),
        largest=float(mesh.cell_sizes.max()),
        joins=mesh.joins,
        mesh=mesh,
    )


def _box(domain: Domain, parts: int) -> Substrate:
    assert domain.size and domain.cells and domain.origin and domain.cell
    axes = AXES[: len(domain.size)]
    joined = domain.periodic if isinstance(domain.periodic, tuple) else axes * domain.periodic
    counts = tuple(count * parts for count in domain.cells)
    box = Box(domain.origin, domain.size, counts, tuple(a in joined for a in axes), domain.cell)
    sides = np.divide(box.size, counts)
    return Substrate(
        cell=box.cell,
        order=1,
        low=np.array(box.origin),
        high=np.add(box.origin, box.size),
        measure=box.measure,
        cells=prod(counts) * (factorial(box.dimension) if is_simplex(box.cell) else 1),
        nodes=box.node_count(domain.degree),
        smallest=float(sides.min()),
        largest=float(sides.max()),
        joins=box.joins(),
        box=box,
    )


def _shape(domain: Domain, admit: Admission) -> Mesh:
    assert domain.radius and domain.cell_size
    size, order = domain.cell_size, max(domain.degree, 2)
    outer, inner = domain.radius, domain.inner_radius or 0.0
    area = 4 * pi * outer**2 if domain.shape == "sphere" else pi * (outer**2 - inner**2)
    admit(max(area / size**2, outer / size, sqrt(outer / (outer - inner))) * order**2)
    if domain.shape == "sphere":
        return shapes.sphere(outer, size, order)
    return shapes.annulus(inner, outer, size, order)
