"""A figure's boundary as chords for the mesher, each with the curve that it stands for."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
import shapely
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from femmbe.domain.drawings.rings import KINK, turns_of


@dataclass(frozen=True)
class Chord:
    """Points are complex numbers, and the film lies to the left."""

    start: complex
    stop: complex
    curve: Any = None
    span: tuple[float, float] = (0.0, 1.0)  # of the curve's parameter

    def above(self, points: np.ndarray) -> np.ndarray:
        """The points of the curve that these points of the chord stand for."""
        share = ((points - self.start) / (self.stop - self.start)).real
        return self.curve(self.span[0] + share * (self.span[1] - self.span[0]))


def chords_of(ring: np.ndarray, smooth: np.ndarray, size: float, angle: float) -> list[Chord]:
    """Along a curve, none is longer than `size` or turns by more than `angle`."""
    tiny = 1e-9 * abs(ring - ring.mean()).max()
    kept = abs(ring - np.roll(ring, 1)) > tiny
    ring, smooth = ring[kept], smooth[kept]
    turns = abs(turns_of(ring))
    smooth = smooth & (turns < KINK)
    idle = (turns < 1e-9) & ~smooth & ~np.roll(smooth, 1) & ~np.roll(smooth, -1)
    ring, smooth = ring[~idle], smooth[~idle]
    if smooth.all():
        return _along(np.append(ring, ring[0]), "periodic", size, angle)
    first = smooth.argmin()
    ring, corners = np.roll(ring, -first), np.flatnonzero(~np.roll(smooth, -first))
    ring, chords = np.append(ring, ring[0]), []
    for start, stop in pairwise([*corners, len(ring) - 1]):
        side = ring[start : stop + 1]
        chords += [Chord(*side)] if len(side) == 2 else _along(side, "not-a-knot", size, angle)
    return chords


def _along(points: np.ndarray, ends: str, size: float, angle: float) -> list[Chord]:
    if ends != "periodic" and len(points) > 5:
        # Where shapes were united, an end lies a little off the curve, and may be near a sample.
        gaps = abs(np.diff(points))
        points = np.delete(points, [i for i, j in ((1, 0), (-2, -1)) if gaps[j] < gaps[i] / 2])
    lengths = np.append(0, np.cumsum(abs(np.diff(points))))
    curve = CubicSpline(lengths, points, bc_type=ends)
    fine = np.interp(np.arange(4 * len(points) - 3) / 4, np.arange(len(points)), lengths)
    tangents = curve(fine, 1)
    needs = np.maximum(np.diff(fine) / size, abs(np.angle(tangents[1:] / tangents[:-1])) / angle)
    marks = np.linspace(0, needs.sum(), ceil(needs.sum()) + 1)
    knots = np.interp(marks, np.append(0, needs.cumsum()), fine)
    places = np.concatenate([points[:1], curve(knots[1:-1]), points[-1:]])
    return [
        Chord(*two, curve, span)
        for two, span in zip(pairwise(places), pairwise(knots), strict=True)
    ]


def partners(chords: list[Chord]) -> np.ndarray:
    """For each chord on an outer side, an earlier one that lies opposite it; otherwise -1."""
    start, stop = (np.array([getattr(c, end) for c in chords]) for end in ("start", "stop"))
    middles, found = (start + stop) / 2, np.full(len(chords), -1)
    near = 1e-7 * abs(middles - middles.mean()).max()
    tree = KDTree(np.c_[middles.real, middles.imag])
    hull = shapely.MultiPoint(np.c_[start.real, start.imag]).convex_hull.exterior
    outer = shapely.distance(hull, shapely.points(middles.real, middles.imag)) < near
    outer &= [chord.curve is None for chord in chords]
    ways = (stop - start) / abs(stop - start)
    for index in np.flatnonzero(outer):
        sides = [outer & (abs(ways - sign * ways[index]) < 1e-7) for sign in (1, -1)]
        if sides[1].any():
            image = middles[index] + middles[sides[1]].mean() - middles[sides[0]].mean()
            distance, other = tree.query([image.real, image.imag])
            alike = abs(stop[other] - start[other] + stop[index] - start[index]) < near
            found[index] = other if distance < near and alike and other < index else -1
    return found
