"""Statistics of a frame, a `HeightMap` or the path of a scan. A curve is abscissae and values."""

import os
from typing import Any

import numpy as np

from femmbe.analysis.maps import read_scan
from femmbe.base.environment import require_basix
from femmbe.base.errors import InputError

type Curve = tuple[np.ndarray, np.ndarray]


def surface_of(film: Any) -> Any:
    """A `Surface` of a frame, or the `HeightMap` of a scan. Either stays as it is."""
    if isinstance(film, str | os.PathLike):
        return read_scan(film)
    if hasattr(film, "is_flat"):
        return film
    require_basix()
    from femmbe.analysis.surface import Surface

    return Surface(film)


def slope_distribution(frame: Any, bins: int = 50) -> Curve:
    """Find the probability density of the slope over the film.

    Args:
        frame: A frame of a `Result`, a `HeightMap`, or the path of a scan.
        bins: How many bins lie between zero and the largest slope.

    Returns:
        The bins' centres, and the density there.
    """
    _, weights, _, slopes = surface_of(frame).samples()
    density, edges = np.histogram(
        slopes, bins, (0, slopes.max() or 1), density=True, weights=weights
    )
    return (edges[1:] + edges[:-1]) / 2, density


def height_correlation(frame: Any) -> Curve:
    """Find G(ℓ), the mean squared difference of the heights at two points a distance ℓ apart.

    On a curved substrate, ℓ is the chord and the pairs are a seeded random sample.

    Args:
        frame: A frame of a `Result`, a `HeightMap`, or the path of a scan.

    Returns:
        Distances up to half the film, and G there. It levels off at 2W².
    """
    surface = surface_of(frame)
    if not surface.is_flat:
        points, weights, phi, _ = surface.samples()
        a, b = np.random.default_rng(0).choice(len(phi), (2, 2_000_000), p=weights / weights.sum())
        distance = np.linalg.norm(points[a] - points[b], axis=1)
        return _radial_mean(distance, (phi[a] - phi[b]) ** 2, np.ones(len(a)), distance.max() / 60)
    image, pixel = surface.image()
    inside, height = np.isfinite(image), np.nan_to_num(image - np.nanmean(image))
    # Padding keeps pairs from wrapping round a side that is not periodic.
    shape = [
        n if joined else 2 * n for n, joined in zip(image.shape, surface.periodic, strict=True)
    ]
    axes = list(range(image.ndim))
    one, first, second = (np.fft.rfftn(f, shape, axes) for f in (inside, height, height**2))
    pairs = np.rint(np.fft.irfftn(abs(one) ** 2, shape, axes))
    sums = np.fft.irfftn(2 * (one.conj() * second).real - 2 * abs(first) ** 2, shape, axes)
    distance = _radii([np.fft.fftfreq(n) * n * h for n, h in zip(shape, pixel, strict=True)])
    near = distance <= (pixel * image.shape).min() / 2
    return _radial_mean(distance[near], sums[near], pairs[near], pixel.max())


def correlation_length(correlation: Curve, roughness: float) -> float:
    """Where G(ℓ) reaches (1 - 1/e) 2W²."""
    (r, g), level = correlation, 2 * (1 - 1 / np.e) * roughness**2
    if not (index := int((g > level).argmax())) or g[1:].min() <= 0:
        raise InputError("the film has no correlation length within half the domain")
    return float(np.interp(level, g[index - 1 : index + 1], r[index - 1 : index + 1]))


def power_spectrum(frame: Any) -> Curve:
    """Find the power spectrum S(k) of a flat film, summed over directions.

    A Hann window is applied, except across the periodic sides of a box. Rims and holes still leak
    power into high k.

    Args:
        frame: A frame of a `Result`, a `HeightMap`, or the path of a scan.

    Returns:
        Wavenumbers, and S there. Its integral is W².
    """
    surface = surface_of(frame)
    if not surface.is_flat:
        raise InputError("a power spectrum needs a flat domain; use the height correlation")
    image, pixel = surface.image()
    height = np.nan_to_num(image - np.nanmean(image))
    for axis in np.flatnonzero(~surface.periodic):
        count = image.shape[axis]
        taper = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
        height = np.moveaxis(np.moveaxis(height, axis, -1) * taper, -1, axis)
    power = abs(np.fft.fftn(height)) ** 2
    power *= np.nanvar(image) / (power.sum() or 1)
    k = _radii([2 * np.pi * np.fft.fftfreq(n, h) for n, h in zip(image.shape, pixel, strict=True)])
    width = 2 * np.pi / (pixel * image.shape).max()
    shells = np.bincount(np.rint(k / width).astype(int).ravel(), power.ravel())
    return width * np.arange(len(shells)), shells / width


def _radii(lines: list[np.ndarray]) -> np.ndarray:
    return np.linalg.norm(np.meshgrid(*lines, indexing="ij"), axis=0)


def _radial_mean(distance: np.ndarray, sums: np.ndarray, pairs: np.ndarray, width: float) -> Curve:
    # Each distance is shared between two shells, which evens out the directions of a grid.
    shell, share = np.divmod(distance / width, 1)
    shells, shares = np.append(shell, shell + 1).astype(int), np.append(1 - share, share)
    counts, radii, totals = (
        np.bincount(shells, shares * np.tile(v, 2)) for v in (pairs, distance * pairs, sums)
    )
    used = counts > 0.5
    used[-1] = False
    return radii[used] / counts[used], totals[used] / counts[used]
