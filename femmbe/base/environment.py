"""What must be installed for a run, and how it must have been launched."""

import os
import re
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

from femmbe.base.errors import FemmbeError, log

OLDEST, NEWEST = (0, 9), (0, 11)  # of DOLFINx
EARLY_SIGNALS: list[int] = []  # that the command caught while no run was watching

_NEEDED = ("dolfinx", "petsc4py", "mpi4py", "ufl", "basix")
_GET_IT = (
    "On Linux x86-64: pip install dolfinx-solver-real==0.11.0.post0. Elsewhere: "
    "conda install -c conda-forge fenics-dolfinx=0.11 mpich, or use docker/Dockerfile"
)
# How many copies a launcher has started. SLURM_NTASKS is only the size of the allocation.
_COPIES = (
    "SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE",
    "FLUX_JOB_SIZE", "PALS_LOCAL_SIZE",
)  # fmt: skip


@cache
def dolfinx_version() -> str:
    """From the package's record if that is the one on the path, since it is slow to load."""
    spec = None if "dolfinx" in sys.modules else find_spec("dolfinx")
    for name in ("fenics-dolfinx", "dolfinx-solver-real") if spec else ():
        with suppress(metadata.PackageNotFoundError):
            found = metadata.distribution(name)
            if spec and Path(str(found.locate_file("dolfinx/__init__.py"))) == Path(
                spec.origin or ""
            ):
                return found.version
    return str(import_module("dolfinx").__version__)


def dolfinx_release() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", dolfinx_version())[:2]))


def start_mpi() -> None:
    """Explain how to get FEniCSx if it is absent. It is optional so that pip never replaces it."""
    if missing := [name for name in _NEEDED if find_spec(name) is None]:
        raise FemmbeError(f"FEniCSx is not installed (no {', '.join(missing)}). {_GET_IT}")
    # First, since it loads the MPI library that the wheel's PETSc and DOLFINx link to.
    import mpi4py.MPI  # noqa: F401

    import petsc4py

    if "petsc4py.PETSc" not in sys.modules:
        petsc4py.init(["femmbe", "-no_signal_handler"])  # or it would replace the caller's
        import_module("petsc4py.PETSc").Options().delValue("no_signal_handler")


@cache
def require_fenicsx() -> None:
    start_mpi()
    from mpi4py import MPI

    _check_numbers()
    if dolfinx_release() < OLDEST:
        raise FemmbeError(f"DOLFINx {dolfinx_version()} is too old; 0.9 to 0.11 work. {_GET_IT}")
    if dolfinx_release() > NEWEST and MPI.COMM_WORLD.rank == 0:
        log.warning(
            "DOLFINx %s is newer than 0.11, the last that femmbe knows; try 'femmbe doctor'",
            dolfinx_version(),
        )


def _check_numbers() -> None:
    import numpy as np
    from petsc4py import PETSc

    scalar, index = np.dtype(PETSc.ScalarType), np.dtype(PETSc.IntType)
    if scalar != np.float64 or index != np.int32:
        fault = f"{scalar} numbers" if scalar != np.float64 else "64-bit indices"
        raise FemmbeError(
            f"this PETSc has {fault}, and femmbe needs real doubles with 32-bit indices. Load that "
            "build: set PETSC_DIR or PETSC_ARCH to it; in the official image, 'source "
            "dolfinx-real-mode'; in conda, install 'petsc=*=real*'; in Spack, 'petsc~complex~int64'"
        )


def refuse_lone_copies(world: int) -> None:
    """Copies that MPI has not joined would each be rank 0, and write into one folder."""
    for name in (
        _COPIES if world == 1 and os.environ.get("FEMMBE_TASK_FARM", "0") in ("", "0") else ()
    ):
        if (count := os.environ.get(name, "")).isdecimal() and int(count) > 1:
            raise FemmbeError(
                f"the launcher has started {count} copies ({name}), but MPI sees each alone. Give "
                "srun the --mpi option that suits this MPI (pmi2 for MPICH, pmix for Open MPI; see "
                "srun --mpi=list), or use its own mpirun. For a deliberate farm of serial runs, "
                "set FEMMBE_TASK_FARM=1"
            )


def require_basix() -> None:
    """Pictures and statistics need only this part of FEniCSx, which installs anywhere."""
    if find_spec("basix") is None:
        raise FemmbeError("reading the cells of a frame needs Basix: pip install fenics-basix")
