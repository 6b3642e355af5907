"""Medit text files. meshio knows none of their quadratic cells."""

import re
from pathlib import Path

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.text import read_text
from femmbe.domain.contents import Block, Contents
from femmbe.domain.formats.common import CELLS, EXPORT, MAX_BYTES, by_value, numbers

_KINDS = {
    "edges": (1, 2), "edgesp2": (1, 3), "triangles": (2, 3), "trianglesp2": (2, 6),
    "quadrilaterals": (2, 4), "quadrilateralsq2": (2, 9), "tetrahedra": (3, 4),
    "tetrahedrap2": (3, 10), "hexahedra": (3, 8), "hexaedra": (3, 8), "hexahedraq2": (3, 27),
    "prisms": (3, 6), "pyramids": (3, 5),
}  # fmt: skip
_HEXAHEDRON = [*range(20), 25, 23, 22, 24, 20, 21, 26]
_CELL_WORDS = (
    r"(edges|triangles|quadrilaterals|tetrahedra|hexahedra|prisms|pyramids|poly)(?!.*geom)"
)


def read_medit(path: Path) -> Contents:
    text = re.sub(r'#.*|"[^"]*"', "", read_text(path, MAX_BYTES))
    _, *parts = re.split(r"(?<!\S)([A-Za-z]\w+)(?!\S)", text)
    if not parts or parts[0] != "MeshVersionFormatted":
        raise InputError(
            f"is not a Medit mesh, and other '.mesh' files are not supported; {EXPORT}"
        )
    dimension, points, blocks = 3, np.zeros((0, 3)), []
    for word, body in zip(parts[::2], parts[1::2], strict=True):
        count, rest = [*body.split(None, 1), "", ""][:2]
        if (name := word.lower()) == "dimension":
            dimension = int(count)
        elif name == "vertices":
            points = numbers(rest, int(count), dimension + 1, word)[:, :-1]
        elif name in _KINDS:
            blocks.append(_block(word, rest, int(count)))
        elif re.match(_CELL_WORDS, name):
            raise InputError(f"{word} are not supported; {EXPORT}")
    return Contents(points, blocks)


def _block(word: str, text: str, count: int) -> Block:
    (dimension, width), style = _KINDS[word.lower()], "vtk"
    # Gmsh writes quadratic quadrilaterals and hexahedra under the linear ones' names.
    if (found := len(text.split()) // max(count, 1) - 1) > width == 2**dimension > 2:
        width, style = found, "gmsh"
    table = numbers(text, count, width + 1, word).astype(np.int64)
    nodes = table[:, _HEXAHEDRON if (width, style) == (27, "vtk") else slice(-1)] - 1
    return Block(CELLS[dimension, width], style, nodes, by_value(table[:, -1]))
