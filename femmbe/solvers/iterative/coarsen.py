"""Coarser levels of PETSc matrices, by smoothed aggregation."""

from typing import Any

from petsc4py import PETSc

from femmbe.solvers.iterative.options import PREFIX, Options

_COARSEST = 100  # unknowns, which every rank solves for by itself
_AGGREGATION = (
    "-pc_gamg_parallel_coarse_grid_solver -pc_gamg_coarse_eq_limit 1 "
    "-pc_gamg_process_eq_limit 1000 -pc_gamg_threshold 0.01 "
    "-mg_levels_ksp_type preonly -mg_levels_pc_type none -mg_coarse_pc_type none"
)


def galerkin(matrix: Any, interpolation: Any) -> Any:
    """PᵀAP. PETSc's own adds in the order that messages arrive, so no run could be repeated."""
    parts = [interpolation.transpose(PETSc.Mat()), matrix.matMult(interpolation)]
    parts.append(parts[0].matMult(parts[1]))
    coarse = parts[-1].copy()  # without the product's work space
    for part in parts:
        part.destroy()
    return coarse


def aggregate(stiffness: Any, finest: bool) -> Any:
    """GAMG's interpolation from the next level, or None if there is to be none."""
    size = stiffness.size[0]
    if size <= _COARSEST:
        return None
    matrix = stiffness.copy()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix(PREFIX)
    pc.setOperators(matrix)
    pc.setType("gamg")
    pc.setGAMGLevels(2)  # the next comes from our own product
    # With as many neighbours as in 3D, small aggregates would make the coarse levels dense.
    crowded = finest and matrix.getInfo()["nz_used"] > 10 * size
    with Options(f"{_AGGREGATION} -pc_gamg_aggressive_coarsening {crowded:d}").given():
        pc.setFromOptions()
        pc.setUp()
    found = pc.getMGInterpolation(1) if pc.getMGLevels() > 1 else None
    pc.destroy()
    matrix.destroy()
    if found is None or not 0 < found.size[1] < 0.8 * size:
        return None
    _keep_constants(found)
    return found


def _keep_constants(interpolation: Any) -> None:
    """Scale the columns so that ones give ones, which the next level's aggregation assumes."""
    scales, ones = interpolation.createVecs()
    ones.set(1)
    ksp = PETSc.KSP().create(interpolation.comm)
    ksp.setOperators(interpolation)
    ksp.setType("lsqr")
    ksp.getPC().setType("none")
    ksp.setTolerances(rtol=1e-8, max_it=50)
    ksp.solve(ones, scales)
    ksp.destroy()
    interpolation.diagonalScale(R=scales)
