"""The call to Netgen. It runs apart, and has a file of its own so that it loads little."""

import numpy as np


def triangulate(
    points: np.ndarray, chords: np.ndarray, partners: np.ndarray, size: float, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and cells. A chord with a partner is cut as that one is; `sizes` hold at the points."""
    from netgen.geom2d import SplineGeometry

    geometry, lines = SplineGeometry(), list[int]()
    pairs = zip(points.tolist(), sizes.tolist(), strict=True)
    ends = [geometry.AppendPoint(*point, maxh=own) for point, own in pairs]
    for (a, b), partner in zip(chords.tolist(), partners.tolist(), strict=True):
        if partner < 0:
            lines.append(geometry.Append(["line", ends[a], ends[b]], 1, 0))
        else:  # a copy must run the same way as its original
            lines.append(geometry.Append(["line", ends[b], ends[a]], 0, 1, copy=lines[partner]))
    mesh = geometry.GenerateMesh(maxh=float(size), grading=0.5)
    return np.array(mesh.Coordinates()), mesh.Elements2D().NumPy()["nodes"][:, :3] - 1
