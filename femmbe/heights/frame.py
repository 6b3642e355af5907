"""A frame of an earlier run as the first height: its polynomials, wherever they are asked for."""

from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from femmbe.base.errors import InputError, blaming, log, suggestion
from femmbe.base.packed import unpacked
from femmbe.case.schema import Domain, Initial
from femmbe.domain.cells import element, is_simplex, shape_functions
from femmbe.domain.contents import tidy
from femmbe.domain.formats.common import MAX_BYTES
from femmbe.domain.formats.vtk import piece_contents, read_pieces
from femmbe.domain.mesh import Mesh

_CHUNK = 50_000  # points


@dataclass(frozen=True)
class Frame:
    """`heights` are at the mesh's points."""

    path: Path
    mesh: Mesh
    heights: np.ndarray
    facts: dict[str, Any]

    def domain(self, domain: Domain) -> tuple[Domain, None]:
        """A box if its cells make one, since that is quicker; or else its own mesh."""
        mesh, (low, high) = self.mesh, self.mesh.bounds
        corners = (mesh.points[np.unique(mesh.corners)] - low) / (high - low)
        lines = [np.unique(axis.round(9)) for axis in corners.T]
        counts = tuple(len(line) - 1 for line in lines)
        is_box = len(low) == mesh.dimension and prod(counts) == len(mesh.cells)
        is_box &= (mesh.dimension == 1 or not is_simplex(mesh.cell)) and abs(
            mesh.measure / prod(high - low) - 1
        ) < 1e-9
        if is_box and all(np.ptp(np.diff(line)) < 1e-8 for line in lines):
            return replace(
                domain, size=tuple(high - low), origin=tuple(low), cells=domain.cells or counts
            ), None
        return replace(domain, file=self.path), None

    def check(self, low: np.ndarray, high: np.ndarray, dimension: int) -> None:
        (mine, far), slack = self.mesh.bounds, 1e-3 * self.mesh.extent
        if (dimension, len(low)) != (self.mesh.dimension, len(mine)):
            raise InputError("initial.file: the frame and the domain differ in their dimensions")
        if (low < mine - slack).any() or (high > far + slack).any():
            log.warning(
                "the frame does not cover the domain; beyond it, its nearest height is taken"
            )

    def at(self, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        mesh, points = self.mesh, x[: self.mesh.points.shape[1]].T
        # Inner points of each cell, so that the nearest tells the cell also among graded ones.
        nodes = element(mesh.cell, 2).points
        marks = 0.8 * nodes + 0.2 * nodes.mean(axis=0)
        places = shape_functions(mesh.cell, mesh.order, marks)[0] @ mesh.points[mesh.cells]
        tree, values = KDTree(places.reshape(-1, points.shape[1])), np.zeros(len(points))
        for start in range(0, len(points), _CHUNK):
            rows = np.arange(start, min(start + _CHUNK, len(points)))
            near, best = tree.query(points[rows], min(24, tree.n))[1], np.full(len(rows), np.inf)
            for cells, mark in zip(*np.divmod(near.T, len(marks)), strict=True):
                if not (open_ := best > 1e-10 * mesh.extent).any():
                    break
                gap, height = self._within(cells[open_], marks[mark[open_]], points[rows[open_]])
                better = np.flatnonzero(open_)[closer := gap < best[open_]]
                best[better], values[rows[better]] = gap[closer], height[closer]
        return values

    def _within(
        self, cells: np.ndarray, guess: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far each point is from its cell, and the height there, by Newton's method."""
        mesh, nodes = self.mesh, self.mesh.points[self.mesh.cells[cells]]
        for _ in range(8):
            place, *slopes = np.einsum(
                "dpn,pnx->dpx", shape_functions(mesh.cell, mesh.order, guess), nodes
            )
            rows = np.stack(slopes, axis=1)
            step = np.linalg.solve(
                rows @ rows.swapaxes(-1, -2), rows @ (points - place)[..., None]
            )[..., 0]
            before, guess = guess, np.clip(guess + step, 0, 1)
            if is_simplex(mesh.cell):
                guess /= np.maximum(guess.sum(axis=1, keepdims=True), 1)
            if abs(guess - before).max() < 1e-12:
                break
        basis = shape_functions(mesh.cell, mesh.order, guess)[0]
        gaps = np.linalg.norm(np.einsum("pn,pnx->px", basis, nodes) - points, axis=1)
        return gaps, (basis * self.heights[mesh.cells[cells]]).sum(axis=1)


def read_frame(path: Path, initial: Initial) -> Frame:
    with blaming(f"initial.file: {path}"):
        scaled = [
            key
            for key in initial.given("lateral_scale", "height_scale")
            if getattr(initial, key) != "1.0"
        ]
        if keys := [
            *initial.given("size", "layout"),
            *scaled,
            *["level"] * (initial.level not in (None, "none")),
        ]:
            raise InputError(
                f"initial.{keys[0]}: does not apply to a frame, which is taken as it is"
            )
        with unpacked(path, MAX_BYTES) as plain:
            pieces, joined = read_pieces(plain)
        if len(pieces) != 1 or joined:
            raise InputError("must be one frame of one piece, such as frames/frame-00010.vtu")
        fields = {name[6:]: v for name, v in pieces[0].items() if name.startswith("point ")}
        if (name := str(initial.channel or "phi")) not in fields:
            raise InputError(
                f"initial.channel: has no point data '{name}'; {suggestion(name, fields)}"
            )
        contents = piece_contents(pieces[0])
        mesh = tidy(contents, ())[0]
        gaps, rows = KDTree(contents.points).query(mesh.points)
        if gaps.any() or not np.isfinite(fields[name]).all():
            raise InputError("must have one kind of complete cell, and finite heights")
    ambient = 1 + np.flatnonzero(np.ptp(mesh.points, axis=0)).max()
    facts = {
        "channel": name,
        "frame_cells": len(mesh.cells),
        "lateral_scale": "1",
        "height_scale": "1",
    }
    return Frame(
        path,
        replace(mesh, points=mesh.points[:, :ambient]),
        fields[name][rows].astype(float),
        facts,
    )
