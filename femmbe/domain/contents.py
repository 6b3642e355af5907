"""What a mesh file holds, and its reduction to one tidy mesh."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from femmbe.base.errors import InputError, suggestion
from femmbe.domain.cells import DIMENSION, lattice, permutation, shape_functions
from femmbe.domain.mesh import Mesh, in_space, number_rows, orientation
from femmbe.domain.pins import Groups
from femmbe.domain.subdivide import subdivide

MAX_ORDER = 10


@dataclass
class Block:
    """Cells of one kind, with their nodes in "gmsh" or "vtk" order."""

    cell: str
    style: str
    nodes: np.ndarray
    groups: dict[str, np.ndarray] = field(default_factory=dict)  # name or tag: rows of `nodes`

    @property
    def dimension(self) -> int:
        return {"point": 0, **DIMENSION}.get(self.cell, 3)  # 3 for prisms and pyramids


@dataclass
class Contents:
    """`pairs` holds, for each periodic link, the points on one side and their partners.

    `notes` warn of what was left out. Of several `models`, which are groups, one must be chosen.
    """

    points: np.ndarray
    blocks: list[Block]
    pairs: list[tuple[np.ndarray, np.ndarray, np.ndarray | None]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    models: list[str] = field(default_factory=list)


def tidy(contents: Contents, parts: tuple[str | int, ...]) -> tuple[Mesh, int]:
    """The chosen cells of the highest dimension, and their number before any were split."""
    if len(contents.models) > 1 and not parts:
        raise InputError(f"holds the meshes {', '.join(contents.models)}; choose with domain.part")
    blocks = _choose(contents.blocks, parts) if parts else contents.blocks
    blocks = [block for block in blocks if len(block.nodes) and block.dimension]
    if not blocks:
        raise InputError("holds no lines, surfaces or volumes")
    dimension = max(block.dimension for block in blocks)
    lower = [block for block in blocks if block.dimension < dimension]
    blocks = [block for block in blocks if block.dimension == dimension]
    kinds = sorted({block.cell for block in blocks})
    if dimension == 3 and (len(kinds) > 1 or kinds[0] not in DIMENSION):
        raise InputError(f"has {' and '.join(kinds)} cells; use only tetrahedra or only hexahedra")
    points = in_space(np.asarray(contents.points, dtype=float))
    if any(b.nodes.min() < 0 or b.nodes.max() >= len(points) for b in blocks + lower):
        raise InputError("a cell names a node that the file does not have")
    if not parts:
        contents.notes += _loose(lower, blocks, len(points))
    meshes = []
    for kind in sorted({(b.cell, b.style, b.nodes.shape[1]) for b in blocks}):
        nodes = np.vstack([b.nodes for b in blocks if (b.cell, b.style, b.nodes.shape[1]) == kind])
        meshes.append(_distinct(_as_mesh(kind[0], kind[1], nodes.astype(np.int64), points)))
    mesh = _merge(meshes)
    used, numbers = np.unique(mesh.cells, return_inverse=True)
    if not (abs(mesh.points[used]) < 1e60).all():
        raise InputError("a node's coordinates are not finite numbers")
    mesh = Mesh(mesh.cell, mesh.order, mesh.points[used], numbers.reshape(mesh.cells.shape))
    if mesh.node_count(mesh.order) != len(used):  # neighbours must share the nodes that were added
        mesh = subdivide(mesh, 1)
    return mesh, sum(len(part.cells) for part in meshes)


def _loose(lower: list[Block], blocks: list[Block], count: int) -> list[str]:
    """Cells of a lower dimension are only labels, unless they stand off the film."""
    used, loose = np.zeros(count, bool), Counter[str]()
    for block in blocks:
        used[block.nodes] = True
    for block in lower:
        loose[block.cell] += int((~used[block.nodes[:, : block.dimension + 1]]).any(axis=1).sum())
    return [
        f"{number} {cell} cell(s) lie off the {blocks[0].cell} cells, and are left out; "
        "domain.part chooses a group"
        for cell, number in (+loose).items()
    ]


def boundary_groups(contents: Contents, dimension: int) -> Groups:
    """The groups of facets, and else of nodes, that a mesh of this dimension could pin."""
    points = in_space(np.asarray(contents.points, dtype=float))
    groups: dict[str, tuple[np.ndarray, bool]] = {}
    for wanted in (0, dimension - 1):
        found = defaultdict(list)
        for block in (block for block in contents.blocks if block.dimension == wanted):
            corners = len(lattice("basix", block.cell, 1)) if wanted else 1
            for name, rows in block.groups.items():
                found[name].append(points[block.nodes[rows.astype(int), :corners]].mean(axis=1))
        places = {name: np.vstack(parts) for name, parts in found.items()}
        groups |= {name: (rows, wanted == 0) for name, rows in places.items() if len(rows)}
    return groups


def _choose(blocks: list[Block], parts: tuple[str | int, ...]) -> list[Block]:
    known = sorted({name for b in blocks for name, rows in b.groups.items() if len(rows)})
    by_case = {name.lower(): name for name in known}
    parts = tuple(p if p in known else by_case.get(p.lower(), p) for p in map(str, parts))
    for part in map(str, parts):
        if part not in known:
            hint = suggestion(part, known) if known else "the file has no named groups"
            raise InputError(f"domain.part: no group '{part}'; {hint}")
    chosen = []
    for block in blocks:
        rows = [block.groups[str(part)] for part in parts if str(part) in block.groups]
        if rows:
            nodes = block.nodes[np.unique(np.concatenate(rows)).astype(int)]
            chosen.append(Block(block.cell, block.style, nodes))
    return chosen


def _as_mesh(cell: str, style: str, nodes: np.ndarray, points: np.ndarray) -> Mesh:
    if (cell, nodes.shape[1]) in (("quadrilateral", 8), ("hexahedron", 20)):
        nodes, points = _complete(cell, style, nodes, points)
    for order in range(1, MAX_ORDER + 1):
        if len(lattice(style, cell, order)) == nodes.shape[1]:
            return Mesh(cell, order, points, nodes[:, permutation(cell, order, style, "basix")])
    raise InputError(f"has incomplete {cell} cells of {nodes.shape[1]} nodes; save complete ones")


def _complete(
    cell: str, style: str, nodes: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add the middle nodes that serendipity cells leave out."""
    powers = np.array([p for p in product(range(3), repeat=DIMENSION[cell]) if p.count(2) < 2])
    monomials = np.prod(lattice(style, cell, 2)[:, None] ** powers, axis=2)
    known = nodes.shape[1]
    middles = monomials[known:] @ np.linalg.inv(monomials[:known]) @ points[nodes]
    return _with_nodes(nodes, points, middles)


