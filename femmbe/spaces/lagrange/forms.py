"""The mixed (φ, w = -Δφ) form in UFL.

    (w, z) = (∇φ, ∇z)
    (∂ᵅφ, v) = -M [ε² (∇w, ∇v) + β (∇φ, ∇v) + (N'(∇φ), ∇v)]

Its natural conditions are ∂ₙφ = ∂ₙΔφ = 0. Both fields lie in one Lagrange space, so every block
of its matrix is made of the mass matrix B and the stiffness matrix K. N is the potential's
remainder, also in UFL; cells.py integrates it. On a surface, grad is the surface gradient.
"""

from typing import Any

from mpi4py import MPI

import basix
import dolfinx
import ffcx
import ufl

from femmbe.native.cache import entry, native_flags
from femmbe.native.library import compiler


def mass_and_stiffness(space: Any, exactness: int) -> tuple[Any, Any]:
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dx = ufl.dx(metadata={"quadrature_degree": exactness})
    return _compile(u * v * dx), _compile(ufl.dot(ufl.grad(u), ufl.grad(v)) * dx)


def _compile(form: Any) -> Any:
    """Compile into a cache entry of its own, where a killed compiler leaves no stale lock."""
    versions = [module.__version__ for module in (basix, dolfinx, ffcx, ufl)]
    with entry(form.signature(), *versions, *native_flags()) as folder:
        if not any(folder.iterdir()):
            compiler()
        options = {"cache_dir": folder, "cffi_extra_compile_args": native_flags()}
        return dolfinx.fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)
