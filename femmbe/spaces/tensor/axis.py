"""One side of a box: its eigenmodes.

All cells are alike, so a mode is a Bloch wave: a shape within the cell, times exp(iθc) in cell c.
Each θ leaves an eigenproblem of the size of the degree, and an FFT over the cells sums the waves.
A flux-free side is half of a periodic one, and keeps its even waves; a pinned one keeps the odd
waves. A side with one pinned end is a quarter, and keeps every other wave.
"""

from dataclasses import dataclass

import numpy as np

from femmbe.domain.cells import element, quadrature
from femmbe.spaces.tensor.transform import Waves, multiplicity


@dataclass(frozen=True)
class Line:
    """The Lagrange basis on [0, 1], from left to right, at the quadrature points."""

    nodes: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    equispaced: np.ndarray  # the basis at equally spaced points

    @property
    def mass(self) -> np.ndarray:
        return self.values.T * self.weights @ self.values

    @property
    def stiffness(self) -> np.ndarray:
        return self.slopes.T * self.weights @ self.slopes


def line(degree: int, exactness: int) -> Line:
    basis = element("interval", degree, "gll_warped")
    order = np.argsort(basis.points[:, 0])
    points, weights = quadrature("interval", exactness)
    values, slopes = basis.tabulate(1, points)[:, :, order, 0]
    even = basis.tabulate(0, np.linspace(0, 1, degree + 1)[:, None])[0][:, order, 0]
    return Line(basis.points[order, 0], weights, values, slopes, even)


class Axis:
    """Nodal arrays always have both ends, cells·degree + 1 entries, also on a periodic side."""

    def __init__(
        self, basis: Line, length: float, cells: int, periodic: bool, pinned: tuple[bool, bool]
    ) -> None:
        self.cells, self.degree, self.periodic = cells, len(basis.nodes) - 1, periodic
        self.h = length / cells
        self.node_count = cells * self.degree + 1
        ring = cells * (1 if periodic else 2 if pinned[0] == pinned[1] else 4)
        even, odd = slice(self.degree), slice(self.degree, None)
        kept = slice(None) if periodic else odd if pinned[0] else even
        shapes, eigenvalues, valid = (part[:, kept] for part in _waves(basis, ring))
        valid[::2] &= pinned[0] == pinned[1]
        self.eigenvalues = eigenvalues[valid] / self.h**2
        if not any(pinned):
            self.eigenvalues[0] = 0.0
        shapes = np.ascontiguousarray(shapes * np.sqrt(multiplicity(ring) / length))
        self.waves = Waves(cells, ring, shapes, valid)


def cellwise(matrix: np.ndarray, array: np.ndarray, axis: int, add: bool = True) -> np.ndarray:
    """Apply the matrix in each cell along an axis. Shared nodes get the sum, or either value."""
    if not array.size:
        return array
    degree = len(matrix) - 1
    windows = np.lib.stride_tricks.sliding_window_view(np.moveaxis(array, axis, -1), degree + 1, -1)
    local = windows[..., ::degree, :] @ matrix.T
    result = np.zeros((*local.shape[:-2], array.shape[axis]))
    result[..., degree::degree] = local[..., -1]
    inner = local[..., :-1].reshape(*local.shape[:-2], -1)
    result[..., :-1] = inner + result[..., :-1] if add else inner
    return np.ascontiguousarray(np.moveaxis(result, -1, axis))


def _waves(basis: Line, ring: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shapes (wave, mode, node) whose real parts are modes, their eigenvalues, and which exist.

    Checkpoints hold coefficients in these modes, so their order and signs must never change.
    """
    p = len(basis.nodes) - 1
    half = np.exp(1j * np.pi * np.arange(ring // 2 + 1) / ring)
    # A basis with u(-x) = conj u(x), in which the blocks of B and K are real.
    trial = np.zeros((len(half), p + 1, p), dtype=complex)
    trial[:, 0, 0], trial[:, p, 0] = 1, half**2
    for a in range(1, p):
        phase = half if 2 * a <= p else 1j * half
        trial[:, p - a, a] = phase if 2 * a <= p else -phase
        trial[:, a, a] = phase
    shapes, eigenvalues = _eigenmodes(basis, trial)
    shapes, eigenvalues = np.concatenate([shapes, -1j * shapes], 1), np.tile(eigenvalues, 2)
    valid = np.ones(eigenvalues.shape, dtype=bool)
    for k in {0, ring // 2 * (ring % 2 == 0)}:  # at θ = 0 and π, each shape is even or odd
        valid[k] = False
        even = abs(trial[k].imag).max(axis=0) < 0.5
        for start, columns in ((0, trial[k][:, even].real), (p, trial[k][:, ~even].imag)):
            if count := columns.shape[1]:
                chosen = (k, slice(start, start + count))
                shapes[chosen], eigenvalues[chosen] = (
                    x[0] for x in _eigenmodes(basis, columns[None])
                )
                valid[chosen] = True
    return shapes[:, :, :p], eigenvalues, valid


def _eigenmodes(basis: Line, trial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def gram(table: np.ndarray) -> np.ndarray:
        return ((table @ trial).conj().swapaxes(-1, -2) * basis.weights @ (table @ trial)).real

    whiten = np.linalg.inv(np.linalg.cholesky(gram(basis.values)))
    vectors = (
        whiten.swapaxes(-1, -2)
        @ np.linalg.eigh(whiten @ gram(basis.slopes) @ whiten.swapaxes(-1, -2))[1]
    )
    vectors *= np.sign(np.sqrt(np.arange(2, 2 + trial.shape[2])) @ vectors)[:, None]
    shapes = trial @ vectors
    # The Rayleigh quotient keeps the small eigenvalues of a long side accurate.
    return shapes.swapaxes(-1, -2), basis.weights @ abs(basis.slopes @ shapes) ** 2
