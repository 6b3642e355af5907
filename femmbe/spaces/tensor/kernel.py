"""The compiled cell integrals of a box; see cells.c."""

from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np

from femmbe.domain.cells import quadrature
from femmbe.model.pointwise import Pointwise
from femmbe.model.potential import Potential
from femmbe.native.library import address, c_table, load
from femmbe.spaces.tensor.axis import Line


class CellKernel:
    def __init__(
        self, basis: Line, potential: Potential, cells: Sequence[int], sizes: Sequence[float]
    ) -> None:
        dimension, (points, nodes) = len(cells), basis.values.shape
        gauss = quadrature("interval", 2 * points - 1)[0][:, 0]
        source = [
            "#include <math.h>",
            f"enum {{ DIM = {dimension}, N = {nodes}, Q = {points} }};",
            c_table("VALUE", basis.values),
            c_table("SLOPE", _differentiation(gauss)),
            c_table("WEIGHT", reduce(np.multiply.outer, [basis.weights] * dimension)),
            Pointwise(potential.remainder, dimension).c_function(),
            Path(__file__).with_name("cells.c").read_text(),
        ]
        self._library = load("\n".join(source), survey="ppdpp", variation="ppdppp")
        self._arrays = np.array(cells, dtype=np.int64), np.array(sizes, dtype=float), np.zeros(3)
        *self._box, self._out = map(address, self._arrays)
        self._beta, self._sums = potential.beta, self._arrays[2]

    def survey(self, phi: np.ndarray) -> tuple[float, float, float]:
        self._library.survey(*self._box, self._beta, address(phi), self._out)
        energy, cubes, steepest = self._sums.tolist()
        return energy, cubes, steepest

    def variation(self, phi: np.ndarray) -> tuple[float, np.ndarray]:
        result = np.zeros(phi.shape)
        self._library.variation(*self._box, self._beta, address(phi), address(result), self._out)
        return self._sums.item(0), result


def _differentiation(points: np.ndarray) -> np.ndarray:
    """The derivative, at the points, of the polynomial through them."""
    gaps = np.subtract.outer(points, points) + np.eye(len(points))
    matrix = np.divide.outer(gaps.prod(axis=1), gaps.prod(axis=1)) / gaps
    return matrix - np.diag(matrix.sum(axis=1))
