"""Other samples' starts, drawn to resemble the first scan."""

from zlib import crc32

import numpy as np

from femmbe.fitting.noise import frequencies, shell_means
from femmbe.heights.relief import Relief

# ⟨|∇φ|⁴⟩/⟨|∇φ|²⟩² is 2 for a Gaussian film, and falls towards 1 as facets form.
_GAUSSIAN = 1.7


def is_gaussian(start: Relief) -> bool:
    """Whether its spectrum tells all about it."""
    squares = sum(slope**2 for slope in np.gradient(start.heights))
    return bool(np.mean(squares**2) >= _GAUSSIAN * np.mean(squares) ** 2)


def another_sample(start: Relief, seed: int) -> np.ndarray:
    """Gaussian heights with the start's radial spectrum and mean, and periodic where that is."""
    shape, mean = start.heights.shape, start.heights.mean()
    mirror = [(0, 0 if wraps else count) for wraps, count in zip(start.wraps, shape, strict=True)]
    own = np.pad(start.heights - mean, mirror, "symmetric")
    # From the scan too, so that the fits of different series do not share one chance error.
    generator = np.random.default_rng(
        [seed, crc32(np.sign(start.heights - mean).astype("i1").tobytes())]
    )
    white = np.pad(generator.normal(size=shape), mirror, "symmetric")
    k = frequencies(own.shape, np.divide(start.size, shape))
    shell = np.rint(k * min(start.size) / (2 * np.pi)).astype(int)
    power = shell_means(shell, abs(np.fft.rfft2(own)) ** 2) / own.size
    drawn = np.fft.irfft2(np.fft.rfft2(white) * np.sqrt(power[shell]), own.shape)
    drawn = drawn[: shape[0], : shape[1]]
    return drawn + (mean - drawn.mean())
