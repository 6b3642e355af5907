"""The mesh and the first height, before anything is compiled."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from femmbe.domain.box import Box
from femmbe.domain.cells import element, entities, shape_functions
from femmbe.domain.mesh import Mesh, in_space
from femmbe.domain.subdivide import subdivide
from femmbe.figures.canvas import literal

_SHADED, _OUTLINED = 120_000, 30_000  # the most cells


def preview_figure(
    geometry: Box | Mesh, height: Callable[[np.ndarray], np.ndarray], lengths: str, heights: str
) -> Figure:
    """`lengths` and `heights` name the units."""
    mesh = _thinned(geometry).mesh() if isinstance(geometry, Box) else geometry
    ambient, figure = mesh.points.shape[1], Figure((11, 4.8), layout="constrained")
    parts = int((_SHADED / 4 ** (ambient == 3) / len(mesh.cells)) ** (1 / mesh.dimension))
    fine = subdivide(mesh, min(max(parts, 1), 2000), 1)
    values = height(in_space(fine.points).T)
    left, right = figure.subplots(1, 2, subplot_kw={"projection": "3d" if ambient == 3 else None})
    label = literal(f"φ at t = 0 ({heights})")
    if ambient == 1:
        left.plot(
            mesh.points[np.unique(mesh.corners), 0], np.zeros(len(np.unique(mesh.corners))), "k|-"
        )
        left.set_yticks([])
        order = np.argsort(fine.points[:, 0])
        right.plot(fine.points[order, 0], values[order])
        right.set_ylabel(label)
    else:
        _outline(left, mesh)
        figure.colorbar(_shade(right, fine, values), ax=right, shrink=0.8, label=label, pad=0.1)
    cells = geometry.cells if isinstance(geometry, Box) else len(mesh.cells)
    left.set_title(f"{cells} cells" + ", not all drawn" * (cells > min(len(mesh.cells), _OUTLINED)))
    for panel in (left, right):
        for axis, low, high in zip("xyz", *mesh.bounds, strict=False):
            panel.set(**{f"{axis}label": literal(f"{axis} ({lengths})")})
            panel.set(**{f"{axis}lim": (low, high)} if high > low else {})
        panel.set(aspect="equal" if ambient > 1 else "auto")
    return figure


def _thinned(box: Box) -> Box:
    most = round(_OUTLINED ** (1 / box.dimension))
    return replace(box, counts=tuple(min(count, most) for count in box.counts))


def _outline(panel: Any, mesh: Mesh) -> None:
    """The edges of the cells; of a solid, or of very many, only those on the boundary."""
    edges, corners = entities(mesh.cell, 1), element(mesh.cell, 1).points
    shown = np.ones((len(mesh.cells), len(edges)), bool)
    if mesh.dimension == 3 or (len(mesh.cells) > _OUTLINED and mesh.dimension == 2):
        facets = entities(mesh.cell, mesh.dimension - 1)
        shown = (mesh.sharing == 1) @ np.array([[{*e} <= {*f} for e in edges] for f in facets])
    along = np.linspace(0, 1, 2 if mesh.order == 1 else 7)[:, None]
    lines = [
        shape_functions(mesh.cell, mesh.order, corners[a] + along * (corners[b] - corners[a]))[0]
        @ mesh.points[mesh.cells[rows]]
        for (a, b), rows in zip(edges, shown.T, strict=True)
    ]
    if mesh.points.shape[1] == 2:
        panel.add_collection(LineCollection(list(np.vstack(lines)), colors="k", linewidths=0.4))
    else:
        gaps = np.pad(np.vstack(lines), [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        panel.plot(*gaps.reshape(-1, 3).T, "k", linewidth=0.3)


def _shade(panel: Any, mesh: Mesh, values: np.ndarray) -> Any:
    if mesh.dimension == 1:
        return panel.scatter(*mesh.points.T, c=values, s=4)
    faces = mesh.boundary_corners if mesh.dimension == 3 else mesh.corners
    faces = np.vstack([faces[:, :3], faces[:, 1:]]) if faces.shape[1] == 4 else faces
    if mesh.points.shape[1] == 2:
        return panel.tripcolor(*mesh.points.T, faces, values, shading="gouraud", rasterized=True)
    skin = Poly3DCollection(mesh.points[faces], array=values[faces].mean(axis=1), antialiased=False)
    panel.add_collection3d(skin)
    return skin
