"""Meshing a figure, with cells that follow its curves."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import shapely

from femmbe.base.errors import InputError
from femmbe.domain.checks import check_mesh
from femmbe.domain.drawings.figure import Figure
from femmbe.domain.drawings.sides import Chord, chords_of, partners, rings_of
from femmbe.domain.formats.common import MESHING_SECONDS
from femmbe.domain.mesh import Mesh
from femmbe.domain.shapes import bend
from femmbe.domain.subdivide import subdivide

MAX_CELLS = 500_000
_ANGLES = np.radians([22.5, 11, 5.5, 2.5])  # that one cell may turn by; less where it would fold


def mesh_figure(figure: Figure, size: float, order: int, periodic: bool) -> Mesh:
    """`size` is in the figure's own units."""
    rings = rings_of(figure)
    _admit(figure.region.area / (0.433 * size**2) + figure.region.length / size)
    smooth = np.split(
        np.isin(np.concatenate(rings), figure.smooth), np.cumsum([len(r) for r in rings])
    )
    fault = InputError("has curves too close to each other to mesh; part them, or unite them")
    for angle in _ANGLES:
        loops = [chords_of(*pair, size, angle) for pair in zip(rings, smooth, strict=False)]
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
    with tempfile.TemporaryDirectory() as folder:
        job = {"points": (points - low) / scale, "chords": ends, "partners": copies}
        np.savez(Path(folder, "job.npz"), size=size / scale, sizes=sizes / scale, **job)
        command = [sys.executable, "-P", str(Path(__file__).with_name("netgen_job.py")), folder]
        try:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=MESHING_SECONDS
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"Netgen did not finish in the limit of {MESHING_SECONDS} s") from None
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"Netgen failed: {said or f'status {done.returncode}'}")
        with np.load(Path(folder, "mesh.npz")) as file:
            mesh = Mesh("triangle", 1, low + scale * file["points"], file["cells"].astype(np.int64))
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
