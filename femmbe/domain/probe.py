"""The values of a field on a mesh, at any points."""

import numpy as np
from scipy.spatial import KDTree

from femmbe.domain.cells import element, is_simplex, shape_functions
from femmbe.domain.mesh import Mesh

_CHUNK = 50_000  # points


class Probe:
    """A point outside takes a near value of the mesh's; `gaps` tell how far off that is."""

    def __init__(self, mesh: Mesh, points: np.ndarray) -> None:
        # Inner points of each cell, so that the nearest tells the cell also among graded ones.
        nodes = element(mesh.cell, 2).points
        marks = 0.8 * nodes + 0.2 * nodes.mean(axis=0)
        places = shape_functions(mesh.cell, mesh.order, marks)[0] @ mesh.points[mesh.cells]
        tree = KDTree(places.reshape(-1, points.shape[1]))
        self.gaps = np.full(len(points), np.inf)
        self._nodes = np.zeros((len(points), mesh.cells.shape[1]), np.int64)
        self._weights = np.zeros(self._nodes.shape)
        for start in range(0, len(points), _CHUNK):
            chunk = np.arange(start, min(start + _CHUNK, len(points)))
            for near in tree.query(points[chunk], min(24, tree.n))[1].T:
                if not (unplaced := self.gaps[chunk] > 1e-10 * mesh.extent).any():
                    break
                rows, (cells, mark) = chunk[unplaced], np.divmod(near[unplaced], len(marks))
                gaps, weights = _within(mesh, cells, marks[mark], points[rows])
                rows = rows[closer := gaps < self.gaps[rows]]
                self.gaps[rows], self._weights[rows] = gaps[closer], weights[closer]
                self._nodes[rows] = mesh.cells[cells[closer]]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From the values at the mesh's points."""
        return np.einsum("pn,pn->p", self._weights, values[self._nodes])


def _within(
    mesh: Mesh, cells: np.ndarray, guess: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each point is from its cell, and the basis there, by Newton's method."""
    nodes = mesh.points[mesh.cells[cells]]
    for _ in range(8):
        table = shape_functions(mesh.cell, mesh.order, guess)
        place, *slopes = np.einsum("dpn,pnx->dpx", table, nodes)
        rows, gaps = np.stack(slopes, axis=1), points - place
        step = np.linalg.solve(rows @ rows.swapaxes(1, 2), rows @ gaps[..., None])[..., 0]
        before, guess = guess, np.clip(guess + step, 0, 1)
        if is_simplex(mesh.cell):
            guess /= np.maximum(guess.sum(axis=1, keepdims=True), 1)
        if abs(guess - before).max() < 1e-12:
            break
    return np.linalg.norm(gaps, axis=1), table[0]
