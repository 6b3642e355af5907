"""Gmsh's MSH formats 2.2, 4.0 and 4.1, text and binary.

meshio cannot read a file in which only some elements have a physical group, and the gmsh package
needs system GL libraries.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.text import decode, encoding_of
from femmbe.domain.contents import Block, Contents

# Element type: number of nodes.
_TYPES = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45,
                 45: 55, 46: 66},
    "quadrilateral": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 47: 49, 48: 64, 49: 81,
                      50: 100, 51: 121},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 95: 343},
    "prism": {6: 6, 13: 18, 18: 15},
    "pyramid": {7: 5, 14: 14, 19: 13},
}  # fmt: skip
ELEMENTS = {number: (cell, n) for cell, types in _TYPES.items() for number, n in types.items()}
_HEADING = re.compile(rb"^[ \t]*\$(\w+)[ \t]*\r?\n", re.MULTILINE)


class NoSurfaceSaved(InputError):
    """Once a model has physical groups, Gmsh saves nothing else."""


class _Numbers:
    """The numbers of one section, taken in turn from text or from bytes."""

    def __init__(self, body: bytes, binary: str = "") -> None:
        self.binary, self.at = binary, 0
        self.data = np.frombuffer(body, np.uint8) if binary else np.fromstring(body, sep=" ")

    def take(self, count: int, kind: str) -> np.ndarray:
        """`kind` is a NumPy code such as "i4"; it matters only in a binary file."""
        length = int(count) * (int(kind[1]) if self.binary else 1)
        if length < 0 or self.at + length > len(self.data):
            raise ValueError("it has fewer numbers than it announces")
        values = self.data[self.at : self.at + length]
        self.at += length
        values = values.view(self.binary + kind) if self.binary else values
        return values.astype(float if kind == "f8" else np.int64)

    def labelled(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of a whole number and some reals."""
        if not self.binary:
            rows = self.take(count * (1 + width), "f8").reshape(-1, 1 + width)
            return rows[:, 0].astype(np.int64), rows[:, 1:]
        layout = np.dtype([("tag", self.binary + "i4"), ("x", self.binary + "f8", (int(width),))])
        table = np.frombuffer(self.data, layout, max(count, 0), self.at)
        self.at += table.nbytes
        return table["tag"].astype(np.int64), table["x"].astype(float)

    def count(self) -> int:
        return int(self.take(1, "i8")[0])


def read_gmsh_file(path: Path) -> Contents:
    data = path.read_bytes()
    if encoding_of(data) or b"\0" not in data:
        data = decode(data).encode()
    if not re.search(rb"\$MeshFormat\s", data):
        is_cut = b"$MeshFormat".startswith(data.strip())
        raise InputError(
            "the file is truncated" if is_cut else "is no Gmsh mesh: it has no $MeshFormat"
        )
    return read_gmsh(data)


