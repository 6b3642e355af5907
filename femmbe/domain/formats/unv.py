"""I-DEAS universal files: the datasets of nodes, elements and groups."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.text import read_text
from femmbe.domain.cells import permutation
from femmbe.domain.contents import Contents
from femmbe.domain.formats.common import CELLS, EXPORT, MAX_BYTES, Elements, node_set, rows_of

_NODES, _ELEMENTS, _GROUPS = "2411", "2412", ("2435", "2452", "2467", "2477")
_OLDER = ("15", "71", "780", "781")
_NODE, _ELEMENT = 7, 8  # as members of a group
_LINEAR = {91: 3, 94: 4, 111: 4, 115: 8}  # the nodes of the types that Gmsh writes
# A quadratic element lists its nodes round each ring, with corners and middles in turn.
_TO_VTK = {
    (1, 3): [0, 2, 1],
    (2, 6): [0, 2, 4, 1, 3, 5],
    (2, 8): [0, 2, 4, 6, 1, 3, 5, 7],
    (2, 9): [0, 2, 4, 6, 1, 3, 5, 7, 8],
    (3, 10): [0, 2, 4, 9, 1, 3, 5, 6, 7, 8],
    (3, 20): [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11],
}


def read_unv(path: Path) -> Contents:
    parts = re.split(r"(?m)^ *-1 *$", read_text(path, MAX_BYTES))
    if len(parts) % 2 == 0:
        raise InputError("the file is truncated: a dataset has no end")
    tables, elements, others = [np.zeros((0, 7))], Elements(), Counter[int]()
    members: dict[str, np.ndarray] = {}
    for kind, _, body in (part.strip().partition("\n") for part in parts[1::2]):
        if (kind := kind.strip()) in _OLDER:
            raise InputError(f"the older dataset {kind} is not supported; {EXPORT}")
        if kind == _NODES:
            tables.append(np.array(body.upper().replace("D", "E").split(), float).reshape(-1, 7))
        elif kind == _ELEMENTS:
            _add_elements(list(map(int, body.split())), elements, others)
        elif kind in _GROUPS:
            members |= _groups(body.split("\n"))
    table = np.vstack(tables)
    labels = table[:, 0].astype(np.int64)
    sets = {name: rows[rows[:, 0] == _ELEMENT, 1].tolist() for name, rows in members.items()}
    blocks = elements.blocks(labels, sets)
    blocks += [node_set(k, rows_of(labels, v[v[:, 0] == _NODE, 1])) for k, v in members.items()]
    notes = [
        f"{n} element(s) of the type {kind} are not film, and are left out"
        for kind, n in others.items()
    ]
    return Contents(table[:, 4:], blocks, notes=notes)


def _add_elements(values: list[int], elements: Elements, others: Counter[int]) -> None:
    at = 0
    while at < len(values):
        label, kind, *_, count = values[at : at + 6]
        dimension = 1 if kind <= 32 else 2 if kind < 100 else 3 if kind < 120 or kind == 312 else 0
        at += (9 if dimension == 1 else 6) + max(count, 0)  # a beam has a record for its section
        if dimension:
            order = _order(kind, dimension, count)
            elements.add(dimension, label, [values[at - count + i] for i in order])
        else:
            others[kind] += 1


def _order(kind: int, dimension: int, count: int) -> Sequence[int]:
    """The format has no cells with a middle node. Gmsh writes them as linear, in its own order."""
    if count <= _LINEAR.get(kind, count):
        return _TO_VTK.get((dimension, count), range(count))
    if (kind, count) not in ((94, 9), (115, 27)):
        raise InputError(
            f"elements of the type {kind} with {count} nodes are not supported; {EXPORT}"
        )
    return permutation(CELLS[dimension, count], 2, "gmsh", "vtk").tolist()


def _groups(lines: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    at = 0
    while at + 1 < len(lines):
        number, *_, count = map(int, lines[at].split())
        name, start, at = lines[at + 1].strip(), at + 2, at + 2 + (max(count, 0) + 1) // 2
        rows = np.array(" ".join(lines[start:at]).split(), np.int64).reshape(-1, 4)
        yield from ((str(number), rows), (name, rows))
