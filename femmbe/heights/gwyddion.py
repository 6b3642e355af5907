"""Gwyddion's own files. The gwyfile package never returns from a truncated one."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from femmbe.base import units
from femmbe.heights.scan import Scan, pick_channel

_NUMBERS = {"b": "<?", "c": "<B", "i": "<i", "q": "<q", "d": "<d"}


class _Stream:
    """A file is a tree of objects, each a list of named and typed components."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, len(b"GWYP")

    def number(self, layout: str) -> Any:
        (value,) = struct.unpack_from(layout, self.data, self.at)
        self.at += struct.calcsize(layout)
        return value

    def text(self) -> str:
        start, self.at = self.at, self.data.index(0, self.at) + 1
        return self.data[start : self.at - 1].decode(errors="replace")

    def value(self, kind: str) -> Any:
        if kind in _NUMBERS:
            return self.number(_NUMBERS[kind])
        if kind == "s":
            return self.text()
        if kind == "o":
            self.text()
            size, components = self.number("<I"), {}
            end = self.at + size
            while self.at < end:
                name = self.text()
                components[name] = self.value(chr(self.number("<B")))
            return components
        count = self.number("<I")
        if kind in "SO":
            return [self.value(kind.lower()) for _ in range(count)]
        array = np.frombuffer(self.data, _NUMBERS[kind.lower()], count, self.at)
        self.at += array.nbytes
        return array


def read_gwyddion(path: Path, channel: str | int | None) -> Scan:
    container = _Stream(path.read_bytes()).value("o")
    keys = sorted(
        (k for k in container if re.fullmatch(r"/\d+/data", k)), key=lambda k: (len(k), k)
    )
    names = [container.get(f"{key}/title", key) for key in keys]

    def unit(key: str, name: str) -> float | None:
        return units.metres(container[key].get(name, {}).get("unitstr", ""))

    lengths = [i for i, key in enumerate(keys) if unit(key, "si_unit_z")]
    index = pick_channel(names, channel, lengths[0] if lengths else 0)
    key, field = keys[index], container[keys[index]]
    heights = field["data"].astype(float).reshape(field["yres"], field["xres"])
    size = (field["xreal"], field["yreal"])
    return Scan(heights, size, unit(key, "si_unit_xy"), unit(key, "si_unit_z"), names[index])
