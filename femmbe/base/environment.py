"""What must be installed for a run."""

from importlib.util import find_spec

from femmbe.base.errors import FemmbeError

_NEEDED = ("dolfinx", "petsc4py", "mpi4py", "ufl", "basix")


def require_fenicsx() -> None:
    """Explain how to get FEniCSx if it is absent. It is optional so that pip never replaces it."""
    if missing := [name for name in _NEEDED if find_spec(name) is None]:
        raise FemmbeError(
            f"FEniCSx is not installed (no {', '.join(missing)}). On Linux x86-64: "
            "pip install dolfinx-solver-real==0.11.0.post0. Elsewhere: "
            "conda install -c conda-forge fenics-dolfinx=0.11 mpich, or use docker/Dockerfile"
        )
    # First, since it loads the MPI library that the wheel's PETSc and DOLFINx link to.
    import mpi4py.MPI  # noqa: F401


def require_basix() -> None:
    """Pictures and statistics need only this part of FEniCSx, which installs anywhere."""
    if find_spec("basix") is None:
        raise FemmbeError("reading the cells of a frame needs Basix: pip install fenics-basix")
