"""A scan made ready to be an initial height: filled, levelled and dimensionless."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from femmbe.base import units
from femmbe.base.errors import InputError, blaming, log
from femmbe.case.schema import Initial
from femmbe.heights.readers import read_scan
from femmbe.heights.scan import Scan

_ABSURD_SLOPE = 1e3


@dataclass(frozen=True)
class Relief:
    """Heights at the pixels' centres, indexed [x, y]. `facts` go into summary.json."""

    heights: np.ndarray
    size: tuple[float, float]
    facts: dict[str, Any]

    def at(self, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Cubic interpolation, with the scan centred on the box [low, high] and mirrored beyond."""
        centred = (x[:2].T - (low + high)[:2] / 2) / self.size + 0.5
        pixels = (centred * self.heights.shape - 0.5).T
        mean = self.heights.mean()
        return mean + ndimage.map_coordinates(self.heights - mean, pixels, order=3, mode="reflect")


def read_relief(path: Path, initial: Initial) -> Relief:
    with blaming(f"initial.file: {path}"):
        scan, sides = _sized(read_scan(path, initial), initial.size)
        known = abs(scan.heights) < 1e100
        if not known.any():
            raise InputError("every point is missing")
    heights = _level(np.where(known, scan.heights, np.nan), initial.level or "none")
    rms = float(heights[known].std())
    if missing := int((~known).sum()):
        log.warning("%s: %d missing point(s) were filled from neighbours", path, missing)
        heights = _fill(heights, known)
    lateral_scale = initial.lateral_scale or ("1 um" if scan.lateral_unit else "1")
    lateral = _in_file_units(lateral_scale, scan.lateral_unit, "lateral_scale")
    size = (sides[0] / lateral, sides[1] / lateral)
    height_scale = initial.height_scale or _default_height_scale(scan, lateral, rms, size)
    vertical = _in_file_units(height_scale, scan.height_unit, "height_scale")
    facts = {
        "channel": scan.channel,
        "pixels": list(heights.shape[::-1]),
        "size": [_shown(side, scan.lateral_unit) for side in sides],
        "rms": _shown(rms, scan.height_unit),
        "missing": missing,
        "lateral_scale": _shown(lateral, scan.lateral_unit),
        "height_scale": _shown(vertical, scan.height_unit),
    }
    return Relief(np.ascontiguousarray(heights[::-1].T) / vertical, size, facts)


def _shown(value: float, unit: float | None) -> str:
    return units.format_length(value * unit) if unit else f"{value:.12g}"


def _in_file_units(length: str, unit: float | None, key: str) -> float:
    amount, name = units.quantity(length) or (1.0, "")
    if name and not unit:
        raise InputError(
            f"initial.{key}: has a unit, but the file states none; "
            "give a plain number, in the file's own units"
        )
    return amount * (units.metres(name) or 1) / unit if name and unit else amount


def _sized(scan: Scan, size: tuple[str, ...] | None) -> tuple[Scan, tuple[float, ...]]:
    if size is None:
        return scan, scan.size or scan.heights.shape[::-1]
    unit = units.metres(size[0].partition(" ")[2]) or scan.lateral_unit
    width, height = (_in_file_units(side, unit, "size") for side in size)
    return replace(scan, size=(width, height), lateral_unit=unit), (width, height)


def _default_height_scale(scan: Scan, lateral: float, rms: float, size: tuple[float, ...]) -> str:
    """The lateral scale, so that slopes are the true ones, where the file's units allow that."""
    if not (scan.lateral_unit and scan.height_unit):
        return "1" if scan.lateral_unit or scan.height_unit else repr(lateral)
    true = lateral * scan.lateral_unit / scan.height_unit
    if rms / true < _ABSURD_SLOPE * max(size):
        return repr(true)
    log.warning(
        "the scan is %.3g times as rough as it is wide, so its height unit looks wrong; "
        "heights are taken as they stand. Set initial.height_scale",
        rms / true / max(size),
    )
    return "1"


def _level(heights: np.ndarray, method: str) -> np.ndarray:
    if method == "none":
        return heights
    if method == "rows":
        return heights - np.ma.median(np.ma.masked_invalid(heights), axis=1).filled(0)[:, None]
    degree = ("mean", "plane", "parabola").index(method)
    v, u = (np.linspace(-1, 1, count) for count in heights.shape)
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    known = np.isfinite(heights)
    # Normal equations from separable moments, so that a large scan needs no large matrix.
    gram = [[v ** (j + n) @ known @ u ** (i + m) for m, n in powers] for i, j in powers]
    load = [v**j @ np.nan_to_num(heights) @ u**i for i, j in powers]
    fit = np.linalg.lstsq(np.array(gram), np.array(load))[0]
    return heights - sum(c * np.outer(v**j, u**i) for c, (i, j) in zip(fit, powers, strict=True))


def _fill(heights: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each missing pixel takes its nearest known value; a few local means then smooth the patch."""
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    heights = heights[tuple(nearest)]
    for _ in range(10):
        heights = np.where(known, heights, ndimage.uniform_filter(heights, 3))
    return heights
