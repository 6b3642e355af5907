"""Nastran bulk data in small, large and free fields. meshio refuses what Gmsh writes."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.text import read_text
from femmbe.domain.cells import permutation
from femmbe.domain.contents import Contents
from femmbe.domain.formats.common import EXPORT, MAX_BYTES, Elements, rows_of

# The dimension of each card, its corners, and its most nodes.
_ELEMENTS = {
    "CBAR": (1, 2, 2), "CBEAM": (1, 2, 2), "CROD": (1, 2, 2), "CTRIA3": (2, 3, 3),
    "CTRIAR": (2, 3, 3), "CTRIA6": (2, 3, 6), "CQUAD4": (2, 4, 4), "CQUADR": (2, 4, 4),
    "CSHEAR": (2, 4, 4), "CQUAD8": (2, 4, 8), "CQUAD9": (2, 4, 9), "CQUAD": (2, 4, 9),
    "CTETRA": (3, 4, 10), "CHEXA": (3, 8, 27), "CPENTA": (3, 6, 6), "CPYRA": (3, 5, 5),
    "CPYRAM": (3, 5, 5),
}  # fmt: skip
# The corners on either side of each mid-side node.
_EDGES = {
    (2, 3): "01 12 20",
    (2, 4): "01 12 23 30",
    (3, 4): "01 12 20 03 13 23",
    (3, 8): "01 12 23 30 04 15 26 37 45 56 67 74",
}
_HEXAHEDRON = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]


def _cards(text: str) -> Iterator[list[str]]:
    """The name and the fields of each, with its continuations."""
    card: list[str] = []
    for whole in re.split(r"(?m)^\s*BEGIN +BULK.*$", text.upper())[-1].split("\n"):
        if not (line := whole.partition("$")[0].expandtabs().rstrip()):
            continue
        if "," in line:
            head, *fields = map(str.strip, line.split(","))
            width = 4 if "*" in head else 8
            fields = [*fields, *[""] * width][:width] if len(fields) <= width + 1 else fields
        else:
            head, size = line[:8].strip(), 16 if "*" in line[:8] else 8
            fields = [line[start : start + size].strip() for start in range(8, 72, size)]
        if head[:1].isalpha():
            yield from [card] * bool(card)
            card = [head.rstrip("*")]
        card += fields
    yield from [card] * bool(card)


def _real(field: str) -> float:
    """Nastran may leave out the E of an exponent."""
    return float(re.sub(r"(?<=[\d.])D?([-+])", r"E\1", field).replace("D", "E") or 0)


def _nodes(name: str, fields: list[str], middles: dict[tuple[int, int], int]) -> list[int]:
    """In VTK's order. A blank mid-side node is noted in `middles`, under a negative label."""
    dimension, corners, most = _ELEMENTS[name]
    own = [0 if field[:1] in "+" else int(field) for field in [*fields, *[""] * most][:most]]
    if not any(own[corners:]):
        return own[:corners]
    if all(own) and most == 27:  # only Gmsh writes so many, and in its own order
        return [own[i] for i in permutation("hexahedron", 2, "gmsh", "vtk")]
    edges = _EDGES[dimension, corners].split()
    for index, edge in enumerate(edges, corners):
        low, high = sorted(own[int(corner)] for corner in edge)
        own[index] = own[index] or middles.setdefault((low, high), -2 - len(middles))
    own = own if own[-1] else own[: corners + len(edges)]
    return [own[i] for i in _HEXAHEDRON] if len(own) == 20 else own


def read_nastran(path: Path) -> Contents:
    nodes, elements, sets, others = [], Elements(), defaultdict(list), Counter[str]()
    middles: dict[tuple[int, int], int] = {}
    for name, *fields in _cards(read_text(path, MAX_BYTES)):
        if name == "ENDDATA":
            break
        local = name in ("GRID", "GRDSET") and int(fields[1] or 0)
        if local or name.startswith(("INCLUDE", "BEGIN")):
            what = "a node in a local coordinate system" if local else name
            raise InputError(f"{what} is not supported; {EXPORT}")
        if name == "GRID":
            nodes.append([int(fields[0]), *map(_real, fields[2:5])])
        elif name in _ELEMENTS:
            elements.add(_ELEMENTS[name][0], int(fields[0]), _nodes(name, fields[2:], middles))
            sets[fields[1] or fields[0]].append(int(fields[0]))
        elif name.startswith("C") and not name.startswith(("CORD", "CEND")):
            others[name] += 1
    table = np.array(nodes).reshape(-1, 4)
    labels, points = table[:, 0].astype(np.int64), table[:, 1:]
    ends = rows_of(labels, np.array(list(middles), np.int64).reshape(-1, 2))
    labels = np.append(labels, np.array(list(middles.values()), np.int64))
    notes = [
        f"{count} {name} card(s) are not film, and are left out" for name, count in others.items()
    ]
    points = np.vstack([points, points[ends].mean(axis=1)])
    return Contents(points, elements.blocks(labels, sets), notes=notes)
