"""Write scan.txt: a rough, tilted surface in the form of Gwyddion's text export."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

rows, columns = 64, 96
bumps = gaussian_filter(np.random.default_rng(0).normal(size=(rows, columns)), 2.5)
nanometres = 0.4 * bumps / bumps.std() + np.linspace(0, 5, columns)
header = "Channel: Synthetic\nWidth: 1.5 µm\nHeight: 1.0 µm\nValue units: nm"
np.savetxt(
    Path(__file__).with_name("scan.txt"), nanometres, "%.3f", "\t", header=header, encoding="utf-8"
)
