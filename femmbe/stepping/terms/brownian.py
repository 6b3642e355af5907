"""One Brownian path for all choices of steps, refined by bridges on dyadic intervals."""

import hashlib
import struct
from collections.abc import Callable
from math import floor, frexp, sqrt, ulp

import numpy as np

_FINER = 2.0**-8  # a time is rounded down to about this share of the step that reached it


def _power_below(value: float) -> float:
    return 2.0 ** (frexp(value)[1] - 1)


class Brownian:
    """`draw(salt)` gives a change over a unit of time. The intervals are dyadic in `unit`s.

    The change over [2ᵏ, 2ᵏ⁺¹] is drawn freely, and that over a half from the whole's. So nothing
    need be stored, and steps that are aligned powers of two cost one draw each.
    """

    def __init__(self, draw: Callable[[int], np.ndarray], seed: int, unit: float) -> None:
        self._draw, self._seed, self._unit = draw, seed, unit
        self._known: dict[tuple[float, float], np.ndarray] = {}

    def rounded(self, time: float, step: float) -> float:
        """In units."""
        grain = max(_power_below(step / self._unit * (1 + 1e-9)) * _FINER, ulp(time / self._unit))
        return floor(time / self._unit / grain + 1e-3) * grain

    def change(self, start: float, end: float) -> np.ndarray:
        """Between two rounded times. The caller must not alter it."""
        start = start or _power_below(end) * 2.0**-16  # from 0 there are intervals without end
        self._known = {span: value for span, value in self._known.items() if span[0] >= start}
        parts = []
        while start < end:
            size = _power_below(min(start, end - start))
            while start % size:
                size /= 2
            parts.append(self._over(start, size))
            start += size
        return sum(parts[1:], parts[0]) if parts else 0 * self._draw(0)

    def _over(self, start: float, size: float) -> np.ndarray:
        if (start, size) not in self._known:
            if start == size:
                self._known[start, size] = self._scaled(start, 0.0, sqrt(size))
            else:
                first = start - start % (2 * size)
                whole, half = self._over(first, 2 * size), self._scaled(first, size, sqrt(2 * size))
                half += whole
                half /= 2
                self._known |= {(first, size): half, (first + size, size): whole - half}
        return self._known[start, size]

    def _scaled(self, start: float, size: float, spread: float) -> np.ndarray:
        name = hashlib.blake2b(struct.pack("<Qdd", self._seed, start, size), digest_size=8)
        values = self._draw(int.from_bytes(name.digest(), "little", signed=True))
        values *= spread * sqrt(self._unit)
        return values
