"""Height maps in the formats that Gwyddion opens."""

import io
import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_NO_DATA = 42113  # GDAL's tag


@dataclass(frozen=True)
class Image:
    """Row 0 is the top. What lies outside the film is NaN. A unit is "m", or "" for none."""

    heights: np.ndarray
    size: tuple[float, float]
    origin: tuple[float, float]
    lateral_unit: str
    height_unit: str
    title: str


def simple_field(image: Image) -> bytes:
    """Gwyddion puts a mask on its NaNs."""
    keys = {
        **dict(zip(("YRes", "XRes"), image.heights.shape, strict=True)),
        **dict(
            zip(("XReal", "YReal", "XOffset", "YOffset"), image.size + image.origin, strict=True)
        ),
        "XYUnits": image.lateral_unit,
        "ZUnits": image.height_unit,
        "Title": image.title,
    }
    lines = ["Gwyddion Simple Field 1.0", *(f"{k} = {v}" for k, v in keys.items() if v != "")]
    head = "\n".join([*lines, ""]).encode()
    return head + bytes(4 - len(head) % 4) + image.heights.astype("<f4").tobytes()


def gwyddion(image: Image) -> bytes:
    """Its numbers must be finite, so the outside has the mean height, under a mask."""
    outside = np.isnan(image.heights)
    heights = np.where(outside, np.nanmean(image.heights), image.heights)
    parts = {
        "/0/data": _field(image, heights, image.height_unit),
        "/0/data/title": _text(image.title),
    }
    if outside.any():
        parts["/0/mask"] = _field(image, outside, "")
    return b"GWYP" + _object("GwyContainer", parts)[1:]


def _field(image: Image, values: np.ndarray, unit: str) -> bytes:
    counts = zip(("yres", "xres"), values.shape, strict=True)
    places = zip(("xreal", "yreal", "xoff", "yoff"), image.size + image.origin, strict=True)
    parts = {name: struct.pack("<ci", b"i", count) for name, count in counts}
    parts |= {name: struct.pack("<cd", b"d", value) for name, value in places}
    for name, own in (("si_unit_xy", image.lateral_unit), ("si_unit_z", unit)):
        parts[name] = _object("GwySIUnit", {"unitstr": _text(own)})
    parts["data"] = struct.pack("<cI", b"D", values.size) + values.astype("<f8").tobytes()
    return _object("GwyDataField", parts)


def _text(text: str) -> bytes:
    return b"s" + text.encode() + b"\0"


def _object(kind: str, parts: dict[str, bytes]) -> bytes:
    """Like each part, it starts with the letter of its type."""
    body = b"".join(name.encode() + b"\0" + part for name, part in parts.items())
    return b"o" + kind.encode() + b"\0" + struct.pack("<I", len(body)) + body


def tiff(image: Image) -> bytes:
    """With its scales as ImageJ writes them. A resolution is a fraction, and so is per µm."""
    import tifffile

    per_unit = 1e-6 if image.lateral_unit else 1.0
    resolution = tuple(np.divide(image.heights.shape[::-1], image.size) * per_unit)
    notes = {"unit": "micron"} if image.lateral_unit else {}
    notes |= {"vunit": image.height_unit} if image.height_unit else {}
    tifffile.imwrite(
        buffer := io.BytesIO(),
        image.heights.astype("f4"),
        imagej=True,
        resolution=resolution,
        metadata=notes,
        extratags=[(_NO_DATA, "s", 0, "nan", True)],
    )
    return buffer.getvalue()


WRITERS: dict[str, Callable[[Image], bytes]] = {
    "gsf": simple_field,
    "gwy": gwyddion,
    "tiff": tiff,
    "tif": tiff,
}
