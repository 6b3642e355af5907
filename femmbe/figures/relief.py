"""The film as a shaded relief."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from femmbe.analysis.raster import Skin
from femmbe.analysis.statistics import surface_of
from femmbe.case.dimensions import metres
from femmbe.figures import labels
from femmbe.figures.canvas import panels
from femmbe.figures.labels import Units
from femmbe.figures.views import View

_TRIANGLES, _PIXELS = 150_000, 1300


def relief_figure(frame: Any, title: str, units: Units, small: bool = False) -> Figure | None:
    """None unless the substrate is a surface."""
    surface = surface_of(frame)
    if surface.mesh.dimension != 2:
        return None
    if surface.is_flat:
        skin = Skin(surface.mesh, _TRIANGLES)
        phi, triangles = skin.values(surface.fields["phi"]), skin.triangles
        points, up = np.column_stack([skin.points, 0 * phi]), np.array([0, 0, 1])
    else:  # PyVista turns all the normals to one side
        grid = surface.linear(_TRIANGLES).extract_surface(algorithm="dataset_surface")
        grid = grid.triangulate().compute_normals(cell_normals=False)
        phi, triangles, points, up = grid["phi"], grid.regular_faces, grid.points, grid["Normals"]
        up = up if np.sum(up * (points - grid.center)) >= 0 else -up
    # True heights, unless the relief would be invisible or would hide itself.
    tallness = np.ptp(phi) / surface.mesh.extent or 1.0
    factor = float(f"{np.clip(tallness, 0.03, 0.1) / tallness:.1g}")
    lifted = np.asarray(points + factor * (phi - phi.mean())[:, None] * up)
    figure, ((axes,),) = panels(1, 1, (7.5, 4.9))
    scale = ScalarMappable(Normalize(phi.min(), phi.max()), "viridis")
    figure.colorbar(scale, ax=axes, shrink=0.6, label=labels.height("φ", units))
    View(lifted, triangles, _PIXELS // (1 + small)).show(axes, np.asarray(phi), scale)
    stretch = factor
    if units.keys() >= {"length", "height"}:
        stretch *= metres(units["length"]) / metres(units["height"])
    axes.set_title(title + ("" if stretch == 1 else f", heights × {stretch:.3g}"))
    return figure
