"""Triangles as images: flat from above, or shaded in three dimensions.

They are drawn with NumPy, because VTK's own renderer needs GL, which clusters often lack.
"""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable

from femmbe.analysis.raster import Raster

_AZIMUTH, _ELEVATION = np.radians([-60, 42])
_TOWARD = np.append(
    np.cos(_ELEVATION) * np.array([np.cos(_AZIMUTH), np.sin(_AZIMUTH)]), np.sin(_ELEVATION)
)
_RIGHT = np.array([-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0])
_VIEW = np.array([_RIGHT, np.cross(_TOWARD, _RIGHT), _TOWARD])
_LIGHT = np.array([-0.6, 0.55, 0.58])
_AMBIENT, _DIRECT = 0.3, 0.85  # shares of the light


class View:
    """`pixels` lie along the longer side."""

    def __init__(self, points: np.ndarray, triangles: np.ndarray, pixels: int) -> None:
        self._is_flat = points.shape[1] == 2
        points = points if self._is_flat else points @ _VIEW.T
        sides = np.array([np.ptp(x) for x in points.T[:2]])
        across, up = np.ceil(pixels * sides / sides.max()).astype(int)
        self._raster = Raster.of(points, triangles, (across, up))
        if not self._is_flat:
            first, second, third = points[triangles.T]
            normals = np.cross(second - first, third - first)
            sizes = np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
            light = np.clip(normals @ _LIGHT * np.sign(normals[:, 2]) / sizes, 0, 1)
            self._light = (_AMBIENT + _DIRECT * light)[self._raster.triangle, None]

    def colours(self, values: np.ndarray, scale: ScalarMappable) -> np.ndarray:
        """RGBA rows from the bottom up, for these values at the points."""
        colours = scale.to_rgba(self._raster.interpolate(values), bytes=True)
        if not self._is_flat:
            colours[:, :3] = np.minimum(colours[:, :3] * self._light, 255)
        packed = self._raster.image(colours.view(np.uint32)[:, 0], 0)
        return packed.T.copy()[..., None].view(np.uint8)

    def show(self, axes: Any, values: np.ndarray, scale: ScalarMappable) -> Any:
        (left, bottom), (right, top) = self._raster.low, self._raster.high
        colours, extent = self.colours(values, scale), (left, right, bottom, top)
        image = axes.imshow(colours, origin="lower", extent=extent, interpolation="nearest")
        if not self._is_flat:
            axes.set_axis_off()
        return image
