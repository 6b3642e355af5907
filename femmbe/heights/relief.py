"""A scan made ready to be an initial height: filled, levelled and in the case's units."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from femmbe.base import units
from femmbe.base.errors import InputError, blaming, log
from femmbe.case.dimensions import metres
from femmbe.case.schema import Domain, Initial
from femmbe.heights.cleaning import fill, find_scars, level
from femmbe.heights.readers import read_scan
from femmbe.heights.scan import Scan

_ABSURD_SLOPE = 1e3
_PAD = 16  # pixels, over which a cubic spline forgets its end


@dataclass(frozen=True)
class Relief:
    """Heights at the pixels' centres, indexed [x, y]. `facts` go into summary.json."""

    heights: np.ndarray
    size: tuple[float, ...]
    facts: dict[str, Any]
    known: np.ndarray  # or else filled from neighbours
    wraps: tuple[bool, ...] = ()  # along each axis, if it is one period of the domain

    def domain(self, domain: Domain) -> tuple[Domain, tuple[int, ...] | None]:
        """Its own, and the pixels of that."""
        return replace(domain, size=self.size), self.heights.shape

    def check(self, low: np.ndarray, high: np.ndarray, dimension: int) -> None:
        if not len(low) == dimension == len(self.size):
            what = ("profile needs a line", "scan needs a flat domain in two dimensions")
            raise InputError(f"initial.file: a {what[len(self.size) - 1]}")
        if (high - low > np.multiply(self.size, 1.001)).any():
            log.warning(
                "the scan, %s, does not cover the domain and is mirrored beyond its edges; "
                "check initial.lateral_scale",
                " × ".join(f"{side:.4g}" for side in self.size),
            )

    def at(self, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Cubic interpolation, with the scan centred on the box [low, high] and mirrored beyond."""
        centred = (x.T - (low + high) / 2)[:, : len(self.size)] / self.size + 0.5
        pixels = (centred * self.heights.shape - 0.5).T
        mean, pads, spline = self._spline
        return mean + ndimage.map_coordinates(
            spline, pixels + pads[:, None], order=3, mode="reflect", prefilter=False
        )

    @cached_property
    def _spline(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The mean, the pixels added before each axis, and the coefficients of the rest."""
        mean, pads = self.heights.mean(), _PAD * np.array(self.wraps or [False] * len(self.size))
        padded = np.pad(self.heights - mean, np.column_stack([pads, pads]), "wrap")
        return mean, pads, ndimage.spline_filter(padded, order=3, mode="reflect")

    def on(self, joins: np.ndarray) -> "Relief":
        """On a domain with these periodic maps."""
        shifts = abs(joins[:, : len(self.size), 3])
        gaps = (abs(shifts - period).sum(axis=1) / period.sum() for period in np.diag(self.size))
        return replace(self, wraps=tuple(bool((gap < 1e-3).any()) for gap in gaps))


def read_relief(
    path: Path, initial: Initial, unit: str | None = None, key: str = "initial.file"
) -> Relief:
    """`unit` is the case's length. Without one, the scales of `initial` apply."""
    with blaming(f"{key}: {path}"):
        scan, sides = sized(read_scan(path, initial), initial)
        heights, known = cleaned(path, scan, initial)
        rms = float(heights[known].std())
        lateral, vertical = (
            _in_unit(path, scan, unit) if unit else _scales(scan, initial, rms, sides)
        )
    size, missing = tuple(side / lateral for side in sides), int((~known).sum())
    facts = {
        "channel": scan.channel,
        "pixels": list(scan.heights.shape[::-1]),
        "size": [_shown(side, scan.lateral_unit) for side in sides],
        "rms": _shown(rms, scan.height_unit),
        "missing": missing,
        "lateral_scale": _shown(lateral, scan.lateral_unit),
        "height_scale": _shown(vertical, scan.height_unit),
    }
    heights, known = (a[::-1].T.reshape(scan.heights.shape[::-1]).copy() for a in (heights, known))
    return Relief(heights / vertical, size, facts, known)


def cleaned(
    path: Path, scan: Scan, initial: Initial, fate: str = "were filled from neighbours"
) -> tuple[np.ndarray, np.ndarray]:
    """The image, levelled and filled; and which of its pixels were known."""
    given = np.atleast_2d(scan.heights)
    known, notes = abs(given) < 1e100, list(scan.notes)
    if scan.masked is not None and scan.masked.any() and initial.masked != "keep":
        known &= ~scan.masked
        notes.append(
            'the points under its mask count as missing; initial.masked = "keep" keeps them'
        )
    if not known.any():
        raise InputError("every point is missing or under the mask")
    if initial.scars != "keep" and (count := (scars := find_scars(given, known)).sum()):
        row, column = np.argwhere(scars)[0]
        where = f"{count} pixel(s) lie in scars, the first in row {row} and column {column}"
        notes.append(where + '; initial.scars = "fill" fills them' * (not initial.scars))
        known &= ~(scars & bool(initial.scars))
    heights = level(np.where(known, given, np.nan), initial.level or "none")
    if missing := int((~known).sum()):
        notes.append(f"{missing} missing point(s) {fate}")
        heights = fill(heights, known)
    for note in notes + _doubts(given[known]):
        log.warning("%s: %s", path, note)
    return heights, known


def _in_unit(path: Path, scan: Scan, unit: str) -> tuple[float, float]:
    """The case's unit in those of the file, along the film and in height."""
    owns = {"initial.size": scan.lateral_unit, "initial.height_unit": scan.height_unit}
    for (key, own), what in zip(owns.items(), ("lengths", "heights"), strict=True):
        if not own:
            log.warning(
                f"{path}: its {what} have no unit, and are taken in {unit}; {key} tells one"
            )
    lateral, vertical = (metres(unit) / own if own else 1.0 for own in owns.values())
    return lateral, vertical


def _scales(
    scan: Scan, initial: Initial, rms: float, sides: tuple[float, ...]
) -> tuple[float, float]:
    """Likewise, the scales."""
    lateral_scale = initial.lateral_scale or ("1 um" if scan.lateral_unit else "1")
    lateral = _in_file_units(lateral_scale, scan.lateral_unit, "lateral_scale")
    size = tuple(side / lateral for side in sides)
    height_scale = initial.height_scale or _default_height_scale(scan, lateral, rms, size)
    return lateral, _in_file_units(height_scale, scan.height_unit, "height_scale")


def _doubts(values: np.ndarray) -> list[str]:
    """Many programs mark a missing point by an outlandish number."""
    for extreme in (values.min(), values.max()):
        rest = values[values != extreme]
        if (
            len(rest) > max(len(values) / 2, 20)
            and abs(extreme - rest.mean()) > 100 * np.ptp(rest) > 0
        ):
            count = len(values) - len(rest)
            return [f"{count} point(s) lie far off, at {extreme:g}; if they are missing, write NaN"]
    return []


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


def sized(scan: Scan, initial: Initial) -> tuple[Scan, tuple[float, ...]]:
    """With the size and the unit that the case tells, and its sides."""
    if initial.height_unit:
        scan = replace(scan, height_unit=metres(initial.height_unit))
    if (size := initial.size) is None:
        return scan, scan.size or scan.heights.shape[::-1]
    unit = units.metres(size[0].partition(" ")[2]) or scan.lateral_unit
    if len(size) != scan.heights.ndim:
        raise InputError(
            f"initial.size: needs {('a length', 'a width and a height')[scan.heights.ndim - 1]}"
        )
    sides = tuple(_in_file_units(side, unit, "size") for side in size)
    return replace(scan, size=sides, lateral_unit=unit), sides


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
