"""Reading a height map of any format. A new reader is one function that returns a `Scan`."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from femmbe.base import units
from femmbe.base.errors import InputError
from femmbe.base.text import GIB, check_file, decode, encoding_of
from femmbe.case.schema import Initial
from femmbe.heights.gwyddion import read_gwyddion
from femmbe.heights.scan import Scan, check_shape, pick_channel
from femmbe.heights.text import read_text_scan

MAX_BYTES = GIB

type Channel = str | int | None

# Tags by which Park, JPK and Olympus keep calibrated data inside a TIFF.
_INSTRUMENT_TAGS = {50432, 50434, 32768, 32771}


def read_scan(path: Path, initial: Initial) -> Scan:
    check_file(path, MAX_BYTES)
    with path.open("rb") as file:
        head = file.read(8192)
    binary = b"\0" in head and not encoding_of(head)
    if head.startswith(b"GWYP"):
        reader = read_gwyddion
    elif head.startswith(b"\x93NUMPY"):
        reader = _numpy
    elif head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        reader = _tiff
    elif binary or head.startswith((b"\\*File list", b"aISO-", b"aBCR-", b"WSxM", b"fileType")):
        reader = _instrument
    else:
        listed = path.suffix.lower() == ".xyz"
        scan = read_text_scan(decode(path.read_bytes()), initial.layout, listed)
        pick_channel([scan.channel], initial.channel)
        return scan
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader(path, initial.channel)
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0][:200]}"
        raise InputError(f"is truncated, damaged or of an unknown format ({cause})") from error


def _numpy(path: Path, channel: Channel) -> Scan:
    return _from_stack(np.load(path, mmap_mode="r", allow_pickle=False), channel)


def _from_stack(array: np.ndarray, channel: Channel) -> Scan:
    if array.dtype.kind not in "fiub":
        raise InputError(f"holds {array.dtype} values, not real numbers")
    stack = array.squeeze()[None] if array.squeeze().ndim != 3 else array.squeeze()
    if stack.ndim == 3 and stack.shape[2] <= 4 < stack.shape[0]:
        stack = stack.transpose(2, 0, 1)
    check_shape(stack.shape[1:])
    index = pick_channel([str(i) for i in range(len(stack))], channel)
    return Scan(np.array(stack[index], dtype=float))


def _tiff(path: Path, channel: Channel) -> Scan:
    import tifffile

    with tifffile.TiffFile(path) as file:
        first = file.pages.first
        if _INSTRUMENT_TAGS & {*first.tags.keys()} or "OLS" in str(first.description)[:2000]:
            return _instrument(path, channel)
        page = file.pages[pick_channel([str(i) for i in range(len(file.pages))], channel)].aspage()
        check_shape((page.imagelength, page.imagewidth))
        pixels = page.asarray()
        if page.samplesperpixel >= 3:
            colours = np.moveaxis(pixels, page.axes.index("S"), 0)[:3]
            if (colours != colours[0]).any():
                raise InputError("is a colour picture, not heights; export the data as grey")
            pixels = colours[0]
        scan = _from_stack(pixels, None)
        # Dots per inch are a printer's setting. Only ImageJ's unit, or centimetres, are a scale.
        name = str((file.imagej_metadata or {}).get("unit", "")).replace("\\u00B5", "µ")
        unit = units.metres(name) or (1e-2 if page.resolutionunit == 3 else None)
        if not unit:
            return scan
        across, down = page.resolution
        size = (page.imagewidth / across, page.imagelength / down)
        return replace(scan, size=size, lateral_unit=unit)


def _instrument(path: Path, channel: Channel) -> Scan:
    try:
        from SurfaceTopography import open_topography
    except ImportError:
        raise InputError(
            "is not text, .gwy, .npy or plain TIFF. Instruments' own formats need the extra "
            "'instruments': pip install SurfaceTopography"
        ) from None
    reader = open_topography(str(path))
    channels = [c for c in reader.channels if c.dim == 2 and not isinstance(c.unit, tuple)]
    default = next(
        (i for i, c in enumerate(channels) if c.index == reader.default_channel.index), 0
    )
    chosen = channels[pick_channel([c.name for c in channels], channel, default)]
    check_shape(tuple(chosen.nb_grid_pts))
    extra = {} if chosen.physical_sizes else {"physical_sizes": tuple(chosen.nb_grid_pts)}
    surface = reader.topography(channel_index=chosen.index, **extra)
    # SurfaceTopography indexes [x, y], with y running down the image as in Gwyddion.
    heights = np.ma.filled(surface.heights().astype(float), np.nan).T
    unit = units.metres(surface.unit or "")
    width, height = surface.physical_sizes
    return Scan(heights, (float(width), float(height)), None if extra else unit, unit, chosen.name)
