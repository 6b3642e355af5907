"""Your own DOLFINx mesh, potential and initial height, with a loop over the states."""

from mpi4py import MPI  # first: it loads the MPI library that DOLFINx needs

import dolfinx
import numpy as np
import ufl

import femmbe


def four_fold(slope: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    return ((slope[0] ** 2 - 1) ** 2 + (slope[1] ** 2 - 1) ** 2) / 4


mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [3, 2]], [12, 8])
case = femmbe.Case(
    model=femmbe.Model(potential=four_fold, alpha=0.7, epsilon=0.15),
    domain=femmbe.Domain(mesh=mesh, degree=3),
    initial=femmbe.Initial(expression=lambda x: 0.01 * np.cos(np.pi * x[0]) * np.cos(np.pi * x[1])),
    time=femmbe.Time(end=2, tolerance=1e-3),
    output=femmbe.Output(every=0.5),
)
for state in femmbe.simulate(case):
    if state.requested:
        phi = state.function()  # a dolfinx.fem.Function on `mesh`
        volume = mesh.comm.allreduce(
            dolfinx.fem.assemble_scalar(dolfinx.fem.form(abs(phi) * ufl.dx))
        )
        if mesh.comm.rank == 0:
            print(f"t = {state.time:g}: roughness {state.roughness:.6f}, ∫|φ| = {volume:.6f}")
