"""A scan as something to measure, with the same questions as a frame's `Surface` answers."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from femmbe.base.errors import InputError, blaming
from femmbe.case.schema import SCALES, SCAN_KEYS, Initial

NANOMETRE = 1e-9


@dataclass(frozen=True)
class HeightMap:
    """A scan, as `read_scan` gives it.

    Attributes:
        heights: `heights[i, j]` belongs to the i-th pixel along x and the j-th along y.
        size: The extent along those axes.
        units: "nm" for the "height" and the "length", where the file or the caller tells their
            unit. The numbers are then in that.
    """

    heights: np.ndarray = field(repr=False)
    size: tuple[float, ...]
    units: dict[str, str] = field(default_factory=dict)
    is_flat = True

    @property
    def periodic(self) -> np.ndarray:
        return np.zeros(self.heights.ndim, bool)

    def image(self) -> tuple[np.ndarray, np.ndarray]:
        return self.heights, np.divide(self.size, self.heights.shape)

    def samples(self, most: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Places, weights, heights and slopes. A slope is from a pixel to its next neighbours."""
        heights, pixel = self.image()
        squares = np.zeros(heights.shape)
        for axis, width in enumerate(pixel):
            steps = np.diff(heights, axis=axis) / width
            squares += np.concatenate([steps, steps.take([-1], axis)], axis) ** 2
        places = (np.indices(heights.shape).reshape(heights.ndim, -1).T + 0.5) * pixel
        return (
            places,
            np.full(heights.size, pixel.prod()),
            heights.ravel(),
            np.sqrt(squares).ravel(),
        )


def read_scan(path: str | os.PathLike[str], **options: Any) -> HeightMap:
    """Read a height map or a profile. Missing pixels are filled from their neighbours.

    Args:
        path: A file in any format that `initial.file` takes.
        **options: The keys of `Initial` that tell how to read it: `channel`, `layout`, `masked`,
            `scars`, `size`, `height_unit` and `level`.
    """
    from femmbe.heights import readers, relief  # here, because SciPy is slow to load

    for name in options.keys() - ({*SCAN_KEYS} - {*SCALES}):
        raise InputError(f"{name}: is no option for reading a scan")
    initial, path = Initial(file=Path(path), **options), Path(path)
    with blaming(path):
        scan, sides = relief.sized(readers.read_scan(path, initial), initial)
        heights = relief.cleaned(path, scan, initial)[0][::-1].T.reshape(scan.heights.shape[::-1])
    owns = {"length": scan.lateral_unit, "height": scan.height_unit}
    lateral, vertical = ((unit or NANOMETRE) / NANOMETRE for unit in owns.values())
    units = {name: "nm" for name, unit in owns.items() if unit}
    return HeightMap(vertical * heights, tuple(lateral * side for side in sides), units)
