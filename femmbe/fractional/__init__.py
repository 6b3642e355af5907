"""Caputo derivatives on NumPy arrays. Nothing here needs DOLFINx, PETSc or MPI."""

from femmbe.fractional.kernel import Kernel
from femmbe.fractional.meshes import graded_random_times, graded_times
from femmbe.fractional.sampled import caputo, solve

__all__ = ["Kernel", "caputo", "graded_random_times", "graded_times", "solve"]
