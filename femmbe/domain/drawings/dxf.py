"""DXF drawings, through ezdxf. Closed loops bound the film, and those inside them are holes."""

from collections import Counter
from collections.abc import Iterable, Iterator
from math import ceil, tau
from pathlib import Path
from typing import Any

import ezdxf
import numpy as np
import shapely
from scipy.spatial import KDTree

from femmbe.base.errors import InputError, log, suggestion
from femmbe.domain.drawings.figure import Figure, admit_points, loop, nested
from femmbe.domain.graphs import pieces
from femmbe.domain.mesh import place

_DEGREE = tau / 360  # between the samples of an arc
_DEEPEST = 50
_MOST_ENTITIES = 100_000
_NOTES = {"TEXT", "MTEXT", "DIMENSION", "LEADER", "MULTILEADER", "POINT", "ATTDEF", "VIEWPORT"}
_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
# $INSUNITS: its name, and micrometres. 0 is a drawing without units.
_UNITS = {
    1: ("inches", 25400.0), 2: ("feet", 304800.0), 4: ("mm", 1e3), 5: ("cm", 1e4), 6: ("m", 1e6),
    8: ("microinches", 0.0254), 9: ("mils", 25.4), 11: ("Å", 1e-4), 12: ("nm", 1e-3),
    13: ("µm", 1.0), 14: ("dm", 1e5),
}  # fmt: skip


def read_dxf(path: Path, parts: tuple[str | int, ...]) -> Figure:
    try:
        document = ezdxf.readfile(path)
    except (OSError, ezdxf.DXFError, ValueError, StopIteration) as error:
        raise InputError(f"cannot be read as DXF: {error}") from None
    if document.units and document.units not in _UNITS:
        raise InputError(f"has $INSUNITS {document.units}, which is no unit for a film")
    if (count := _count(document.modelspace(), {}, 0)) > _MOST_ENTITIES:
        raise InputError(
            f"would flatten to {count:.3g} entities, past the limit of {_MOST_ENTITIES:,}"
        )
    closed: list[np.ndarray] = []
    loose, smooth, count = [], [np.zeros((0, 2))], 0
    for entity in _chosen(path, list(_flattened(document.modelspace(), "0")), parts):
        runs = list(_lines(entity))
        admit_points(count := count + sum(len(line) for line, _ in runs))
        smooth += [line[entity.dxftype() != "CIRCLE" : -1] for line, curved in runs if curved]
        # By themselves, since closed shapes may share sides and corners.
        if entity.dxftype().endswith("POLYLINE") and entity.is_closed:
            closed += _loops([line for line, _ in runs])
        else:
            loose += [line for line, _ in runs]
    region = nested(loop(points, "a loop") for points in [*closed, *_loops(loose)])
    name, unit = _UNITS.get(document.units, ("", None))
    note = f"drawn in {name}" if name else "drawn without units"
    return Figure(region, np.vstack(smooth) @ [1, 1j], unit, note)


def _count(entities: Iterable[Any], known: dict[str, int], depth: int) -> int:
    if depth > _DEEPEST:
        raise InputError(f"a block holds itself, or lies past the limit of {_DEEPEST} deep")
    count = 0
    for entity in entities:
        if entity.dxftype() == "INSERT":
            if (name := entity.dxf.name) not in known:
                if entity.block() is None:
                    raise InputError(f"refers to a block '{name}' that it does not hold")
                known[name] = _count(entity.block(), known, depth + 1)
            count += (1 + known[name]) * entity.mcount
        count += 1
    return count


def _flattened(entities: Iterable[Any], outer: str) -> Iterator[tuple[str, Any]]:
    """With their layers. What a block has on layer 0 takes the layer of its reference."""
    for entity in entities:
        layer = entity.dxf.get("layer", "0")
        layer = outer if layer == "0" else layer
        if entity.dxftype() == "INSERT":
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _flattened(copy.virtual_entities(), layer)
        elif entity.dxftype() not in _NOTES:
            yield layer, entity


def _chosen(path: Path, found: list[tuple[str, Any]], parts: tuple[str | int, ...]) -> list[Any]:
    drawn = sorted({layer for layer, entity in found if entity.dxftype() in _CURVES})
    if not drawn:
        raise InputError("has no lines, polylines, arcs, circles or splines on any layer")
    wanted = [str(part).lower() for part in parts]
    for name in set(wanted) - {layer.lower() for layer in drawn}:
        raise InputError(f"domain.part: layer '{name}' is empty; {suggestion(name, drawn)}")
    entities = [entity for layer, entity in found if not wanted or layer.lower() in wanted]
    if others := Counter(e.dxftype() for e in entities if e.dxftype() not in _CURVES):
        listing = ", ".join(f"{count} {kind}" for kind, count in others.items())
        log.warning("%s: left out %s; only lines and curves bound the film", path, listing)
    return [entity for entity in entities if entity.dxftype() in _CURVES]


def _lines(entity: Any) -> Iterator[tuple[np.ndarray, bool]]:
    """Runs of points, and whether they sample a curve."""
    kind = entity.dxftype()
    if kind.endswith("POLYLINE"):
        for piece in entity.virtual_entities():
            yield from _lines(piece)
        return
    if kind == "LINE":
        points = [entity.dxf.start, entity.dxf.end]
    elif kind == "SPLINE":
        spline = entity.construction_tool()
        knots = np.unique(spline.knots()[spline.degree : spline.count + 1])
        admit_points(64 * len(knots))
        each = 1 if spline.degree == 1 else max(16, ceil(360 / (len(knots) - 1)))
        steps = np.arange((len(knots) - 1) * each + 1) / each
        points = list(spline.points(np.interp(steps, np.arange(len(knots)), knots)))
    elif kind in ("ARC", "CIRCLE", "ELLIPSE"):
        points = _arc(entity)
    else:
        raise InputError(f"has a mesh of {kind}; export its outline")
    is_curve = kind != "LINE" and not (kind == "SPLINE" and entity.dxf.degree == 1)
    yield np.array([(point.x, point.y) for point in points]), is_curve


def _arc(entity: Any) -> list[Any]:
    if entity.dxftype() == "ELLIPSE":
        start, stop, scale = entity.dxf.start_param, entity.dxf.end_param, 1.0
    else:
        ends = (
            (entity.dxf.start_angle, entity.dxf.end_angle) if entity.dxftype() == "ARC" else (0, 0)
        )
        (start, stop), scale = np.radians(ends), 1 / _DEGREE
    span = (stop - start) % tau
    span = span if span > 1e-9 else tau
    return list(entity.vertices(scale * (start + np.linspace(0, span, ceil(span / _DEGREE) + 4))))


def _loops(lines: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Lines joined where their ends meet, to a millionth of the drawing."""
    if not lines:
        return
    ends = np.vstack([line[[0, -1]] for line in lines])
    if not all(np.isfinite(line).all() for line in lines):
        raise InputError("has a point that is not finite")
    near = 1e-6 * np.ptp(np.vstack(lines), axis=0).max()
    first = pieces(len(ends), *KDTree(ends).query_pairs(near, output_type="ndarray").T)
    joined = [
        shapely.LineString([ends[a], *line[1:-1], ends[b]])
        for line, (a, b) in zip(lines, first.reshape(-1, 2), strict=True)
        if a != b or len(line) > 2
    ]
    distinct = list({line.normalize().wkb: line for line in joined}.values())
    for chain in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(distinct))):
        points = shapely.get_coordinates(chain)
        if not chain.is_closed:
            raise InputError(
                f"a loop is open, or branches, at {place(points[0])} and {place(points[-1])}"
            )
        yield points
