"""Neighbours and pieces. SciPy loads more slowly than a small case runs, so small ones avoid it."""

import numpy as np


def within(points: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, ...]:
    """The index pairs (centre, point) of the points inside each ball."""
    if len(points) * len(centres) < 500_000:
        return np.nonzero(np.linalg.norm(centres[:, None] - points, axis=2) <= radii[:, None])
    from scipy.spatial import KDTree

    found = KDTree(points).query_ball_point(centres, radii)
    balls = np.repeat(np.arange(len(centres)), [len(inside) for inside in found])
    return balls, np.concatenate(found).astype(int)


def nearest(targets: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the distance to its nearest target, and which that is."""
    if len(points) * len(targets) < 500_000:
        distances = np.linalg.norm(points[:, None] - targets, axis=2)
        return distances.min(axis=1), distances.argmin(axis=1)
    from scipy.spatial import KDTree

    return KDTree(targets).query(points)


def pieces(count: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each of `count` nodes, the lowest one that the links a–b connect it to."""
    lowest = np.arange(count)
    while (apart := lowest[a] != lowest[b]).any():
        a, b = lowest[a[apart]], lowest[b[apart]]
        np.minimum.at(lowest, np.maximum(a, b), np.minimum(a, b))
        while (lowest != lowest[lowest]).any():
            lowest = lowest[lowest]
    return lowest
