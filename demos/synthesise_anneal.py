"""Write anneal-*.txt: scans of one place on a film with α = 0.62, ε = 0.2 and M = 0.4."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import femmbe

pixels, side, rng = 48, 2 * np.pi, np.random.default_rng(0)
waves = np.fft.fft2(gaussian_filter(rng.normal(size=(pixels, pixels)), 2.2, mode="wrap"))
k = np.fft.fftfreq(pixels, 1 / pixels)


def bumps(x: np.ndarray) -> np.ndarray:
    across, down = (np.exp(1j * np.outer(along, k)) for along in x[:2])
    return ((across @ waves) * down).sum(axis=1).real * 0.8 / pixels**2


case = femmbe.Case(
    model=femmbe.Model(alpha=0.62, epsilon=0.2, mobility=0.4),
    domain=femmbe.Domain(size=[side, side], cells=pixels, degree=2, periodic=True),
    initial=femmbe.Initial(expression=bumps),
    time=femmbe.Time(end=3, tolerance=1e-5),
    output=femmbe.Output(times=[0.3, 1]),
)
header = f"Channel: Synthetic\nWidth: {200 * side} nm\nHeight: {200 * side} nm\nValue units: nm"
for index, state in enumerate(state for state in femmbe.simulate(case) if state.requested):
    # The middle node of each cell is the centre of a pixel.
    column, row = np.rint(state.points[:2] * 2 * pixels / side).astype(int)
    image, middle = np.zeros((pixels, pixels)), column % 2 * (row % 2) == 1
    image[row[middle] // 2, column[middle] // 2] = state.height[middle]
    image = np.roll(image, (index, -index), (0, 1))
    faults = 0.02 * rng.normal(size=image.shape) + rng.normal() * np.linspace(0, 2, pixels)
    nanometres = 10 * (image + image.std() * faults)
    path = Path(__file__).with_name(f"anneal-{index}.txt")
    np.savetxt(path, nanometres[::-1], "%.3f", "\t", header=header)
