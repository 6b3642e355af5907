"""Which path solves a case, how much memory that takes, and building it."""

import os
import resource
from contextlib import suppress
from dataclasses import dataclass, replace
from math import log2
from pathlib import Path

from mpi4py import MPI

from femmbe.case.schema import Solver
from femmbe.domain.cells import is_simplex, lattice
from femmbe.domain.substrate import Substrate
from femmbe.errors import InputError
from femmbe.model.potential import Potential
from femmbe.parallel import Comm
from femmbe.spaces.space import Space
from femmbe.text import GIB

_PROCESS_BYTES = 2e8
_NODE_BYTES = 8 * 70  # the history, the step's vectors and a frame
_TENSOR_SHARE = 10_000  # with fewer nodes a rank, messages cost more than they save


@dataclass(frozen=True)
class Machine:
    ranks: int
    memory: float  # bytes, on all hosts together

    def admit(self, needed: float, nodes: float) -> None:
        if needed > self.memory:
            raise InputError(
                f"domain: about {nodes:.3g} unknowns need {needed / GIB:.3g} GiB of memory, past "
                f"the limit of {self.memory / GIB:.3g} GiB that this job has; use fewer cells, a "
                "lower degree or more hosts"
            )

    def admit_nodes(self, nodes: float) -> None:
        """Refuse, before a mesh is made, what no solver could fit."""
        self.admit(nodes * 2 * _NODE_BYTES, nodes)


def survey_machine(comm: Comm) -> Machine:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):  # a queue or a container may allow less than the host has
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in (group, *group.parents):
                for name in (f"{folder}/memory.max", f"memory/{folder}/memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    hosts = dict(comm.allgather((MPI.Get_processor_name(), min(limits))))
    memory = sum(hosts.values())
    if (each := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        memory = min(memory, each * comm.size)
    return Machine(comm.size, comm.allreduce(memory, MPI.MIN))


@dataclass(frozen=True)
class Choice:
    solver: Solver  # with its path and memory filled in
    reason: str
    ranks: int  # how many of them compute
    memory: float  # bytes
    step_tolerance: float | None = None


def choose(substrate: Substrate, degree: int, solver: Solver, machine: Machine) -> Choice:
    nodes, dimension = substrate.nodes, substrate.dimension
    budget = solver.memory * GIB if solver.memory else min(4 * GIB, machine.memory / 3)
    is_tensor = substrate.box is not None and (dimension == 1 or not is_simplex(substrate.cell))
    matrix = 12.0 * substrate.cells * len(lattice("basix", substrate.cell, degree)) ** 2
    # Nested dissection, fitted to measured factors; each rank also holds the block of all borders.
    fill = {1: degree + 3, 2: 3.4 * log2(nodes + 1), 3: 11 * nodes ** (1 / 3)}[dimension]
    borders = (machine.ranks ** (1 / dimension) - 1) * dimension * nodes ** (1 - 1 / dimension)
    factor = 16.0 * nodes * fill + 8.0 * borders**2 * machine.ranks
    path, reason = solver.path, "as asked"
    if path == "auto":
        if solver.petsc_options:
            path, reason = "multigrid", "PETSc options are given"
        elif is_tensor:
            path, reason = "tensor", "the domain is a box"
        elif 3 * factor > budget:
            path, reason = "multigrid", "three factors would not fit in solver.memory"
        elif borders**2 * machine.ranks > 20 * nodes * fill + 1e6 * machine.ranks:
            path, reason = "multigrid", "the borders between so many ranks are too long to factor"
        else:
            path, reason = "direct", "its factors fit in memory"
    ranks, needed = machine.ranks, nodes * _NODE_BYTES + _PROCESS_BYTES * machine.ranks
    if path == "tensor":
        if not is_tensor or substrate.box is None:
            raise InputError('solver.path: "tensor" needs a box of quadrilaterals or hexahedra')
        most = 1 if dimension == 1 else min(nodes // _TENSOR_SHARE, substrate.box.counts[0])
        ranks = max(1, min(ranks, most))
    else:
        each = factor if path == "direct" else 2.5 * matrix
        needed += 3 * matrix + 600 * substrate.cells + max(each, min(budget, 8 * each))
    machine.admit(needed, nodes)
    return Choice(replace(solver, path=path, memory=budget / GIB), reason, ranks, needed)


def build_space(
    comm: Comm, substrate: Substrate, degree: int, potential: Potential, choice: Choice
) -> Space:
    """On a small box each rank gets a whole space of its own, with no communicator between them."""
    # Imported here, so that each path loads only its own libraries.
    if choice.solver.path == "tensor":
        from femmbe.spaces.tensor.space import TensorSpace

        assert substrate.box
        comm = comm if choice.ranks > 1 else MPI.COMM_SELF
        return TensorSpace(comm, substrate.box, degree, potential, choice.ranks)
    from femmbe.spaces.lagrange.space import LagrangeSpace

    return LagrangeSpace(comm, substrate, degree, potential, choice)
