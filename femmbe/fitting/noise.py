"""What a scan's own fine detail tells."""

import numpy as np


def tapered_power(heights: np.ndarray, tapers: bool = True) -> np.ndarray:
    """Of each wave of a real FFT, under a Hann window. White noise gives its variance."""
    x, y = (np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2 for count in heights.shape)
    tapered = np.nan_to_num(heights - np.nanmean(heights)) * (
        np.outer(x, y) * 8 / 3 if tapers else 1
    )
    return abs(np.fft.rfft2(tapered)) ** 2 / heights.size


def frequencies(shape: tuple[int, ...], pixel: np.ndarray) -> np.ndarray:
    """|k| of a real FFT."""
    x, y = np.fft.fftfreq(shape[0], pixel[0]), np.fft.rfftfreq(shape[1], pixel[1])
    return 2 * np.pi * np.hypot(x[:, None], y)


def pixel_noise(heights: np.ndarray) -> float:
    """The deviation of white noise, from the finest waves. It is at least a little of the rms."""
    finest = tapered_power(heights)[frequencies(heights.shape, np.ones(2)) > 0.7 * np.pi]
    return max(float(np.median(finest) / np.log(2)) ** 0.5, 2e-3 * float(heights.std()))


def shell_means(shell: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The mean power in each shell, given the shell of each wave. An empty shell gives 0."""
    return np.bincount(shell.ravel(), power.ravel()) / np.maximum(np.bincount(shell.ravel()), 1)
