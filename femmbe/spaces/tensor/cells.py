"""The cell kernel of a box; see cells.c."""

from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np

from femmbe.domain.cells import quadrature
from femmbe.model.potential import Potential
from femmbe.spaces.kernel import CellKernel
from femmbe.spaces.tensor.axis import Line


def box_kernel(
    basis: Line, potential: Potential, counts: Sequence[int], sides: Sequence[float]
) -> CellKernel:
    dimension, (points, nodes) = len(counts), basis.values.shape
    sizes = {"AMBIENT": dimension, "POINTS": points**dimension, "N": nodes, "Q": points}
    tables = {
        "VALUE": basis.values,
        "SLOPE": _differentiation(quadrature("interval", 2 * points - 1)[0][:, 0]),
        "WEIGHT": reduce(np.multiply.outer, [basis.weights] * dimension),
    }
    cells = np.array(counts, dtype=np.int64), np.array(sides, dtype=float)
    return CellKernel(Path(__file__).with_name("cells.c"), sizes, tables, potential, cells)


def _differentiation(points: np.ndarray) -> np.ndarray:
    """The derivative, at the points, of the polynomial through them."""
    gaps = np.subtract.outer(points, points) + np.eye(len(points))
    matrix = np.divide.outer(gaps.prod(axis=1), gaps.prod(axis=1)) / gaps
    return matrix - np.diag(matrix.sum(axis=1))
