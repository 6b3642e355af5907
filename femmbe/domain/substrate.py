"""The domain of a case, and what every rank needs to know about it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import ceil, factorial, pi, sqrt
from typing import Any

import numpy as np

from femmbe.base.errors import blaming, log
from femmbe.case.schema import AXES, CELLS, Domain
from femmbe.domain import shapes, slices, xdmf
from femmbe.domain.box import Box
from femmbe.domain.cells import DIMENSION, is_simplex
from femmbe.domain.checks import doubts
from femmbe.domain.files import read_in_parallel, read_mesh
from femmbe.domain.mesh import Mesh, in_space
from femmbe.domain.resolution import resolving_size
from femmbe.domain.slices import Piece, is_large
from femmbe.domain.subdivide import subdivide
from femmbe.parallel.ranks import Comm, on_root, together

type Admission = Callable[[float], None]  # refuses a number of nodes that cannot fit in memory


@dataclass(frozen=True)
class Substrate:
    """`mesh` is this rank's slice. `native` is a user's own, distributed DOLFINx mesh."""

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
    shared: bool = False  # or else rank 0's slice holds everything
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


def build(comm: Comm, domain: Domain, admit: Admission) -> Substrate:
    """The substrate of a complete domain."""
    parts = 2**domain.refine
    if domain.size:
        return _box(domain, parts)
    mesh, count = _coarse(comm, domain, admit)
    dimension, cells = mesh.dimension, comm.allreduce(len(mesh.cells))
    if parts > 1:
        admit(_least_nodes(mesh.cell, cells * float(parts) ** dimension, domain.degree))
        if is_large(comm, cells * parts**dimension):
            mesh = slices.refine(comm, mesh, parts)
        else:
            with together(comm):
                mesh = subdivide(mesh, parts)
    return replace(describe(comm, mesh, domain.degree), cells=count * parts**dimension)


def _least_nodes(cell: str, cells: float, degree: int) -> float:
    return cells * degree ** DIMENSION[cell] / factorial(DIMENSION[cell] * is_simplex(cell))


def _coarse(comm: Comm, domain: Domain, admit: Admission) -> tuple[Mesh, int]:
    """The slices before any refinement, and the number of cells as they were given."""
    layout = on_root(comm, lambda: domain.file and not domain.part and xdmf.layout(domain.file))
    if layout and is_large(comm, layout.cells.shape[0]):
        admit(_least_nodes(layout.cell, layout.cells.shape[0], domain.degree))
        piece = read_in_parallel(comm, domain, layout)
        _warn(comm, piece, domain)
        return piece.slice(), comm.allreduce(len(piece.cells))
    mesh, count = None, 0
    with together(comm):
        if comm.rank == 0 and domain.shape:
            mesh = _shape(domain, admit)
            count = len(mesh.cells)
        elif comm.rank == 0:
            mesh, count = read_mesh(domain)
            _warn(comm, mesh, domain)
    if mesh and domain.file and is_large(comm, count):
        log.info(
            "rank 0 reads all of %s; all ranks would share an XDMF file with one kind of cell, "
            "HDF5 data and no domain.part",
            domain.file.name,
        )
    return slices.from_root(comm, mesh), comm.bcast(count)


def adopt(comm: Comm, mesh: Mesh, domain: Domain) -> Substrate:
    """The substrate from the slices of a user's own mesh."""
    from femmbe.domain.periodic import find_joins  # here, because SciPy is slow to load

    def examine(whole: Mesh) -> np.ndarray:
        _warn(comm, whole, domain)
        with blaming("domain.periodic"):
            return find_joins(whole, domain.periodic, [])

    mesh, joins = _ask(comm, mesh, examine)
    return describe(comm, replace(mesh, joins=joins), domain.degree)


def _warn(comm: Comm, mesh: Mesh, domain: Domain) -> None:
    for doubt in doubts(mesh):
        if comm.rank == 0:
            log.warning("%s: %s", domain.file or "domain.mesh", doubt)


def _ask[T](comm: Comm, mesh: Mesh, question: Callable[[Mesh], T]) -> tuple[Mesh, T]:
    """The slices as they are kept, and the answer to a question about the whole mesh."""
    if is_large(comm, comm.allreduce(len(mesh.cells))):
        mesh = slices.even(comm, mesh)
        return mesh, question(Piece.of(comm, mesh))
    mesh = slices.on_first(comm, mesh)
    return mesh, on_root(comm, lambda: question(mesh))


def describe(comm: Comm, mesh: Mesh, degree: int) -> Substrate:
    def facts(whole: Mesh) -> Substrate:
        counts = whole.entity_count(whole.dimension), whole.node_count(degree)
        shape = *whole.bounds, whole.measure, *counts, *whole.size_range
        return Substrate(whole.cell, whole.order, *shape, joins=whole.joins)

    mesh, substrate = _ask(comm, mesh, facts)
    fresh = replace(mesh)  # without what it has cached
    return replace(substrate, mesh=fresh, shared=is_large(comm, substrate.cells))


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
        cells=box.cells,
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
