"""Height maps in text: Gwyddion's export in any language, matrices and XYZ lists."""

import re
from dataclasses import replace

import numpy as np

from femmbe.base import units
from femmbe.base.errors import InputError, excerpt
from femmbe.heights.scan import Scan, check_shape
from femmbe.heights.table import Table, read_table

_COLUMN = re.compile(r"\b([xyz]|height)\b\s*(?:[\[(/]\s*([^\s\]),;\"]+))?", re.I)


def read_text_scan(text: str, layout: str | None, listed: bool) -> Scan:
    """`listed` says that the file's name promises an XYZ list."""
    table = read_table(text)
    described = _gwyddion(table) or _interferometer(table)
    if described and layout != "xyz":
        return described
    named = _named_columns(table.header)
    values = table.values
    if layout == "matrix" or (values.shape[1] != 3 and not layout and not named):
        return Scan(values)
    if values.shape[1] != 3:
        raise InputError(
            f"an XYZ list needs 3 columns, but this has {values.shape[1]}; if commas are both "
            "decimal marks and separators, save it with semicolons"
        )
    x, y, z = values[:, [list(named or "xyz").index(axis) for axis in "xyz"]].T
    placed = np.isfinite(x + y)
    x, y, z = x[placed], y[placed], z[placed]
    x_unit, y_unit, z_unit = (units.metres(named.get(axis, "")) for axis in "xyz")
    y = y * (y_unit / x_unit if x_unit and y_unit else 1)
    scan = _on_grid(x, y, z)
    if scan is None and not (layout or named or listed):
        if len(values) > 12:
            raise InputError(
                "has three columns that form no grid; set initial.layout to "
                '"xyz" for scattered points, or to "matrix"'
            )
        return Scan(values)
    return replace(scan or _scattered(x, y, z), lateral_unit=x_unit, height_unit=z_unit)


def _named_columns(header: list[str]) -> dict[str, str]:
    """The units of x, y and z, in the order of their columns; beside the names or below them."""
    for depth, line in enumerate(header[:-3:-1]):
        found = _COLUMN.findall(line.replace("_", "/"))
        named = {name.lower().replace("height", "z"): unit for name, unit in found}
        below = re.findall(r"[^\s,;\"()\[\]#]+", header[-1]) if depth else []
        if len(named) == 3:
            stated = len(below) == 3 and not any(named.values())
            return dict(zip(named, below, strict=True)) if stated else named
    return {}


def _gwyddion(table: Table) -> Scan | None:
    """The header is translated, but its order is fixed: channel, width, height, value unit."""
    entries = [re.split("[:：]", line, maxsplit=1) for line in table.header if line.startswith("#")]
    texts = [entry[1].strip(' \t;,"') for entry in entries if len(entry) == 2]
    for i in reversed(range(len(texts) - 1)):
        width, height = units.quantity(texts[i]), units.quantity(texts[i + 1])
        if not (width and height):
            continue
        across, down = (_unit(unit) for _, unit in (width, height))
        size = (width[0], height[0] * (down / across if across and down else 1))
        unit = units.metres(texts[i + 2]) if i + 2 < len(texts) else None
        return Scan(table.values, size, across, unit, texts[i - 1] if i else "")
    return None


def _interferometer(table: Table) -> Scan | None:
    """A header with 'pixel size = …' and perhaps 'height conversion factor (-> m) = …'."""
    header = "\n".join(table.header)
    found = re.search(r"pixel size\s*[=:](.*)", header, re.I)
    pixel = units.quantity(found[1]) if found else None
    if not pixel:
        return None
    values, unit = table.values, None
    if counts := re.search(r"\bh\s*=\s*(\d+)\s+w\s*=\s*(\d+)", header):
        rows, columns = map(int, counts.groups())
        if values.shape == (columns, rows) != (rows, columns):
            values = values.T
        elif values.shape != (rows, columns):
            raise InputError(
                f"the header says {columns} × {rows} pixels, but the table has "
                f"{values.shape[1]} × {values.shape[0]}; the file may be truncated"
            )
    if found := re.search(r"conversion factor\s*\(->\s*(\S+)\)\s*[=:](.*)", header, re.I):
        if not (factor := units.quantity(found[2])):
            raise InputError(f"the conversion factor {excerpt(found[2])} is not a number")
        values, unit = values * factor[0], _unit(found[1])
    size = (pixel[0] * values.shape[1], pixel[0] * values.shape[0])
    return Scan(values, size, _unit(pixel[1]), unit)


def _unit(name: str) -> float | None:
    if name and name != "px" and not units.metres(name):
        raise InputError(f"the header's unit {excerpt(name)} is no known length; save as UTF-8")
    return units.metres(name)


def _indices(coordinates: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each point's place on an even line, and that line's spacing."""
    if not len(coordinates) or not np.ptp(coordinates):
        return None
    gaps = np.diff(np.unique(coordinates))
    spacing = np.median(gaps[gaps > 0.2 * np.quantile(gaps, 0.999)])
    spacing = np.ptp(coordinates) / round(np.ptp(coordinates) / spacing)
    places = (coordinates - coordinates.min()) / spacing
    if abs(places - np.rint(places)).max() > 0.1 or places.max() > len(places):
        return None
    return np.rint(places).astype(int), float(spacing)


def _on_grid(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Scan | None:
    across, down = _indices(x), _indices(y)
    if across is None or down is None:
        return None
    shape = (int(down[0].max()) + 1, int(across[0].max()) + 1)
    pixels = down[0] * shape[1] + across[0]
    if shape[0] * shape[1] > 2 * len(z) or len(np.unique(pixels)) < len(z):
        return None
    check_shape(shape)
    heights = np.full(shape, np.nan)
    heights[down[0], across[0]] = z
    return Scan(heights[::-1], (shape[1] * across[1], shape[0] * down[1]))


def _scattered(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Scan:
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    known = np.isfinite([x, y, z]).all(axis=0)
    x, y, z = x[known], y[known], z[known]
    try:
        aspect = np.clip(float(np.ptp(x)) / float(np.ptp(y)), 1 / len(z), len(z))
        columns, rows = (max(2, round(np.sqrt(len(z) * a))) for a in (aspect, 1 / aspect))
        across = x.min() + np.ptp(x) * (np.arange(columns) + 0.5) / columns
        down = y.max() - np.ptp(y) * (np.arange(rows) + 0.5) / rows
        heights = griddata((x, y), z, tuple(np.meshgrid(across, down)), rescale=True)
    except (QhullError, ValueError, ZeroDivisionError):
        raise InputError("the points of the XYZ list do not span an area") from None
    return Scan(heights, (float(np.ptp(x)), float(np.ptp(y))))
