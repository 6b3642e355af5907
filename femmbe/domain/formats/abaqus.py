"""Abaqus input files. meshio knows nothing of parts and instances, and misreads sets."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from femmbe.base.errors import InputError, blaming
from femmbe.base.text import read_text
from femmbe.domain.contents import Contents
from femmbe.domain.formats.common import (
    EXPORT,
    MAX_BYTES,
    Elements,
    admit_bytes,
    named,
    node_set,
    rows_of,
    stacked,
)

_FAMILIES = {
    3: r"(?:[DA]?C3D|DCC3D|SC|CSS|F3D(?=8)|EC3D)(\d+)",
    2: r"(?:CPS|CPEG?|CG?AX|[DA]C2D|DCC2D|[DA]CAX|M3D|SFM3D|R3D|STRI|D?S)(\d)",
    1: r"(?:T[23]D|DC1D|R2D|RAX|B[23]|PIPE[23]|SAX)(\d)",
}
_TO_VTK = {(1, 3): [0, 2, 1], (3, 27): [*range(20), 26, 24, 23, 25, 21, 22, 20]}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}
_KEYWORDS = (
    "NODE", "ELEMENT", "NSET", "ELSET", "PART", "ENDPART", "INSTANCE", "ENDINSTANCE", "INCLUDE",
    "SYSTEM", *_GENERATORS,
)  # fmt: skip
_OPTIONS = ("NAME", "PART", "TYPE", "NSET", "ELSET", "GENERATE", "INSTANCE", "INPUT", "SYSTEM")
_MOST_INCLUDES = 1000
_MEMBER_BYTES, _NODE_BYTES = 100, 200  # in Python's lists, with their copies


@dataclass
class _Keyword:
    name: str
    options: dict[str, str]
    rows: list[list[str]]


@dataclass
class _Part:
    """Sets are keyed in capitals, as Abaqus ignores case."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: list[tuple[int, int, list[int]]] = field(default_factory=list)
    sets: dict[str, dict[str, list[int]]] = field(
        default_factory=lambda: {"ELSET": defaultdict(list), "NSET": defaultdict(list)}
    )
    names: list[str] = field(default_factory=list)
    moves: list[list[float]] = field(default_factory=list)

    def instance(self, name: str, moves: list[list[float]]) -> "_Part":
        sets: dict[str, dict[str, list[int]]] = {
            kind: defaultdict(list, {k: [*v] for k, v in own.items()})
            for kind, own in self.sets.items()
        }
        return _Part(dict(self.nodes), [*self.elements], sets, [name, *self.names], moves)


def _in_full(word: str, known: tuple[str, ...]) -> str:
    """Abaqus ignores blanks, and takes any start of a word that fits no other."""
    word = "".join(word.upper().split())
    found = [full for full in known if full.startswith(word)]
    return found[0] if len(found) == 1 else word


def _keywords(path: Path, found: list[_Keyword], opened: list[Path]) -> list[_Keyword]:
    opened.append(path)
    if len(opened) > _MOST_INCLUDES or opened.count(path) > 20:
        raise InputError("*Include: the file includes itself, or too many others")
    text = re.sub(
        r"(?m)^([ \t]*\*[^*\n].*,)[ \t]*\n(?=[^*\n]*=)", r"\1", read_text(path, MAX_BYTES)
    )
    for line in map(str.strip, text.split("\n")):
        if line.startswith("**") or not line.strip(","):
            continue
        if not line.startswith("*"):
            if found:
                found[-1].rows.append([f.strip(' \t"') for f in line.rstrip(", \t").split(",")])
            continue
        name, *pairs = (item.partition("=") for item in line[1:].split(","))
        options = {_in_full(key, _OPTIONS): value.strip(' \t"') for key, _, value in pairs}
        if (keyword := _in_full(name[0], _KEYWORDS)) != "INCLUDE":
            found.append(_Keyword(keyword, options, []))
        if "INPUT" in options and keyword in ("INCLUDE", "NODE", "ELEMENT"):
            with blaming(options["INPUT"]):
                _keywords(opened[0].parent / options["INPUT"], found, opened)
    return found


