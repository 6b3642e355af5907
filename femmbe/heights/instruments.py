"""Instruments' own formats, through SurfaceTopography."""

import re
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from femmbe.base import units
from femmbe.base.errors import InputError
from femmbe.heights.scan import EXPORT, Channel, Scan, check_shape, choose


def read_instrument(path: Path, wanted: str | int | None) -> Scan:
    try:
        from SurfaceTopography import open_topography
        from SurfaceTopography.Exceptions import CannotDetectFileFormat
    except ImportError:
        raise InputError(
            "an instrument's own format needs: pip install SurfaceTopography"
        ) from None
    try:
        reader = open_topography(_source(path))
    except CannotDetectFileFormat:
        raise InputError(f"has a format that is not supported, or is truncated; {EXPORT}") from None
    if reader.format() in ("asc", "xyz"):  # our own reader of text knows more of these
        raise InputError("is text with NUL characters in it; remove them")
    maps = [c for c in reader.channels if c.dim == 2 and not isinstance(c.unit, tuple)]
    if not maps and reader.channels:
        names = ", ".join(f"'{c.name}'" for c in reader.channels)
        raise InputError(f"has no map of heights, only the channels {names}; {EXPORT}")
    first = next((i for i, c in enumerate(maps) if c.index == reader.default_channel.index), 0)
    return choose(
        [Channel(c.name, c.unit or "", partial(_load, reader, c)) for c in maps], wanted, first
    )


def _source(path: Path) -> str | BytesIO:
    """The reader of Nanosurf's files needs a date, and no blank line before the data."""
    with path.open("rb") as file:
        if file.read(9) != b"[DataSet]":
            return str(path)
    header, _, data = path.read_bytes().partition(b"\n#!")
    lines = [line for line in header.splitlines() if line.strip()]
    if not all(re.search(rb"(?m)^" + key, header) for key in (rb"Date=\d+-\d+-\d{4}", b"Time=")):
        lines += [b"[DataSet-Info]", b"Date=01-01-2000", b"Time=00:00:00"]
    return BytesIO(b"\r\n".join([*lines, b"#!"]) + data)


def _load(reader: Any, chosen: Any) -> Scan:
    check_shape(tuple(chosen.nb_grid_pts))
    extra = {} if chosen.physical_sizes else {"physical_sizes": tuple(chosen.nb_grid_pts)}
    surface = reader.topography(channel_index=chosen.index, **extra)
    # SurfaceTopography indexes [x, y], with y running down the image as in Gwyddion.
    heights = np.ma.filled(surface.heights().astype(float), np.nan).T
    unit = units.metres(surface.unit or "")
    return Scan(heights, tuple(map(float, surface.physical_sizes)), None if extra else unit, unit)
