"""The mixed (φ, w = -Δφ) form in UFL.

Both fields lie in one Lagrange space, so the mixed form has two blocks: the mass matrix B and the
stiffness matrix K. Its equations, B w = K φ and B ∂ᵅφ = -M (ε² K w + β K φ + N'(φ)), have
∂ₙφ = ∂ₙΔφ = 0 as their natural conditions. On a surface, grad is the surface gradient.
"""

from functools import partial
from typing import Any

from mpi4py import MPI

import basix
import dolfinx
import ffcx
import numpy as np
import ufl
from dolfinx import fem

from femmbe.domain.cells import quadrature
from femmbe.model.potential import Potential
from femmbe.native.cache import entry, native_flags
from femmbe.native.library import compiler
from femmbe.parallel import together


class Forms:
    """The compiled forms, which read the height from `phi`."""

    def __init__(self, space: Any, potential: Potential, exactness: int) -> None:
        mesh = space.mesh
        self.phi = phi = fem.Function(space)
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        dx = ufl.dx(metadata={"quadrature_degree": exactness})
        remainder = potential.remainder(ufl.grad(phi), fem.Constant(mesh, potential.beta))
        self.points, self.weights = quadrature(mesh.basix_cell().name, exactness)
        sampled = ufl.as_vector([remainder, phi**3, ufl.dot(ufl.grad(phi), ufl.grad(phi))])
        with together(mesh.comm):
            self.mass = _compile(u * v * dx)
            self.stiffness = _compile(ufl.dot(ufl.grad(u), ufl.grad(v)) * dx)
            self.remainder = _compile(remainder * dx)
            self.variation = _compile(ufl.derivative(remainder * dx, phi, v))
            self.samples = _compile(sampled, self.points)


def _compile(form: Any, points: np.ndarray | None = None) -> Any:
    """Compile into a cache entry of its own, where a killed compiler leaves no stale lock."""
    if points is None:
        name, make = form.signature(), partial(fem.form, form, jit_comm=MPI.COMM_SELF)
    else:
        name = ffcx.naming.compute_signature([(form, points)], "")
        make = partial(fem.Expression, form, points, comm=MPI.COMM_SELF)  # type: ignore[assignment]
    flags = [*native_flags(), "-fno-math-errno", "-fassociative-math", "-fno-signed-zeros"]
    flags.append("-fno-trapping-math")
    versions = [module.__version__ for module in (basix, dolfinx, ffcx, ufl)]
    with entry(name, *versions, *flags) as folder:
        if not any(folder.iterdir()):
            compiler()
        return make(jit_options={"cache_dir": folder, "cffi_extra_compile_args": flags})
