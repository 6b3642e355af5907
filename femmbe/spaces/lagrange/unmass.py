"""Solving with B by its product in the cells, so that no matrix has to be kept for it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from femmbe.base.errors import FemmbeError
from femmbe.parallel.exchange import OnArrays
from femmbe.parallel.ranks import Comm


class _Shell:
    """What PETSc asks of a matrix that is written in Python."""

    def __init__(self, product: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray) -> None:
        self._product, self._diagonal = product, diagonal

    def mult(self, _: Any, v: Any, out: Any) -> None:
        out.array[:] = self._product(v.array_r)

    def getDiagonal(self, _: Any, out: Any) -> None:
        out.array[:] = self._diagonal


def unmass(
    comm: Comm, product: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray, load: np.ndarray
) -> np.ndarray:
    sizes = [(len(load), None)] * 2
    matrix = PETSc.Mat().createPython(sizes, _Shell(product, diagonal), comm=comm)
    matrix.setUp()
    ksp = PETSc.KSP().create(comm)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.getPC().setType("jacobi")
    ksp.setTolerances(rtol=1e-15, atol=1e-300)
    result, reason = OnArrays(matrix)(ksp.solve, load), ksp.getConvergedReason()
    ksp.destroy()
    matrix.destroy()
    if reason < 0:
        raise FemmbeError("the mass matrix could not be inverted; check the mesh and the data")
    return result
