"""Meshing a figure, with cells that follow its curves."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import shapely

from femmbe.base.apart import apart
from femmbe.base.errors import InputError
from femmbe.domain.checks import check_mesh
from femmbe.domain.drawings import netgen_job
from femmbe.domain.drawings.figure import Figure
from femmbe.domain.drawings.rings import rings_of, with_curves
from femmbe.domain.drawings.sides import Chord, chords_of, partners
from femmbe.domain.mesh import Mesh
from femmbe.domain.shapes import bend
from femmbe.domain.subdivide import subdivide

MAX_CELLS = 500_000
_ANGLES = np.radians([22.5, 11, 5.5, 2.5])  # that one cell may turn by; less where it would fold


def mesh_figure(figure: Figure, size: float, order: int, periodic: bool) -> Mesh:
    """`size` is in the figure's own units."""
    _admit(figure.region.area / (0.433 * size**2) + figure.region.length / size)
    fault = InputError("has curves too close to each other to mesh; part them, or unite them")
    for loops in _boundaries(figure, size, periodic):
        _admit(5 * sum(map(len, loops)))
        corners = [[(chord.start.real, chord.start.imag) for chord in loop] for loop in loops]
        if not shapely.MultiLineString([[*loop, loop[0]] for loop in corners]).is_simple:
            continue
        mesh = _curved(
            _triangles(loops, size, periodic), [c for loop in loops for c in loop], order
        )
        try:
            check_mesh(mesh)
        except InputError as error:
            fault = InputError(f"could not be meshed: {error}")
        else:
            return mesh
    raise fault


def _boundaries(figure: Figure, size: float, periodic: bool) -> Iterator[list[list[Chord]]]:
    """Ever finer ones. Short sides are kept as drawn only if their curves cannot be meshed."""
    rings = rings_of(figure.region, size)
    points, splits = np.concatenate(rings), np.cumsum([len(ring) for ring in rings])[:-1]
    smooth, fixed = np.split(np.isin(points, figure.smooth), splits), np.zeros(len(points), bool)
    if periodic:  # opposite sides must still match
        shapely.prepare(hull := figure.region.convex_hull.boundary)
        fixed = shapely.dwithin(hull, shapely.points(points.real, points.imag), 1e-9 * size)
    drawn = list(zip(rings, smooth, strict=True))
    fitted = [with_curves(*a, b, size) for a, b in zip(drawn, np.split(fixed, splits), strict=True)]
    has_changed = any(a is not b for (a, _), b in zip(fitted, rings, strict=True))
    for own in (fitted, drawn)[: 1 + has_changed]:
        for angle in _ANGLES:
            yield [chords_of(ring, flags, size, angle) for ring, flags in own]


def _admit(cells: float) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"would mesh into about {cells:.2g} cells, past the limit of {MAX_CELLS:,}; check "
            "domain.scale, or give a larger domain.cell_size with domain.refine"
        )


def _triangles(loops: list[list[Chord]], size: float, periodic: bool) -> Mesh:
    if not find_spec("netgen"):
        raise InputError("meshing a drawing needs Netgen: pip install netgen-mesher")
    chords = [chord for loop in loops for chord in loop]
    points = np.array([(chord.start.real, chord.start.imag) for chord in chords])
    numbers = np.split(np.arange(len(chords)), np.cumsum([len(loop) for loop in loops])[:-1])
    ends = np.vstack([np.column_stack([run, np.roll(run, -1)]) for run in numbers])
    # Netgen's tolerances suit a size of about 1. A power of two loses no digit.
    low, scale = points.min(axis=0), 2 ** np.round(np.log2(np.ptp(points, axis=0).max()))
    copies = partners(chords) if periodic else np.full(len(chords), -1)
    # Grading refines only the cells that touch a corner, so the ring around those must be fine too.
    sides = points[ends[:, 1]] @ [1, 1j] - points @ [1, 1j]
    sizes = np.full(len(points), size)
    sizes[ends[np.angle(sides[ends[:, 1]] / sides) < -np.pi / 3, 1]] /= 3
    job = (points - low) / scale, ends, copies, size / scale, sizes / scale
    nodes, cells = apart("Netgen", netgen_job.triangulate, *job)
    mesh = Mesh("triangle", 1, low + scale * nodes, cells.astype(np.int64))
    (x, y), (u, v) = (points[ends[:, end]].T - low[:, None] for end in (0, 1))
    if not len(mesh.cells) or abs(mesh.measure / ((x * v - u * y).sum() / 2) - 1) > 1e-9:
        raise InputError(
            "Netgen left a part unmeshed; look for slivers, or edges that nearly touch"
        )
    return mesh


def _curved(mesh: Mesh, chords: list[Chord], order: int) -> Mesh:
    if all(chord.curve is None for chord in chords):
        return mesh
    straight = mesh.points[mesh.boundary_corners]
    lines = shapely.linestrings([[(p.real, p.imag) for p in (c.start, c.stop)] for c in chords])
    nearest = shapely.STRtree(lines).nearest(shapely.points(straight.mean(axis=1)))
    below, points = straight @ [1, 1j], mesh.points @ [1, 1j]

    def curve(edge: int, t: np.ndarray) -> np.ndarray:
        chord, (a, b) = chords[nearest[edge]], below[edge]
        return chord.above(a + t * (b - a)) if chord.curve else a + t * (b - a)

    for edge, corners in enumerate(mesh.boundary_corners):  # Netgen may have cut a chord
        points[corners] = curve(edge, np.array([0.0, 1.0]))
    moved = replace(mesh, points=np.column_stack([points.real, points.imag]))
    return bend(subdivide(moved, 1, order), lambda edge, a, b, t: curve(edge, t))
