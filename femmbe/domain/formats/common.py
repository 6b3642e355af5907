"""What the readers share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.text import GIB, MIB, within_memory
from femmbe.domain.contents import Block, Contents
from femmbe.domain.graphs import pieces
from femmbe.domain.mesh import in_space

MAX_BYTES = 2 * GIB
EXPORT = "export the mesh as Gmsh .msh or as .vtu"

# The cell that has this dimension and so many nodes.
CELLS = {
    (dimension, count): cell
    for cell, dimension, counts in (
        ("point", 0, [1]),
        ("interval", 1, [2, 3]),
        ("triangle", 2, [3, 6]),
        ("quadrilateral", 2, [4, 8, 9]),
        ("tetrahedron", 3, [4, 10]),
        ("hexahedron", 3, [8, 20, 27]),
        ("prism", 3, [6, 15, 18]),
        ("pyramid", 3, [5, 13, 14]),
    )
    for count in counts
}
# Arrays whose plain numbers name groups, even beside other arrays of whole numbers.
_TAGS = ("gmsh:physical", "medit:ref", "nastran:ref", "material", "CellEntityIds")


def admit_bytes(size: float, what: str) -> None:
    if size > (limit := within_memory(MAX_BYTES)):
        raise InputError(f"{what} unpacks to more than the limit of {limit // MIB} MiB")


def numbers(text: str, count: int, width: int, what: str) -> np.ndarray:
    """A table that must have exactly the announced rows."""
    values = np.array(text.replace("D", "E").split(), float)
    if values.size < count * width:
        raise InputError(f"{what} is truncated: it has fewer numbers than it announces")
    if values.size > count * width:
        raise InputError(f"{what} has more numbers than it announces; {EXPORT}")
    return values.reshape(count, width)


def rows_of(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where the wanted node labels stand among all."""
    order = np.argsort(labels, kind="stable")
    places = np.searchsorted(labels[order], wanted)
    if (missing := np.append(labels[order], -1)[places] != wanted).any():
        raise InputError(f"node {wanted[missing][0]} is used, but is not defined")
    if len(twice := labels[order][1:][np.diff(labels[order]) == 0]):
        raise InputError(f"node {twice[0]} is defined twice")
    return order[places]


def by_value(values: np.ndarray, prefix: str = "") -> dict[str, np.ndarray]:
    tags, counts = np.unique(values := np.ravel(values), return_counts=True)
    rows = np.split(np.argsort(values, kind="stable"), counts.cumsum()[:-1])
    return {f"{prefix}{int(tag)}": own for tag, own in zip(tags, rows, strict=False)}


def tag_groups(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From the cells' arrays of whole numbers: as "array=3", and as "3" where that is clear."""
    tags = {
        name: values
        for name, values in arrays.items()
        if values.size == len(values)
        and not name.startswith("vtk")
        and (values.dtype.kind in "iu" or name in _TAGS)
        and len(np.unique(values)) <= 10_000
    }
    groups: dict[str, np.ndarray] = {}
    for name, values in tags.items():
        groups |= by_value(values, "" if name in _TAGS or len(tags) == 1 else f"{name}=")
    return groups


class Elements:
    """Labelled elements of any kinds, as they are met."""

    def __init__(self) -> None:
        self._rows: dict[tuple[int, int], list[Sequence[int]]] = defaultdict(list)

    def __bool__(self) -> bool:
        return bool(self._rows)

    def add(self, dimension: int, label: int, nodes: Sequence[int]) -> None:
        """The nodes are in VTK's order."""
        if (dimension, len(nodes)) not in CELLS:
            raise InputError(f"element {label} has {len(nodes)} nodes, which is not supported")
        self._rows[dimension, len(nodes)].append([label, *nodes])

    def blocks(self, node_labels: np.ndarray, sets: Mapping[str, Sequence[int]]) -> list[Block]:
        blocks = []
        for kind, rows in self._rows.items():
            table = np.array(rows, np.int64)
            groups = {name: np.flatnonzero(np.isin(table[:, 0], own)) for name, own in sets.items()}
            blocks.append(Block(CELLS[kind], "vtk", rows_of(node_labels, table[:, 1:]), groups))
        return blocks


def node_set(name: str, rows: np.ndarray) -> Block:
    return Block("point", "vtk", np.reshape(rows, (-1, 1)), {name: np.arange(np.size(rows))})


def named(contents: Contents, *names: str) -> Contents:
    """With all its cells in these further groups."""
    whole = [
        replace(
            b,
            groups=b.groups | dict.fromkeys(names if b.dimension else (), np.arange(len(b.nodes))),
        )
        for b in contents.blocks
    ]
    return replace(contents, blocks=whole)


def stacked(parts: Sequence[Contents]) -> Contents:
    starts = np.cumsum([0, *(len(part.points) for part in parts)])
    blocks = [
        replace(block, nodes=block.nodes + start)
        for part, start in zip(parts, starts, strict=False)
        for block in part.blocks
    ]
    points = np.vstack([np.zeros((0, 3)), *(in_space(part.points) for part in parts)])
    return Contents(points, blocks, notes=[note for part in parts for note in part.notes])


def welded(contents: Contents) -> Contents:
    """Pieces of one film each have their own copy of the nodes between them."""
    from scipy.spatial import KDTree  # here, because SciPy is slow to load

    if not contents.points.size or not np.isfinite(contents.points).all():
        return contents
    points, first, same = np.unique(contents.points, True, True, axis=0)
    pairs = KDTree(points).query_pairs(1e-12 * abs(points).max(), output_type="ndarray")
    leaders = first[pieces(len(points), *pairs.T)][same.ravel()]
    if any(
        b.nodes.size and not 0 <= b.nodes.min() <= b.nodes.max() < len(leaders)
        for b in contents.blocks
    ):
        raise InputError("a cell names a node that the file does not have")
    return replace(contents, blocks=[replace(b, nodes=leaders[b.nodes]) for b in contents.blocks])
