"""GMRES on the mixed system, with a V-cycle for each of two Helmholtz operators.

The system is (K + sB) w + pB x = f and K x = B w. With c₁ + c₂ = s and c₁c₂ = p it splits into
K + c₂B and K + c₁B. Where those roots are complex, c₁ = c₂ = √p keeps the preconditioned
eigenvalues within [1/2, 1], as in PRESB. So the iterations do not grow with 1/h or with 1/τ.
"""

from collections.abc import Callable
from itertools import count
from math import sqrt
from typing import Any

import numpy as np
from petsc4py import PETSc

from femmbe.errors import FemmbeError, InputError
from femmbe.parallel import total

_INSTANCES = count()
_SMOOTHER = "-{0}ksp_type richardson -{0}ksp_max_it 1 -{0}pc_type sor "
_ALGEBRAIC = "-{0}pc_type gamg -{0}pc_gamg_threshold 0.02 -{0}pc_gamg_aggressive_coarsening 0 "
_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class Multigrid:
    """`from_linear` interpolates from degree 1, or is None at degree 1."""

    def __init__(
        self, mass: Any, stiffness: Any, from_linear: Any, tolerance: float, options: str | None
    ) -> None:
        self.comm, self.tolerance = mass.comm.tompi4py(), tolerance
        self.from_linear = from_linear
        self.levels = [(mass, stiffness)]
        inner = "helmholtz_"
        defaults = f"-ksp_type gmres -ksp_max_it 300 -{inner}ksp_type preonly "
        if from_linear is not None:
            self.levels.append((mass.ptap(from_linear), stiffness.ptap(from_linear)))
            defaults += _SMOOTHER.format(inner + "mg_levels_")
            inner += "mg_coarse_"
            defaults += f"-{inner}ksp_type preonly "
        defaults += _ALGEBRAIC.format(inner) + _SMOOTHER.format(inner + "mg_levels_")
        self.prefix = f"femmbe{next(_INSTANCES)}_"
        database = PETSc.Options()
        database.prefixPush(self.prefix)
        database.insertString(defaults + (options or ""))
        database.prefixPop()
        self.weights = mass.getRowSum().array.copy()
        self.weights /= total(self.comm, self.weights.sum())[0]
        self.bytes_each = 2 * 12 * 1.5 * sum(b.getInfo()["nz_used"] for b, _ in self.levels)
        self.iterations = 0  # of the last solve

    def factor(self, s: float, p: float) -> "MultigridFactor":
        try:
            return MultigridFactor(self, s, p)
        except PETSc.Error as error:
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"solver.petsc_options: PETSc cannot set this up: {cause}") from error

    def helmholtz(self, c: float) -> Any:
        """One V-cycle for K + cB."""
        matrices = [stiffness.copy() for _, stiffness in self.levels]
        for matrix, (mass, _) in zip(matrices, self.levels, strict=True):
            matrix.axpy(c, mass, _SAME)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOptionsPrefix(self.prefix + "helmholtz_")
        ksp.setOperators(matrices[0])
        if self.from_linear is not None:
            pc = ksp.getPC()
            pc.setType("mg")
            pc.setMGLevels(2)
            pc.setMGInterpolation(1, self.from_linear)
            pc.getMGCoarseSolve().setOperators(matrices[1])
            pc.getMGCoarseSolve().destroy()
        for matrix in matrices:
            matrix.destroy()  # the solver holds them now
        ksp.setFromOptions()
        ksp.setUp()
        return ksp


class _Shell:
    """A PETSc operator or preconditioner from a function of the two halves of a vector."""

    def __init__(self, function: Callable[[np.ndarray, np.ndarray], None]) -> None:
        self._function = function

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._function(x.array_r.reshape(2, -1), y.array.reshape(2, -1))

    apply = mult


class MultigridFactor:
    """The unknowns are x and w/c₂, which have the same units, so the residual measures both."""

    def __init__(self, plan: Multigrid, s: float, p: float) -> None:
        self._plan, self._s, self._p = plan, s, p
        self._large = (s + sqrt(s * s - 4 * p)) / 2 if s * s > 4 * p else sqrt(p)
        self._small = p / self._large
        self._second = plan.helmholtz(self._large)
        self._first = plan.helmholtz(self._small) if s * s > 4 * p else self._second
        self._mass, self._stiffness = plan.levels[0]
        self._in, self._out = self._mass.createVecs()
        size = (2 * self._in.local_size, None)
        self._matrix = PETSc.Mat().createPython((size, size), _Shell(self._multiply), plan.comm)
        self._matrix.setUp()
        self._ksp = ksp = PETSc.KSP().create(plan.comm)
        ksp.setOptionsPrefix(plan.prefix)
        ksp.setOperators(self._matrix)
        ksp.setTolerances(rtol=plan.tolerance, atol=1e-300)
        ksp.setFromOptions()
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_Shell(self._precondition))

    def _apply(self, operation: Callable[[Any, Any], None], v: np.ndarray) -> np.ndarray:
        self._in.array[:] = v
        operation(self._in, self._out)
        return self._out.array.copy()

    def _multiply(self, unknowns: np.ndarray, result: np.ndarray) -> None:
        x, w = unknowns[0], self._large * unknowns[1]
        b, k = self._mass.mult, self._stiffness.mult
        result[0] = self._apply(k, w) + self._apply(b, self._s * w + self._p * x)
        result[1] = self._apply(k, x) - self._apply(b, w)

    def _precondition(self, residual: np.ndarray, result: np.ndarray) -> None:
        v = self._apply(self._second.solve, residual[0] + self._small * residual[1])
        x = self._apply(self._first.solve, residual[1] + self._apply(self._mass.mult, v))
        result[:] = x, (v - self._small * x) / self._large
        # Loads have no mean, and long steps would magnify any that a V-cycle leaves.
        result -= np.array(total(self._plan.comm, *(result @ self._plan.weights)))[:, None]

    def solve(self, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solution, load = self._matrix.createVecs()
        results = np.empty((2, 2, loads.shape[1]))
        for index, f in enumerate(loads):
            load.array[:] = np.concatenate([f, np.zeros_like(f)])
            self._ksp.solve(load, solution)
            self._check()
            results[:, index] = solution.array_r.reshape(2, -1)
        solution.destroy()
        load.destroy()
        return results[0], self._large * results[1]

    def _check(self) -> None:
        self._plan.iterations = self._ksp.getIterationNumber()
        reasons = PETSc.KSP.ConvergedReason
        if (reason := self._ksp.getConvergedReason()) < 0:
            name = next((k for k, v in vars(reasons).items() if v == reason), reason)
            raise FemmbeError(
                f"the multigrid solver failed with {name} after {self._plan.iterations} "
                'iterations; try solver.path = "direct", a looser solver.tolerance or other '
                "solver.petsc_options"
            )

    def release(self) -> None:
        for item in (self._ksp, self._matrix, self._first, self._second, self._in, self._out):
            item.destroy()
