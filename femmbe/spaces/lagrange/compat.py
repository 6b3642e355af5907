"""All that differs among DOLFINx 0.9, 0.10 and 0.11."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import fem, jit

from femmbe.base.environment import dolfinx_release


def create_mesh(comm: Any, cells: np.ndarray, domain: Any, x: np.ndarray, partitioner: Any) -> Any:
    """0.10 swapped two arguments."""
    return dolfinx.mesh.create_mesh(comm, cells=cells, e=domain, x=x, partitioner=partitioner)


def graph_partitioner(team: int) -> Callable[..., Any] | None:
    """For the first `team` ranks. 0.12 has no such wrapper, and its default uses them all."""
    if not (create := getattr(dolfinx.mesh, "create_cell_partitioner", None)):
        return None
    links = [2] * (dolfinx_release() >= (0, 11))  # the most cells that share a facet
    theirs = create(dolfinx.mesh.GhostMode.none, *links)
    return lambda ranks, _, *cells: theirs(ranks, team, *cells)


def fixed_partitioner(owners: np.ndarray) -> Callable[..., Any]:
    table = dolfinx.graph.adjacencylist(owners.reshape(-1, 1))
    return lambda *_: getattr(table, "_cpp_object", table)


def geometry_nodes(mesh: Any) -> np.ndarray:
    geometry = mesh.geometry
    return geometry.dofmaps[0] if dolfinx_release() >= (0, 11) else geometry.dofmap


def form(ufl_form: Any, jit_options: dict[str, Any]) -> Any:
    """Compiled or loaded by this rank alone, since the ranks may differ in their processors."""
    if dolfinx_release() >= (0, 11):
        return fem.form(ufl_form, jit_options=jit_options, jit_comm=MPI.COMM_SELF)
    shared = jit.ffcx_jit
    jit.ffcx_jit = lambda _, *form, **options: shared(MPI.COMM_SELF, *form, **options)
    try:
        return fem.form(ufl_form, jit_options=jit_options)
    finally:
        jit.ffcx_jit = shared
