"""The tables of the FFT in fft.h, and the quickest way to take a prime factor."""

from functools import cache
from math import isqrt

import numpy as np

from femmbe.native.library import Real

LARGEST_RADIX = 100
# The time of one pass, over that of a pass with a small radix. A radix that has no code of its own
# costs in proportion to its size, and Rader's method moves its entries three more times.
_PER_ENTRY, _MOVES = 0.25, 2.0


def radices(length: int) -> list[int]:
    """Whose product it is. Large ones go first, where no twiddles are."""
    found = []
    for radix in (8, 4, *range(2, isqrt(length) + 1)):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    if 8 in found and 2 in found:
        found[found.index(8)] = found[found.index(2)] = 4
    return sorted(found + [length] * (length > 1), reverse=True)


def _passes(factors: list[int]) -> float:
    return sum(1 if r <= 8 else _PER_ENTRY * r if r <= LARGEST_RADIX else np.inf for r in factors)


@cache
def _convolution(radix: int) -> int:
    """The best length for Rader's method, or 0 if a plain pass is quicker."""
    lengths = [radix - 1, *range(2 * radix - 3, 3 * radix)] if radix > 8 else []
    times = {n: (2 * _passes(radices(n)) + _MOVES) * n / radix for n in lengths}
    return min(times := {0: _passes([radix])} | times, key=times.__getitem__)


def can_transform(length: int) -> bool:
    return max(radices(length)[1:], default=1) <= LARGEST_RADIX


def places(length: int) -> np.ndarray:
    """Where each entry must lie for the FFT to end in order."""
    return np.arange(length, dtype=np.int64).reshape(radices(length)[::-1]).T.flatten()


def plan(length: int, real: Real) -> tuple[list[np.ndarray], int]:
    """The arrays of fft.h's `Plan`, and the cells of work that it needs."""

    def sizes_and_roots(n: int) -> list[np.ndarray]:
        roots = np.exp(2j * np.pi * np.arange(n) / max(n, 1))
        return [np.array([n, *(radices(n) if n else ()), 0], np.int64), pairs(roots)]

    def pairs(values: np.ndarray) -> np.ndarray:
        return values.view(float).astype(real)

    prime = max(radices(length), default=1)
    if not (inner := _convolution(prime)):
        return [*sizes_and_roots(length), *[np.zeros(1, np.int64)] * 5], 0
    every = ([pow(g, q, prime) for q in range(prime - 1)] for g in range(2, prime))
    powers = np.array(next(own for own in every if len(set(own)) == prime - 1), np.int64)
    # Two FFTs of one sign give a correlation: wave g^m sums cell g^q times the root g^(m + q).
    roots = np.exp(2j * np.pi * powers[np.arange(inner) % (prime - 1)] / prime)
    rader = [*sizes_and_roots(inner), pairs(np.fft.fft(roots) / inner), places(inner), powers]
    return [*sizes_and_roots(length), *rader], 2 * inner
