"""One side of a box: its eigenmodes, and the transform between them and the nodes.

All cells are alike, so a mode is a Bloch wave: a shape within the cell, times exp(iθc) in cell c.
Each θ leaves an eigenproblem of the size of the degree, and an FFT over the cells sums the waves.
A flux-free side is half of a periodic one, and keeps its even waves; a pinned one keeps the odd
waves. A side with one pinned end is a quarter, and keeps every other wave.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from femmbe.domain.cells import element, quadrature

# Up to this many nodes a dense product is quicker than the FFT.
_DENSE = 400
_CHUNK = 2**15  # numbers in one FFT batch, which then stays in cache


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
        self._ring = cells * (1 if periodic else 2 if pinned[0] == pinned[1] else 4)
        even, odd = slice(self.degree), slice(self.degree, None)
        kept = slice(None) if periodic else odd if pinned[0] else even
        shapes, eigenvalues, valid = (part[:, kept] for part in _waves(basis, self._ring))
        valid[::2] &= pinned[0] == pinned[1]
        self.eigenvalues = eigenvalues[valid] / self.h**2
        if not any(pinned):
            self.eigenvalues[0] = 0.0
        self._valid = np.flatnonzero(valid)
        # Inner waves appear twice in a real FFT, as ±θ.
        twice = np.where(2 * np.arange(len(shapes)) % self._ring == 0, 1.0, 2.0)[:, None, None]
        shapes = np.ascontiguousarray(shapes * np.sqrt(twice / length))
        self._to_nodes = (shapes / twice).view(float)
        self._to_modes = np.ascontiguousarray(shapes.view(float).transpose(0, 2, 1))
        self._dense = None
        if self.node_count <= _DENSE:
            self._dense = self._synthesise(np.eye(len(self._valid)))
            self._dense_t = np.ascontiguousarray(self._dense.T)

    def to_nodes(self, modes: np.ndarray, axis: int) -> np.ndarray:
        if self._dense is not None:
            return _multiply(self._dense, self._dense_t, modes, axis)
        return self._in_batches(modes, axis, self.node_count)

    def to_modes(self, load: np.ndarray, axis: int) -> np.ndarray:
        """The transpose of `to_nodes`."""
        if self._dense is not None:
            return _multiply(self._dense_t, self._dense, load, axis)
        return self._in_batches(load, axis, len(self._valid), transpose=True)

    def _in_batches(
        self, array: np.ndarray, axis: int, size: int, transpose: bool = False
    ) -> np.ndarray:
        transform = self._analyse if transpose else self._synthesise
        result = np.empty((*array.shape[:axis], size, *array.shape[axis + 1 :]))
        outer, inner = prod(array.shape[:axis]), prod(array.shape[axis + 1 :])
        source = array.reshape(outer, array.shape[axis], inner)
        target = result.reshape(outer, size, inner)
        if inner == 1:
            source, target = source.transpose(2, 1, 0), target.transpose(2, 1, 0)
        step = max(8, _CHUNK // size)
        for plane, out in zip(source, target, strict=True):
            for start in range(0, plane.shape[1], step):
                out[:, start : start + step] = transform(plane[:, start : start + step])
        return result

    def _synthesise(self, modes: np.ndarray) -> np.ndarray:
        waves, width, _ = self._to_nodes.shape
        amplitudes = np.zeros((waves * width, modes.shape[1]))
        amplitudes[self._valid] = modes
        spectrum = amplitudes.reshape(waves, width, -1).transpose(0, 2, 1) @ self._to_nodes
        ring = np.fft.irfft(spectrum.view(complex), self._ring, axis=0, norm="forward")
        nodes = np.empty((self.node_count, modes.shape[1]))
        nodes[:-1].reshape(self.cells, self.degree, -1)[:] = ring[: self.cells].transpose(0, 2, 1)
        nodes[-1] = ring[self.cells % self._ring, :, 0]
        return nodes

    def _analyse(self, load: np.ndarray) -> np.ndarray:
        ring = np.zeros((self._ring, load.shape[1], self.degree))
        ring[: self.cells] = load[:-1].reshape(self.cells, self.degree, -1).transpose(0, 2, 1)
        ring[self.cells % self._ring, :, 0] += load[-1]
        spectrum = np.ascontiguousarray(np.fft.rfft(ring, axis=0)).view(float)
        amplitudes = (spectrum @ self._to_modes).transpose(0, 2, 1)
        return amplitudes.reshape(-1, load.shape[1])[self._valid]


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


def _multiply(
    matrix: np.ndarray, transpose: np.ndarray, array: np.ndarray, axis: int
) -> np.ndarray:
    if array.ndim < 3:
        return matrix.dot(array) if axis == 0 else array.dot(transpose)
    if axis == 2:
        lines = array.reshape(-1, len(transpose)) @ transpose
        return lines.reshape(*array.shape[:2], len(matrix))
    if axis == 1:
        return matrix @ array
    return (matrix @ array.reshape(len(array), -1)).reshape(len(matrix), *array.shape[1:])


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
