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
from femmbe.domain.cells import is_simplex
from femmbe.domain.contents import tidy
from femmbe.domain.formats.common import MAX_BYTES
from femmbe.domain.formats.vtk import piece_contents, read_pieces
from femmbe.domain.mesh import Mesh
from femmbe.domain.probe import Probe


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
        return Probe(self.mesh, x[: self.mesh.points.shape[1]].T)(self.heights)

    def on(self, joins: np.ndarray) -> "Frame":
        return self


def read_frame(path: Path, initial: Initial) -> Frame:
    with blaming(f"initial.file: {path}"):
        scaled = [
            key
            for key in initial.given("lateral_scale", "height_scale")
            if getattr(initial, key) != "1.0"
        ]
        if keys := [
            *initial.given("size", "layout", "height_unit", "scars"),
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