def _with_nodes(
    nodes: np.ndarray, points: np.ndarray, added: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    numbers = len(points) + np.arange(added[..., 0].size).reshape(added.shape[:2])
    return np.hstack([nodes, numbers]), np.vstack([points, added.reshape(-1, 3)])


def _distinct(mesh: Mesh) -> Mesh:
    """Gmsh 2.2 writes a cell once for each group that it is in."""
    first = np.unique(number_rows(np.sort(mesh.corners, axis=1)), return_index=True)[1]
    return Mesh(mesh.cell, mesh.order, mesh.points, mesh.cells[np.sort(first)])


def _merge(meshes: list[Mesh]) -> Mesh:
    """One mesh of the highest order. Quadrilaterals among triangles are cut in two."""
    if len(meshes) == 1:
        return meshes[0]
    cell = "triangle" if any(m.cell == "triangle" for m in meshes) else meshes[0].cell
    order = max(mesh.order for mesh in meshes)
    within = shape_functions(cell, 1, lattice("basix", cell, order) / order)[0]
    points, cells = meshes[0].points, []
    for mesh in meshes:
        corners = lattice("basix", mesh.cell, 1)
        pieces = [(slice(None), list(range(len(corners))))] if mesh.cell == cell else _halves(mesh)
        for rows, chosen in pieces:
            nodes = mesh.cells[rows]
            inner = (within @ corners[chosen])[len(chosen) :]
            added = np.zeros((len(nodes), 0, 3))
            if len(inner):
                added = shape_functions(mesh.cell, mesh.order, inner)[0] @ mesh.points[nodes]
            nodes, points = _with_nodes(nodes[:, chosen], points, added)
            cells.append(nodes)
    return Mesh(cell, order, points, np.vstack(cells))


def _halves(mesh: Mesh) -> list[tuple[np.ndarray, list[int]]]:
    """For each diagonal's two triangles, the quadrilaterals that are best cut along it."""
    cuts = [([0, 1, 3], [0, 3, 2]), ([0, 1, 2], [1, 3, 2])]

    def normal(triangle: list[int]) -> np.ndarray:
        corners = mesh.points[mesh.cells[:, triangle]]
        return orientation((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))

    # The product of the signed areas is largest for even halves, and negative for a folded cut.
    best = np.argmax([(normal(a) * normal(b)).sum(axis=1) for a, b in cuts], axis=0)
    return [(best == i, triangle) for i, cut in enumerate(cuts) for triangle in cut]
