"""Which sides or facets `domain.pinned` names."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from femmbe.base.errors import InputError, excerpt
from femmbe.domain.cells import DIMENSION, entities, shape_functions
from femmbe.domain.graphs import nearest
from femmbe.domain.mesh import Mesh, in_space, place

type Pinned = bool | tuple[str | int, ...] | None
# For each name, the middles of its facets, or its nodes; and whether it is the nodes.
type Groups = Mapping[str, tuple[np.ndarray, bool]]

SIDES = ("x-", "x+", "y-", "y+", "z-", "z+")


def _unknown(name: str, known: list[str]) -> InputError:
    return InputError(
        f"domain.pinned: no side or group of the boundary is named {excerpt(name)}; "
        f"the names are {', '.join(known[:100])}"
    )


def box_sides(pinned: Pinned, periodic: tuple[bool, ...]) -> tuple[str, ...]:
    sides = list(SIDES[: 2 * len(periodic)])
    free = tuple(side for index, side in enumerate(sides) if not periodic[index // 2])
    if pinned is True and not free:
        raise InputError("domain.pinned: every side is periodic, and none can be both")
    names = free if pinned is True else tuple(str(name).strip().lower() for name in pinned or ())
    for name in names:
        if name not in sides:
            raise _unknown(name, sides)
        if name not in free:
            raise InputError(f"domain.pinned: {name} is periodic, and a side cannot be both")
    return names


def pin[M: Mesh](mesh: M, pinned: Pinned, groups: Groups) -> M:
    """The mesh with its `pins`."""
    if not pinned:
        return mesh
    corners = in_space(mesh.points)[mesh.cells[:, entities(mesh.cell, mesh.dimension - 1)]]
    near, outer = 1e-3 * mesh.size_range[0], mesh.sharing == 1
    joined = _joined(mesh, corners.mean(axis=2), outer, near)
    pins = np.zeros(outer.shape, bool)
    for name in [""] if pinned is True else map(str, pinned):
        if pinned is True:
            chosen = outer & ~joined
        elif name in groups:
            places, are_nodes = groups[name]
            mine = corners if are_nodes else corners.mean(axis=2, keepdims=True)
            found = nearest(places, mine.reshape(-1, 3))[0].reshape(mine.shape[:3]) < near
            chosen = found.all(axis=2) & (outer | (not are_nodes) | (mesh.dimension == 1))
        elif name in (sides := SIDES[: 2 * mesh.points.shape[1]]):
            axis, end = divmod(SIDES.index(name), 2)
            chosen = outer & (abs(corners[..., axis] - mesh.bounds[end][axis]) < near).all(axis=2)
        else:
            raise _unknown(name, [*sorted(groups), *sides])
        if len(both := mesh.everywhere(corners[chosen & joined][:1, 0])):
            raise InputError(
                f"domain.pinned: {name} is periodic at {place(both[0])}, and a side cannot be both"
            )
        if not mesh.everywhere(np.array([chosen.any()])).any():
            what = (
                f"no flat side or facet in {name}" if name else "no boundary that is not periodic"
            )
            raise InputError(f"domain.pinned: the domain has {what}")
        pins |= chosen
    return replace(mesh, pins=pins.astype(np.int32))


def _joined(mesh: Mesh, middles: np.ndarray, outer: np.ndarray, near: float) -> np.ndarray:
    joined, rim = np.zeros(outer.shape, bool), mesh.everywhere(middles[outer])
    for join in [*mesh.joins, *np.linalg.pinv(mesh.joins)]:
        joined[outer] |= nearest(rim, middles[outer] @ join[:3, :3].T + join[:3, 3])[0] < 4 * near
    return joined


def inherited(cell: str, pins: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The pins of smaller cells, from their parents' and their corners' places in the parents."""
    facets = entities(cell, DIMENSION[cell] - 1)
    shares = shape_functions(cell, 1, corners.reshape(-1, DIMENSION[cell]))[0]
    on_facet = shares[:, facets].sum(axis=2).reshape(*corners.shape[:-1], len(facets)) > 1 - 1e-9
    within = on_facet[..., facets, :].all(axis=-2)  # [own facet, the parent's]
    return (within & (pins[..., None, :] > 0)).any(axis=-1).astype(np.int32)
