"""The compiled integrals of the potential; see points.h.

They take a vector of cells at a time, which makes them several times quicker than FFCx's, and give
the energy, its variation and the statistics in two passes. Tests hold them to `ufl.derivative`.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from femmbe.model.pointwise import Pointwise
from femmbe.model.potential import Potential
from femmbe.native.library import address, load
from femmbe.spaces.space import Survey

_BINS = 200


class CellKernel:
    """`source` defines integrate(), which gets the addresses of the arrays in `cells`."""

    def __init__(
        self,
        source: Path,
        sizes: dict[str, int],
        tables: dict[str, np.ndarray],
        potential: Potential,
        cells: Sequence[np.ndarray],
    ) -> None:
        header = [
            *(f"#define {name} {size}" for name, size in (sizes | {"BINS": _BINS}).items()),
            *(_c_table(name, values) for name, values in tables.items()),
            Pointwise(potential.remainder, sizes["AMBIENT"]).c_function(),
        ]
        self._library = load(source, "\n".join(header), survey="pdppp", variation="pdppp")
        self._cells = cells  # kept alive for the pointers
        self._sums = np.zeros(len(Survey._fields) + 1)
        self._pointers = np.array([address(array) for array in cells], dtype=np.uintp)
        self._in, self._out = address(self._pointers), address(self._sums)

    def survey(self, phi: np.ndarray, beta: float) -> Survey:
        self._library.survey(self._in, beta, address(phi), None, self._out)
        return Survey(*self._sums.tolist()[:-1])

    def steepness(self, phi: np.ndarray) -> np.ndarray:
        bins = np.zeros((_BINS, 2))
        self._library.survey(self._in, 0.0, address(phi), address(bins), self._out)
        return bins

    def variation(self, phi: np.ndarray, beta: float) -> tuple[float, np.ndarray]:
        result = np.zeros(phi.shape)
        self._library.variation(self._in, beta, address(phi), address(result), self._out)
        return self._sums.item(0), result


def _c_table(name: str, values: np.ndarray) -> str:
    return f"static const double {name}[] = {{{', '.join(map(repr, values.ravel().tolist()))}}};"
