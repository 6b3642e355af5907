"""A region of the plane, from loops of points."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from femmbe.base.errors import InputError
from femmbe.domain.mesh import place

MAX_POINTS = 1_000_000


@dataclass(frozen=True)
class Figure:
    """`smooth` holds, as complex numbers, the points that sample a curve, and are no corners."""

    region: Any
    smooth: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    unit: float | None = None  # the length of one unit of its coordinates in µm, if the file tells
    note: str = ""


def admit_points(count: float) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"would flatten to {count:.3g} points or more, past the limit of {MAX_POINTS:,}; "
            "draw one unit cell and use domain.periodic, or choose a part"
        )


def loop(points: np.ndarray, name: str) -> Any:
    """The polygon inside a loop that does not cross or touch itself."""
    if not (abs(points) < 1e30).all():
        raise InputError(f"{name} has a point that is not finite")
    if len(np.unique(points, axis=0)) < 3:
        raise InputError(f"{name}, at {place(points[0])}, is open: a loop needs 3 distinct points")
    polygon = shapely.Polygon(points)
    if not polygon.is_valid:
        raise InputError(f"{name} crosses or touches itself at {fault_place(polygon)}")
    return polygon


def fault_place(polygon: Any) -> str:
    found = re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon))
    return place(np.array(found.groups(), float) if found else shapely.get_coordinates(polygon)[0])


def from_outline(loops: Sequence[Sequence[Sequence[float]]]) -> Figure:
    names = ["the rim", *(f"hole {number}" for number in range(1, len(loops)))]
    rim, *holes = (loop(np.array(points), name) for points, name in zip(loops, names, strict=True))
    for name, hole in zip(names[1:], holes, strict=True):
        if not rim.covers(hole):
            where = place(shapely.get_coordinates(hole.difference(rim).point_on_surface())[0])
            raise InputError(f"{name} lies outside the rim, at {where}")
    return Figure(rim.difference(shapely.union_all(holes)) if holes else rim)


def nested(polygons: Iterable[Any]) -> Any:
    """A loop inside another is a hole, and one inside a hole an island. Overlaps are united."""
    loops = np.array(list({p.normalize().wkb: p for p in polygons}.values()), object)
    outer, inner = shapely.STRtree(loops).query(loops, "contains_properly")
    depths, region = np.zeros(len(loops), int), shapely.Polygon()
    for pair in np.argsort(-shapely.area(loops)[inner], kind="stable"):
        depths[inner[pair]] = max(depths[inner[pair]], depths[outer[pair]] + 1)
    for depth in range(depths.max() + 1):
        layer = shapely.union_all(loops[depths == depth])
        region = region.difference(layer) if depth % 2 else region.union(layer)
    return region
