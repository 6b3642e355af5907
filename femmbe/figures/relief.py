"""A shaded view in three dimensions.

PyVista warps the surface and gives its normals. The triangles are then painted back to front,
because VTK's own renderer needs GL, which clusters often lack.
"""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from femmbe.analysis.statistics import surface_of
from femmbe.figures.canvas import panels

_AZIMUTH, _ELEVATION = np.radians([-60, 42])
_TOWARD = np.append(
    np.cos(_ELEVATION) * np.array([np.cos(_AZIMUTH), np.sin(_AZIMUTH)]), np.sin(_ELEVATION)
)
_RIGHT = np.array([-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0])
_VIEW = np.array([_RIGHT, np.cross(_TOWARD, _RIGHT), _TOWARD])
_LIGHT = np.array([-0.6, 0.55, 0.58])


def paint(
    axes: Any, grid: Any, values: np.ndarray, colours: str, limits: tuple[float, float]
) -> Any:
    faces = grid.regular_faces
    corners = (grid.points @ _VIEW.T)[faces]
    normals = (
        grid.compute_normals(point_normals=False, consistent_normals=False)["Normals"] @ _VIEW.T
    )
    light = np.clip((normals * np.sign(normals[:, 2:])) @ _LIGHT, 0, 1)
    scale = ScalarMappable(Normalize(*limits), colours)
    shaded = np.clip(
        scale.to_rgba(values[faces].mean(axis=1))[:, :3] * (0.3 + 0.85 * light[:, None]), 0, 1
    )
    order = np.argsort(corners[:, :, 2].mean(axis=1))
    axes.add_collection(
        PolyCollection(
            corners[order, :, :2],
            facecolors=shaded[order],
            edgecolors="face",
            linewidths=0.2,
            rasterized=True,
        )
    )
    axes.margins(0.01)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return scale


def relief_figure(frame: Any, title: str) -> Figure | None:
    """None unless the substrate is a surface."""
    surface = surface_of(frame)
    if surface.mesh.dimension != 2:
        return None
    grid = surface.linear(150_000).extract_surface(algorithm="dataset_surface").triangulate()
    phi = np.array(grid["phi"])
    # True heights, unless the relief would be invisible or would hide itself.
    tallness = np.ptp(phi) / grid.length or 1.0
    factor = float(f"{np.clip(tallness, 0.03, 0.1) / tallness:.1g}")
    grid["lift"] = factor * (phi - phi.mean())
    if surface.is_flat:
        grid = grid.warp_by_scalar("lift", normal=(0, 0, 1))
    else:
        grid = grid.compute_normals(cell_normals=False)
        outward = np.sum(grid["Normals"] * (grid.points - grid.center))
        grid = grid.warp_by_scalar("lift", factor=1 if outward >= 0 else -1)
    grid.clear_data()
    figure, axes = panels(1, 1, (7.5, 4.9))
    image = paint(axes[0, 0], grid, phi, "viridis", (phi.min(), phi.max()))
    figure.colorbar(image, ax=axes[0, 0], shrink=0.6, label=r"$\varphi$")
    axes[0, 0].set_title(title + ("" if factor == 1 else f", heights × {factor:g}"))
    return figure