class _Model:
    def __init__(self) -> None:
        self.root = self.current = _Part()
        self.parts: dict[str, _Part] = {}
        self.instances: dict[str, _Part] = {}
        self.spelling: dict[str, str] = {}
        self.notes: list[str] = []
        self._bytes = 0

    def _admit(self, size: int, what: str) -> None:
        """Of all that the file makes by copying and counting."""
        self._bytes += max(size, 0)
        admit_bytes(self._bytes, what)

    def key(self, name: str) -> str:
        self.spelling.setdefault(name.upper(), name)
        return name.upper()

    def read(self, keyword: _Keyword) -> None:
        name, options, rows = keyword.name, keyword.options, keyword.rows
        turned = name == "NODE" and options.get("SYSTEM", "R").upper() != "R"
        if name in _GENERATORS or turned or (name == "SYSTEM" and rows):
            raise InputError(f"is not supported; write the nodes and elements out, or {EXPORT}")
        if name == "PART":
            self.current = self.parts[options["NAME"].upper()] = _Part(names=[options["NAME"]])
        elif name == "INSTANCE":
            moves = [[float(value or 0) for value in row] for row in rows]
            part = self.parts[options["PART"].upper()]
            members = sum(len(labels) for own in part.sets.values() for labels in own.values())
            size = _NODE_BYTES * max(len(part.nodes), len(part.elements)) + _MEMBER_BYTES * members
            self._admit(size, "the assembly")
            self.current = part.instance(options["NAME"], moves)
            self.instances[options["NAME"].upper()] = self.current
        elif name in ("ENDPART", "ENDINSTANCE"):
            self.current = self.root
        elif name == "NODE":
            nodes = {
                int(row[0]): [
                    float(v.upper().replace("D", "E") or 0) for v in [*row, "", "", ""][1:4]
                ]
                for row in rows
            }
            self.current.nodes |= nodes
            self._note_in("NSET", options, list(nodes))
        elif name == "ELEMENT":
            elements = list(self._elements("".join(options["TYPE"].upper().split()), rows))
            self.current.elements += elements
            self._note_in("ELSET", options, [label for _, label, _ in elements])
        elif name in ("ELSET", "NSET"):
            self._set(name, options, rows)

    def _note_in(self, kind: str, options: dict[str, str], labels: list[int]) -> None:
        if kind in options:
            self.current.sets[kind][self.key(options[kind])] += labels

    def _elements(self, kind: str, rows: list[list[str]]) -> Iterator[tuple[int, int, list[int]]]:
        matches = ((d, re.match(pattern, kind)) for d, pattern in _FAMILIES.items())
        dimension, count = next(((d, int(found[1])) for d, found in matches if found), (0, 0))
        if not dimension:
            self.notes.append(
                f"{len(rows)} element(s) of the type {kind} are not film, and are left out"
            )
            return
        if (
            dimension == 1
        ):  # a beam's digit is its order, and it may have a node for its orientation
            count = 2 + (count == 2) if kind[0] in "BPS" else count
            rows = [row[: 1 + count] for row in rows]
        values = [int(value) for row in rows for value in row]
        if len(values) % (1 + count):
            raise InputError(f"a {kind} element has not {count} nodes")
        order = _TO_VTK.get((dimension, count), range(count))
        for start in range(0, len(values), 1 + count):
            yield dimension, values[start], [values[start + 1 + i] for i in order]

    def _set(self, kind: str, options: dict[str, str], rows: list[list[str]]) -> None:
        home = (
            self.instances[options["INSTANCE"].upper()] if "INSTANCE" in options else self.current
        )
        name = self.key(options[kind])
        if kind == "NSET" and "ELSET" in options:
            for part, own in self._owners(home, "ELSET", options["ELSET"].upper()):
                wanted = set(part.sets["ELSET"][own])
                nodes = (nodes for _, label, nodes in part.elements if label in wanted)
                self._add(part.sets[kind][name], set().union(*nodes))
        elif "GENERATE" in options:
            triples = ([int(value or 1) for value in [*row, ""][:3]] for row in rows)
            ranges = [range(first, last + 1, step) for first, last, step in triples]
            self._add(home.sets[kind][name], *ranges)
        else:
            for item in (item.upper() for row in rows for item in row if item):
                for part, own in self._owners(home, kind, item):
                    labels = [int(own)] if own.isdecimal() else set(part.sets[kind][own])
                    self._add(part.sets[kind][name], labels)

    def _add(self, members: list[int], *more: Collection[int]) -> None:
        self._admit(_MEMBER_BYTES * sum(map(len, more)), "the sum of its sets")
        members += chain(*more)

    def _owners(self, home: _Part, kind: str, item: str) -> list[tuple[_Part, str]]:
        """The parts that have this label or set, which may follow the name of an instance."""
        owner, _, member = item.rpartition(".")
        home, member = (self.instances[owner], member) if owner in self.instances else (home, item)
        if member.isdecimal():
            return [(home, member)]
        # A set of the assembly lies in its instances.
        parts = [home, *(self.instances.values() if home is self.root else ())]
        if not (found := [(part, member) for part in parts if member in part.sets[kind]]):
            raise InputError(f"names a set {item} that is not defined before it")
        return found

    def contents(self, part: _Part) -> Contents:
        labels, elements = np.array(list(part.nodes), np.int64), Elements()
        for element in part.elements:
            elements.add(*element)
        prefixes = ["", *(f"{name}." for name in part.names[:1])]
        sets = {
            kind: {p + self.spelling[k]: v for k, v in own.items() for p in prefixes}
            for kind, own in part.sets.items()
        }
        blocks = elements.blocks(labels, sets["ELSET"])
        blocks += [
            node_set(k, rows_of(labels, np.intersect1d(v, labels))) for k, v in sets["NSET"].items()
        ]
        points = np.array(list(part.nodes.values())).reshape(-1, 3)
        return named(Contents(_moved(points, part.moves), blocks), *part.names)


def _moved(points: np.ndarray, moves: list[list[float]]) -> np.ndarray:
    """An instance is shifted, and then turned about an axis through two points."""
    for move in moves:
        if len(move) <= 3:
            points = points + [*move, 0, 0][:3]
            continue
        start, angle = np.array(move[:3]), np.radians(move[6])
        axis, arms = (move[3:6] - start) / np.linalg.norm(move[3:6] - start), points - start
        along = np.outer(arms @ axis, axis)
        points = (
            start + along + (arms - along) * np.cos(angle) + np.cross(axis, arms) * np.sin(angle)
        )
    return points


def read_abaqus(path: Path) -> Contents:
    model = _Model()
    for keyword in _keywords(path, [], []):
        with blaming(f"*{keyword.name.title()}"):
            model.read(keyword)
    if model.current is not model.root:
        raise InputError("the file is truncated: a part or an instance has no end")
    placed = model.instances or model.parts
    used = {part.names[-1].upper() for part in placed.values()}
    model.notes += [
        f"the part {part.names[0]} has no instance, and is left out"
        for name, part in model.parts.items()
        if name not in used
    ]
    whole = stacked([model.contents(part) for part in (model.root, *placed.values())])
    return replace(whole, notes=model.notes)
