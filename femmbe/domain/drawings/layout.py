"""GDSII and OASIS layouts, through gdstk. The film covers the shapes of the chosen layers."""

import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import gdstk
import numpy as np

from femmbe.base.errors import InputError
from femmbe.domain.drawings.figure import Figure, admit_points, check_finite, filled, united

type Layer = tuple[int, int]  # with its data type

_DEEPEST = 200
_ROUND = 2e-4  # of a path's width: how far its round end may lie from the circle
_OASIS, _GDSII = b"%SEMI-OASIS\r\n", b"\0\6\0\2"
_OASIS_END = 256  # bytes of the last record, whose first is 2


def read_layout(path: Path, parts: tuple[str | int, ...]) -> Figure:
    """A part is a layer, "layer/datatype" or the name of a cell. Call this apart."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        library, words = _open(path), list(map(str, parts))
    said = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    cells = {cell.name: cell for cell in library.cells}
    top = _top(library, [cells[word] for word in words if word in cells and not word.isdecimal()])
    known: dict[str, Counter[Layer]] = {}
    counts = _count(top, known, 0)
    layers = _layers(counts, [word for word in words if word != top.name or word.isdecimal()])
    admit_points(sum(counts[layer] for layer in layers))
    for cell in (cells[name] for name in known):
        # Or else gdstk would walk through arrays that hold nothing of these layers.
        cell.remove(*(r for r in cell.references if not layers & known[r.cell.name].keys()))
    shapes = [s for a, b in sorted(layers) for s in top.get_polygons(layer=a, datatype=b)]
    check_finite(np.vstack([shape.points for shape in shapes]), "a shape")
    # A path may cross itself in any way.
    areas = [filled(s.points, None if s.get_property("path") else "a shape") for s in shapes]
    names = ", ".join(f"{a}/{b}" for a, b in sorted(layers))
    note = f"{len(shapes)} shape(s) of layer {names} in cell {top.name}"
    # A path's sides may lie halfway between the points of the layout's grid.
    return Figure(united(areas, library.precision * 1e6 / 2), unit=1.0, note=note, warnings=said)


def _open(path: Path) -> Any:
    data = path.read_bytes()
    if not data.startswith((_OASIS, _GDSII)):
        raise InputError("is neither GDSII nor OASIS")
    is_oasis = data.startswith(_OASIS)
    if data[-_OASIS_END:][0] != 2 if is_oasis else b"\0\4\4\0" not in data:
        raise InputError("the file is truncated: it has no last record")
    return (gdstk.read_oas if is_oasis else gdstk.read_gds)(str(path), unit=1e-6)


def _top(library: Any, named: list[Any]) -> Any:
    # KLayout keeps its own notes in a cell whose name starts with $$$.
    tops = named or [cell for cell in library.top_level() if not cell.name.startswith("$$$")]
    if not tops:
        raise InputError("has no top cell: it is empty, or its cells refer to each other in a ring")
    if len(tops) > 1:
        names = ", ".join(sorted(cell.name for cell in tops)[:20])
        raise InputError(f"has the top cells {names}; name one in domain.part, beside the layer")
    return tops[0]


def _outlines(wire: Any) -> list[Any]:
    """gdstk merges points within its tolerance, and gives a path of one point no area."""
    spine, width, (ends,) = wire.spine(), abs(wire.widths()).max(), wire.ends
    steps = np.linalg.norm(np.diff(spine, axis=0), axis=1)
    if not width or not len(spine):
        return []
    if not steps.any():  # KLayout lays such a path along x
        layer = {"layer": wire.layers[0], "datatype": wire.datatypes[0]}
        points, repetition = [spine[0], spine[0] + [_ROUND * width, 0]], wire.repetition
        wire = gdstk.FlexPath(points, width, ends=ends, tolerance=_ROUND * width / 2, **layer)
        wire.repetition = repetition if repetition.size else None
    else:
        wire.tolerance = min(_ROUND * width, steps[steps > 0].min() / 2)
    return [outline.set_property("path", 1) for outline in wire.to_polygons()]


def _count(cell: Any, known: dict[str, Counter[Layer]], depth: int) -> Counter[Layer]:
    """The points on each layer once the cell is flat, without making it so. Paths become shapes."""
    if isinstance(cell, str):
        raise InputError(f"refers to a cell '{cell}' that it does not hold")
    if depth > _DEEPEST:
        raise InputError(
            f"cell {cell.name} holds itself, or lies past the limit of {_DEEPEST} deep"
        )
    if cell.name not in known:
        wires, counts = cell.paths, Counter[Layer]()
        cell.filter([], remove=False, polygons=False, labels=False)
        cell.add(*(outline for wire in wires for outline in _outlines(wire)))
        for shape in cell.polygons:
            counts[shape.layer, shape.datatype] += shape.size * _copies(shape)
        for reference in cell.references:
            inner = _count(reference.cell, known, depth + 1)
            counts.update({layer: n * _copies(reference) for layer, n in inner.items()})
        known[cell.name] = counts
    return known[cell.name]


def _copies(item: Any) -> int:
    return max(item.repetition.size, 1)


def _layers(counts: Counter[Layer], words: list[str]) -> set[Layer]:
    names = [f"{a}/{b}" for a, b in sorted(counts)]
    if not counts:
        raise InputError("has no shapes on any layer")
    if not words and len({a for a, _ in counts}) > 1:
        raise InputError(f"has the layers {', '.join(names)}; choose with domain.part")
    chosen = set() if words else set(counts)
    for word in words:
        if not (found := {(a, b) for a, b in counts if word in (str(a), f"{a}/{b}")}):
            raise InputError(f"domain.part: layer {word} is empty; choose from {', '.join(names)}")
        chosen |= found
    return chosen
