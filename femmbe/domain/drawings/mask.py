"""A black-and-white image. The film covers the white, and a pixel is one unit wide."""

import warnings
from pathlib import Path

import contourpy
import numpy as np
import shapely
from PIL import Image
from scipy.ndimage import gaussian_filter1d

from femmbe.base.errors import InputError
from femmbe.domain.drawings.figure import Figure, admit_points, nested

_SIDE = 4096  # pixels
_BLUR = 2.0  # pixels, over which a staircase is smoothed
_STRAIGHT = 3  # pixels on both sides, which make a turn a true corner


def read_mask(path: Path, invert: bool, periodic: bool | tuple[str, ...]) -> Figure:
    white, doubts = _film(path, invert)
    for axis, name in enumerate("yx"):
        if periodic is True or name in (periodic or ()):
            doubts += _match_sides(np.moveaxis(white, axis, 0), name)
    if not white.any():
        raise InputError("is empty: no pixel is left for the film")
    white = np.pad(white[::-1], 1)
    admit_points(sum(int(np.diff(white, axis=axis).sum()) for axis in (0, 1)))
    height, width = np.subtract(white.shape, 2)
    # Halfway between black and white, a contour passes through the middles of the pixels' sides.
    contours = contourpy.contour_generator(z=white.astype(float), line_type="Separate").lines(0.5)
    loops = [_outline(np.asarray(middles)[:-1] - 0.5, width, height) for middles in contours]
    region, _ = nested(shapely.Polygon(points).buffer(0) for points, _ in loops)
    smooth = np.concatenate([points[~corners] @ [1, 1j] for points, corners in loops])
    return Figure(region, smooth, note=f"{width} × {height} pixels", warnings=tuple(doubts))


def _film(path: Path, invert: bool) -> tuple[np.ndarray, list[str]]:
    """Which pixels it covers, and warnings."""
    grey, opacity = _pixels(path)
    shown, doubts = grey * opacity, []
    if opacity.min() < 0.5 < opacity.max() and not (grey[opacity > 0.5] > 0.5).any():
        shown = opacity
        doubts = ["the film covers the dark shape; domain.invert = true gives the clear ground"]
    if not shown.max() > 0 and not invert:
        raise InputError("is empty: the film covers the white of a mask, and this is all black")
    shown = shown / (shown.max() or 1)
    if (abs(shown - 0.5) < 0.25).mean() > 0.2:
        raise InputError("is not black and white; a height map goes in initial.file")
    return (shown > 0.5) != invert, doubts * (not invert)


def _pixels(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The brightness and the opacity."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            if image.width * image.height > _SIDE**2:
                raise Image.DecompressionBombError
            if image.mode.startswith(("I", "F")):
                return np.asarray(image, float), np.ones(image.size[::-1])
            both = np.asarray(image.convert("RGBA").convert("LA"), np.float32) / 255
            return both[..., 0], both[..., 1]
    except Image.DecompressionBombError:
        raise InputError(f"is past the limit of {_SIDE} × {_SIDE} pixels for a mask") from None


def _match_sides(film: np.ndarray, axis: str) -> list[str]:
    """The first and the last row are neighbours, so a slanting edge meets them a little apart."""
    seam, usual = (film[0] != film[-1]).sum(), np.diff(film, axis=0).sum(axis=1).max(initial=0)
    film[0] = film[-1] = film[0] & film[-1]
    text = f"is not periodic along {axis}: its sides differ in {seam} pixels, which are left out"
    return [text] * bool(seam > usual)


def _outline(middles: np.ndarray, width: int, height: int) -> tuple[np.ndarray, np.ndarray]:
    """A loop's points, and which are corners. Between those, a staircase stands for a curve."""
    upright = abs(middles[:, 1] % 1 - 0.5) < 0.25
    after = np.flatnonzero(upright != np.roll(upright, 1))  # the first side after each turn
    a, b = middles[after - 1], middles[after]
    turns = np.where(upright[after, None], np.c_[b[:, 0], a[:, 1]], np.c_[a[:, 0], b[:, 1]])
    runs = np.diff(after, append=after[0] + len(middles))
    true = (np.minimum(runs, np.roll(runs, 1)) >= _STRAIGHT) | (len(turns) == 4)
    true |= ((turns == 0) | (turns == [width, height])).any(axis=1)
    if not true.any():
        return _smoothed(middles), np.zeros(len(middles), bool)
    points, corners, kept = [], [], np.flatnonzero(true)
    for start, stop in zip(kept, np.append(kept[1:], kept[0] + len(turns)), strict=True):
        chain = turns[[start]]
        if stop > start + 1:
            count = runs[np.arange(start, stop) % len(runs)].sum()
            sides = np.roll(middles, -after[start], axis=0)[:count]
            chain = np.vstack([chain, sides, turns[stop % len(turns)]])
            # Without the chord and mirrored, so that the ends stay and do not bend.
            chord = np.linspace(chain[0], chain[-1], len(chain))
            odd = np.vstack([chain - chord, (chord - chain)[-2:0:-1]])
            chain = np.vstack([chain[:1], (chord + _smoothed(odd)[: len(chord)])[1:-1]])
        points.append(chain)
        corners.append(np.arange(len(chain)) == 0)
    return np.vstack(points), np.concatenate(corners)


def _smoothed(points: np.ndarray) -> np.ndarray:
    """Blurred, with the blur of what that lost put back, which keeps a round hole's area."""
    blur = min(_BLUR, len(points) / 12)
    once = gaussian_filter1d(points, blur, axis=0, mode="wrap")
    return once + gaussian_filter1d(points - once, blur, axis=0, mode="wrap")
