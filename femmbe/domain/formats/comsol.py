"""COMSOL's text meshes, found by the comments that it writes in every version."""

import re
from pathlib import Path

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.text import read_text
from femmbe.domain.cells import lattice
from femmbe.domain.contents import Block, Contents
from femmbe.domain.formats.common import EXPORT, MAX_BYTES, by_value, numbers

_CELLS = {
    "vtx": "point", "edg": "interval", "tri": "triangle", "quad": "quadrilateral",
    "tet": "tetrahedron", "hex": "hexahedron", "prism": "prism", "pyr": "pyramid",
}  # fmt: skip


def _count(text: str, comment: str) -> int:
    if not (found := re.search(rf"(\d+) *# *{comment}", text, re.IGNORECASE)):
        raise InputError(f"has no count with COMSOL's comment '{comment}'; {EXPORT}")
    return int(found[1])


def _table(text: str, comment: str, count: int, width: int) -> np.ndarray:
    found = re.search(rf"(?mi)^# *({comment}) *\n((?:[^#\n]*(?:\n|\Z))*)", text)
    return numbers(found[2] if found else "", count, width, found[1] if found else "a table")


def read_comsol(path: Path) -> Contents:
    objects = re.split(r"\d+ +(\w+) *# *class", read_text(path, MAX_BYTES))[1:]
    meshes = [
        body for name, body in zip(objects[::2], objects[1::2], strict=True) if name == "Mesh"
    ]
    if len(meshes) != 1:
        raise InputError(f"holds {len(meshes)} meshes; export one mesh, and not the geometry")
    head, *kinds = re.split(r"\d+ +(\w+) *# *type name", meshes[0])
    shape = _count(head, "number of mesh (points|vertices)"), _count(head, "sdim")
    first, blocks = _count(head, "lowest mesh"), []
    for name, body in zip(kinds[::2], kinds[1::2], strict=True):
        if not (cell := _CELLS.get(name.removesuffix("2"))):
            raise InputError(f"COMSOL's elements '{name}' are not supported; {EXPORT}")
        count, width = (
            _count(body, "number of elements"),
            _count(body, r"number of \w+ per element"),
        )
        nodes = _table(body, "Elements", count, width).astype(np.int64) - first
        tagged = _count(body, "number of (geometric entity indices|domains)")
        tags = _table(body, "Geometric entity indices|Domains", tagged, 1)
        if cell not in ("point", "prism", "pyramid"):
            nodes = nodes[:, _to_vtk(cell, 1 + name.endswith("2"))]
        blocks.append(Block(cell, "vtk", nodes, by_value(tags)))
    if len(blocks) < _count(head, "number of element types"):
        raise InputError("the file is truncated: it has fewer kinds of element than it announces")
    return Contents(_table(head, r"Mesh \w+ coordinates", *shape), blocks)


def _to_vtk(cell: str, order: int) -> list[int]:
    """COMSOL lists the corners and then the other nodes, each with x running fastest."""
    nodes = [tuple(node) for node in lattice("vtk", cell, order)]
    theirs = sorted(nodes, key=lambda node: (any(x % order for x in node), node[::-1]))
    return [theirs.index(node) for node in nodes]