def read_gmsh(data: bytes) -> Contents:
    return _Reader(data).contents()


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.sections = dict(_sections(data))
        self.names: dict[tuple[int, int], str] = {}
        self.groups: dict[tuple[int, int], list[int]] = {}
        self.blocks: list[tuple[int, np.ndarray, dict[int, np.ndarray]]] = []
        self.saved: set[tuple[int, int]] = set()
        self.links: list[tuple[np.ndarray, np.ndarray | None]] = []

    def contents(self) -> Contents:
        self.parametric = "Nodes" not in self.sections and "ParametricNodes" in self.sections
        if self.parametric:
            self.sections["Nodes"] = self.sections["ParametricNodes"]
        for name in ("MeshFormat", "Nodes", "Elements"):
            if name not in self.sections:
                raise InputError(f"the file is truncated: it has no ${name} section")
        readers = {
            "MeshFormat": self._format,
            "PhysicalNames": self._names,
            "Entities": self._entities,
            "PartitionedEntities": self._partitioned_entities,
            "Nodes": self._nodes,
            "Elements": self._elements,
            "Periodic": self._periodic,
        }
        for name, reader in readers.items():
            try:
                if name in self.sections:
                    with np.errstate(invalid="ignore"):
                        reader(self.sections[name])
            except InputError:
                raise
            except (ValueError, IndexError, OverflowError) as error:
                comma = re.search(rb"\d,\d", self.sections[name][:10000])
                cause = "it has decimal commas" if comma else error
                raise InputError(f"the ${name} section is damaged: {cause}") from error
        blocks = [self._block(*block) for block in self.blocks]
        sides = [(self.points[self._rows(pairs)], affine) for pairs, affine in self.links]
        pairs = [(p[:, 1], p[:, 0], affine) for p, affine in sides]
        return Contents(self.points, blocks, pairs, self._unsaved(blocks))

    def _unsaved(self, blocks: list[Block]) -> list[str]:
        top = max((block.dimension for block in blocks if len(block.nodes)), default=0)
        absent = {key for key in self.groups if key[0] >= top} - self.saved
        if top == 1 and any(dimension > 1 for dimension, _ in absent):
            raise NoSurfaceSaved(
                "has only the curves of its surfaces; add a Physical Surface in Gmsh"
            )
        if top == 1 and self.old and any(block.groups for block in blocks):
            return [
                "has only curves, so the film is 1D; for a 2D one add a Physical Surface in Gmsh"
            ]
        if top < 2 or not absent or "PartitionedEntities" in self.sections:
            return []
        dimension, tag = max(absent)
        kind = ("Surface", "Volume")[dimension - 2]
        return [
            f"{kind} {tag} has no cells in the file; if it is film, put it in a Physical {kind}"
        ]

    def _rows(self, tags: np.ndarray) -> np.ndarray:
        rows = np.searchsorted(self.tags, tags)
        missing = np.append(self.tags, -1)[rows] != tags
        if missing.any() or (tags < 0).any():
            raise InputError(f"node {tags[missing | (tags < 0)][0]} is used, but is not in $Nodes")
        return rows

    def _block(self, kind: int, nodes: np.ndarray, groups: dict[int, np.ndarray]) -> Block:
        block = Block(ELEMENTS[kind][0], "gmsh", self._rows(nodes))
        for tag, rows in groups.items():
            block.groups[str(tag)] = rows
            block.groups[self.names.get((block.dimension, tag), str(tag))] = rows
        return block

    def _format(self, body: bytes) -> None:
        number, binary, size = body.split()[:3]
        self.old = number.startswith(b"2")
        self.early = number in (b"4", b"4.0")
        if not (self.old or self.early or number == b"4.1"):
            raise InputError(
                f"Gmsh's format {number.decode(errors='replace')} is not supported; save as 4.1"
            )
        self.binary = "" if binary == b"0" else "<" if b"\n\1\0\0\0" in body else ">"
        if self.binary and size != b"8":
            raise InputError("binary files with 4-byte sizes are not supported; save as text")

    @property
    def _label(self) -> str:
        return "i4" if self.early else "i8"

    def _names(self, body: bytes) -> None:
        for dimension, tag, name in re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', decode(body)):
            self.names[int(dimension), int(tag)] = name

    def _entities(self, body: bytes) -> None:
        if not self.old:
            self._entity_groups(_Numbers(body, self.binary), partitioned=False)

    def _partitioned_entities(self, body: bytes) -> None:
        numbers = _Numbers(body, self.binary)
        numbers.count()
        numbers.take(2 * numbers.count(), "i4")
        self._entity_groups(numbers, partitioned=True)

    def _entity_groups(self, numbers: _Numbers, partitioned: bool) -> None:
        for dimension, count in enumerate(numbers.take(4, "i8")):
            for _ in range(count):
                tag = numbers.take(3 if partitioned else 1, "i4")[0]
                numbers.take(numbers.count() if partitioned else 0, "i4")
                numbers.take(6 if dimension or self.early else 3, "f8")
                self.groups[dimension, tag] = abs(numbers.take(numbers.count(), "i4")).tolist()
                numbers.take(numbers.count() if dimension else 0, "i4")

    def _nodes(self, body: bytes) -> None:
        if self.old:
            count, rest = body.lstrip().split(b"\n", 1)
            if self.parametric:
                if self.binary:
                    raise InputError(
                        "has Gmsh's binary parametric nodes of format 2; open it in Gmsh, and save "
                        "it as 4.1"
                    )
                rest = b" ".join(b" ".join(line.split()[:4]) for line in rest.split(b"\n"))
            tags, points = _Numbers(rest, self.binary).labelled(int(count), 3)
        else:
            numbers = _Numbers(body, self.binary)
            all_tags, all_points = [], []
            for _ in range(numbers.take(2 if self.early else 4, "i8")[0]):
                dimension, _, parametric = self._heading(numbers)
                size, width = numbers.count(), 3 + (dimension if parametric else 0)
                if self.early:
                    block_tags, block_points = numbers.labelled(size, width)
                else:
                    block_tags = numbers.take(size, "i8")
                    block_points = numbers.take(size * width, "f8").reshape(-1, width)
                all_tags.append(block_tags)
                all_points.append(block_points[:, :3])
            tags, points = np.concatenate(all_tags), np.vstack(all_points)
        order = np.argsort(tags)
        self.tags, self.points = tags[order], points[order]

    def _heading(self, numbers: _Numbers) -> np.ndarray:
        """Of a block: its dimension, its entity and a third number."""
        return numbers.take(3, "i4")[[1, 0, 2] if self.early else [0, 1, 2]]

    def _elements(self, body: bytes) -> None:
        if self.old:
            self._old_elements(body)
            return
        numbers = _Numbers(body, self.binary)
        for _ in range(numbers.take(2 if self.early else 4, "i8")[0]):
            dimension, entity, kind = self._heading(numbers)
            self.saved.add((dimension, entity))
            count, width = numbers.count(), 1 + _node_count(kind)
            nodes = numbers.take(count * width, self._label).reshape(-1, width)[:, 1:]
            groups = dict.fromkeys(self.groups.get((dimension, entity), []), np.arange(count))
            self.blocks.append((kind, nodes, groups))

    def _old_elements(self, body: bytes) -> None:
        announced, rest = body.lstrip().split(b"\n", 1)
        numbers = _Numbers(rest, self.binary)
        values = numbers.take(len(numbers.data) // (4 if self.binary else 1), "i4").tolist()
        found: dict[int, list[list[int]]] = defaultdict(list)
        at, left = 0, 0
        for _ in range(int(announced)):
            if not self.binary:
                kind, labels = values[at + 1 : at + 3]
                at += 2
            elif left == 0:
                kind, left, labels = values[at : at + 3]
                at += 3
            start, left = at + 1 + labels, left - 1
            group, at = values[at + 1] if labels else 0, start + _node_count(kind)
            if labels < 0 or at > len(values):
                raise ValueError("it has fewer numbers than it announces")
            found[kind].append([group, *values[start:at]])
        for kind, rows in found.items():
            table = np.array(rows)
            groups = {tag: np.flatnonzero(table[:, 0] == tag) for tag in set(table[:, 0]) - {0}}
            self.blocks.append((kind, table[:, 1:], groups))

    def _periodic(self, body: bytes) -> None:
        # Version 2 writes this section as text, even in a binary file.
        binary, marked = "" if self.old else self.binary, self.old or self.early
        numbers = _Numbers(body if binary else body.replace(b"Affine", b"-1"), binary)
        for _ in range(numbers.take(1, self._label)[0]):
            numbers.take(3, "i4")
            count = numbers.count()
            affine = None
            if count == -1 if marked else count:
                affine = numbers.take(16, "f8").reshape(4, 4)
            if count == -1 or not marked:
                count = numbers.count()
            self.links.append((numbers.take(2 * count, self._label).reshape(-1, 2), affine))


def _node_count(kind: int) -> int:
    if kind not in ELEMENTS:
        raise InputError(f"Gmsh's element type {kind} is not supported; save complete cells")
    return ELEMENTS[kind][1]


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    while heading := _HEADING.search(data, at):
        name = heading[1].decode()
        at = data.find(b"$End" + heading[1], heading.end())
        if at < 0:
            raise InputError(f"the file is truncated: ${name} has no $End{name}")
        yield name, data[heading.end() : at]
        at += 4
