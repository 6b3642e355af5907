"""Runs of the Fourier peer, as an oracle."""

import fourier
import numpy as np

X, Y = fourier.grid(48)
START = 0.3 * np.cos(X + 0.4) * np.cos(2 * Y) + 0.2 * np.sin(2 * X + Y)
TIMES = np.linspace(0, 1, 500) ** 3


def marched(kind, start=START, **more):
    peer = kind(start, slope=True, alpha=0.7, eps2=0.1, t_min=1e-9, t_max=2, **more)
    list(peer.march(TIMES))
    return peer
