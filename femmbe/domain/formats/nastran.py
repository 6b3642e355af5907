"""Nastran bulk data in small, large and free fields. meshio refuses what Gmsh writes."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.text import read_text
from femmbe.domain.contents import Contents
from femmbe.domain.formats.common import EXPORT, MAX_BYTES, Elements

# The dimension of each card, and its most nodes.
_ELEMENTS = {
    "CBAR": (1, 2), "CBEAM": (1, 2), "CROD": (1, 2), "CTRIA3": (2, 3), "CTRIAR": (2, 3),
    "CTRIA6": (2, 6), "CQUAD4": (2, 4), "CQUADR": (2, 4), "CSHEAR": (2, 4), "CQUAD8": (2, 8),
    "CQUAD9": (2, 9), "CQUAD": (2, 9), "CTETRA": (3, 10), "CHEXA": (3, 20), "CPENTA": (3, 15),
    "CPYRA": (3, 13), "CPYRAM": (3, 13),
}  # fmt: skip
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


def read_nastran(path: Path) -> Contents:
    nodes, elements, sets, others = [], Elements(), defaultdict(list), Counter[str]()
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
            dimension, most = _ELEMENTS[name]
            own = [
                int(field) for field in fields[2 : 2 + most] if field.strip("0") and field[0] != "+"
            ]
            own = [own[i] for i in _HEXAHEDRON] if len(own) == 20 else own
            elements.add(dimension, int(fields[0]), own)
            sets[fields[1] or fields[0]].append(int(fields[0]))
        elif name.startswith("C") and not name.startswith(("CORD", "CEND")):
            others[name] += 1
    table = np.array(nodes).reshape(-1, 4)
    notes = [
        f"{count} {name} card(s) are not film, and are left out" for name, count in others.items()
    ]
    return Contents(table[:, 1:], elements.blocks(table[:, 0].astype(np.int64), sets), notes=notes)
