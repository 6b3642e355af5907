"""A preconditioner from two Helmholtz solves, which the options -helmholtz_… control.

With c₁ + c₂ = s and c₁c₂ = p, the system splits into K + c₂B and K + c₁B. Where those roots are
complex, c₁ = c₂ = √p keeps the preconditioned eigenvalues within [1/2, 1], as in PRESB.
"""

from functools import reduce
from typing import Any

import numpy as np
from petsc4py import PETSc

from femmbe.parallel.exchange import OnArrays
from femmbe.solvers.iterative.coarsen import galerkin
from femmbe.solvers.iterative.constraints import Constraint
from femmbe.solvers.iterative.grid import Shifts
from femmbe.solvers.iterative.options import PREFIX

_SMOOTHER = "-{0}ksp_type richardson -{0}ksp_max_it 1 -{0}pc_type sor "
_ALGEBRAIC = (
    "-{0}ksp_type preonly -{0}pc_type gamg -{0}pc_gamg_threshold 0.02 "
    "-{0}pc_gamg_aggressive_coarsening 0 "
)


def defaults(has_linear_level: bool) -> str:
    """Each solve is one V-cycle."""
    inner, text = "helmholtz_", ""
    if has_linear_level:
        text = f"-{inner}ksp_type preonly " + _SMOOTHER.format(inner + "mg_levels_")
        inner += "mg_coarse_"
    return text + _ALGEBRAIC.format(inner) + _SMOOTHER.format(inner + "mg_levels_")


class Helmholtz:
    """Make and apply it while the options are given."""

    def __init__(
        self, mass: Any, stiffness: Any, degrees: list[Any], shifts: Shifts, constrain: Constraint
    ) -> None:
        self._mass, self._shifts, self._constrain = mass, shifts, constrain
        s, p, t = shifts
        from_linear = reduce(PETSc.Mat.matMult, degrees) if degrees else None
        self._second = _solver(mass, stiffness, from_linear, t)
        self._first = (
            _solver(mass, stiffness, from_linear, p / t) if s * s > 4 * p else self._second
        )
        self._apply = OnArrays(mass)

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        _, p, t = self._shifts
        f, g = load[:, 0], load[:, 1] / t
        v = self._apply(self._second.solve, f - t * g)
        x = self._apply(self._first.solve, g + self._apply(self._mass.mult, v))
        out[:, 0], out[:, 1] = x, (v - p / t * x) / t
        self._constrain(out)
        self._constrain(out[:, ::-1])


def _solver(mass: Any, stiffness: Any, from_linear: Any, shift: float) -> Any:
    matrix = stiffness.copy()
    matrix.axpy(shift, mass, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    ksp = PETSc.KSP().create(mass.comm)
    ksp.setOptionsPrefix(PREFIX + "helmholtz_")
    ksp.setOperators(matrix)
    if from_linear is not None:
        coarse, pc = galerkin(matrix, from_linear), ksp.getPC()
        coarse.setOption(PETSc.Mat.Option.SPD, True)
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, from_linear)
        pc.getMGCoarseSolve().setOperators(coarse)
    ksp.setFromOptions()
    ksp.setUp()
    return ksp
