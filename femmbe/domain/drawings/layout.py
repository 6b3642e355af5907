"""GDSII and OASIS layouts, through gdstk. The film covers the shapes of the chosen layers."""

import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import gdstk
import numpy as np
import shapely

from femmbe.base.errors import InputError, log
from femmbe.domain.drawings.figure import Figure, admit_points, fault_place

type Layer = tuple[int, int]  # with its data type

_DEEPEST = 200


def read_layout(path: Path, parts: tuple[str | int, ...]) -> Figure:
    """A part is a layer, "layer/datatype" or the name of a cell."""
    library, words = _open(path), list(map(str, parts))
    cells = {cell.name: cell for cell in library.cells}
    top = _top(library, [cells[word] for word in words if word in cells and not word.isdecimal()])
    known: dict[str, Counter[Layer]] = {}
    counts = _count(top, known, 0)
    layers = _layers(counts, [word for word in words if word != top.name or word.isdecimal()])
    admit_points(sum(counts[layer] for layer in layers))
    # Or else gdstk would walk through arrays that hold nothing of these layers.
    for cell in (cells[name] for name in known):
        cell.remove(*(r for r in cell.references if not layers & known[r.cell.name].keys()))
    shapes = [s.points for a, b in sorted(layers) for s in top.get_polygons(layer=a, datatype=b)]
    region = shapely.union_all(list(map(_polygon, shapes)), grid_size=library.precision * 1e6)
    names = ", ".join(f"{a}/{b}" for a, b in sorted(layers))
    return Figure(
        region, unit=1.0, note=f"{len(shapes)} shape(s) of layer {names} in cell {top.name}"
    )


def _open(path: Path) -> Any:
    with path.open("rb") as file:
        head = file.read(13)
    if head != b"%SEMI-OASIS\r\n" and head[:4] != b"\0\6\0\2":
        raise InputError("is neither GDSII nor OASIS")
    read = gdstk.read_oas if head.startswith(b"%") else gdstk.read_gds
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            library = read(str(path), unit=1e-6)
    except (OSError, RuntimeError, MemoryError, ValueError) as error:
        raise InputError(f"is truncated or damaged: {error}") from None
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        log.warning("%s: %s", path, message)
    return library


def _top(library: Any, named: list[Any]) -> Any:
    # KLayout keeps its own notes in a cell whose name starts with $$$.
    tops = named or [cell for cell in library.top_level() if not cell.name.startswith("$$$")]
    if not tops:
        raise InputError("has no top cell: it is empty, or its cells refer to each other in a ring")
    if len(tops) > 1:
        names = ", ".join(sorted(cell.name for cell in tops)[:20])
        raise InputError(f"has the top cells {names}; name one in domain.part, beside the layer")
    return tops[0]


def _count(cell: Any, known: dict[str, Counter[Layer]], depth: int) -> Counter[Layer]:
    """The points on each layer once the cell is flat, without making it so."""
    if isinstance(cell, str):
        raise InputError(f"refers to a cell '{cell}' that it does not hold")
    if depth > _DEEPEST:
        raise InputError(
            f"cell {cell.name} holds itself, or lies past the limit of {_DEEPEST} deep"
        )
    if cell.name not in known:
        counts: Counter[Layer] = Counter()
        for shape in cell.polygons:
            counts[shape.layer, shape.datatype] += shape.size * _copies(shape)
        for wire in cell.paths:
            for layer in zip(wire.layers, wire.datatypes, strict=True):
                counts[layer] += 2 * (wire.size + 1) * _copies(wire)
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


def _polygon(points: np.ndarray) -> Any:
    """A layout cuts a line to each hole and back, which is no fault. A crossing is."""
    polygon = shapely.Polygon(points) if len(points) > 2 else shapely.Polygon()
    if polygon.is_valid:
        return polygon
    mended = shapely.make_valid(polygon)
    if abs(mended.area - polygon.area) > 1e-6 * mended.area:
        raise InputError(f"a shape crosses itself at {fault_place(polygon)}")
    return mended.buffer(0)
