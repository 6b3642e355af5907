"""A height map as a file holds it."""

from dataclasses import dataclass

import numpy as np

from femmbe.base.errors import InputError, suggestion

MAX_PIXELS = 8192**2


@dataclass(frozen=True)
class Scan:
    """An image: row 0 is the top, at the largest y. Missing pixels are NaN.

    A unit is a size in metres, or None where the file gives none. Without a `size`, a pixel is 1.
    """

    heights: np.ndarray
    size: tuple[float, float] | None = None
    lateral_unit: float | None = None
    height_unit: float | None = None
    channel: str = ""

    def __post_init__(self) -> None:
        check_shape(self.heights.shape)
        if self.size is not None and not all(0 < side < 1e100 for side in self.size):
            raise InputError(f"the scan's size {self.size} is not positive")


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or min(shape) < 2:
        raise InputError(f"a height map needs at least 2 rows and 2 columns, not the shape {shape}")
    if shape[0] * shape[1] > MAX_PIXELS:
        raise InputError(f"{shape[1]} × {shape[0]} pixels are past the limit of 8192 × 8192")


def pick_channel(names: list[str], wanted: str | int | None, default: int = 0) -> int:
    if not names:
        raise InputError("holds no height map")
    if wanted is None:
        return default
    lowered = [name.strip().lower() for name in names]
    if str(wanted).strip().lower() in lowered:
        return lowered.index(str(wanted).strip().lower())
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return wanted
    listing = ", ".join(f"{i}: '{name}'" for i, name in enumerate(names))
    hint = suggestion(str(wanted), lowered)
    hint = f"; {hint}" if hint.startswith("did") else ""
    raise InputError(f"initial.channel: no channel {wanted!r} among {listing}{hint}")
