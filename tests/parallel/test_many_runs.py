"""What a notebook or a study does: many runs in one process, on several ranks."""

import sys

import pytest
from helpers import DISK, case_file, execute, launcher

PRELUDE = """
import ctypes, gc, sys, femmbe
from mpi4py import MPI
def held():
    ctypes.CDLL(None).malloc_trim(0)
    pages = int(open("/proc/self/statm").read().split()[1])
    return MPI.COMM_WORLD.allreduce(pages / 256, MPI.MAX)
def tell(number):
    if MPI.COMM_WORLD.rank == 0:
        print(number)
case = femmbe.read_case(sys.argv[1])
"""


def printed(code, *arguments):
    done = execute([*launcher(2), sys.executable, "-c", PRELUDE + code, *map(str, arguments)])
    return float(done.stdout)


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver", [{"path": "direct"}, {"path": "multigrid"}, {"petsc_options": "-pc_type lu"}]
)
def test_ten_runs_hold_no_more_memory_than_two(tmp_path, solver):
    domain = DISK | {"cell_size": 0.07}
    path = case_file(tmp_path, domain=domain, solver=solver, time={"end": 1e-3, "count": 2})
    code = """
sizes = [[state.time for state in femmbe.simulate(case)] and held() for _ in range(12)]
tell(sizes[-1] - sizes[1])
"""
    assert printed(code, path) < 20


@pytest.mark.slow
def test_a_run_frees_the_helmholtz_solvers_of_each_old_step_size(tmp_path):
    path = case_file(
        tmp_path,
        domain=DISK | {"cell_size": 0.1},
        solver={"petsc_options": "-helmholtz_mg_levels_pc_type sor"},
        time={"end": 1e-2, "count": 60, "mesh": "graded"},
    )
    code = """
sizes = [held() for state in femmbe.simulate(case)]
tell(sizes[-1] - sizes[20])
"""
    assert printed(code, path) < 20


@pytest.mark.slow
def test_runs_give_back_their_communicators(tmp_path):
    code = """
def free():
    taken = []
    try:
        while len(taken) < 5000:
            taken.append(MPI.COMM_WORLD.Dup())
    except MPI.Exception:
        pass
    return len([comm.Free() for comm in taken])
counts = []
for runs in (2, 5):
    for _ in range(runs):
        femmbe.run(case, sys.argv[2], force=True, progress=False)
    gc.collect()
    counts.append(free())
tell(counts[0] - counts[1])
"""
    for domain in ({"size": [1, 1], "cells": 2}, DISK, DISK | {"cell_size": 0.1}):
        path = case_file(tmp_path, domain=domain, time={"end": 1e-3, "count": 2})
        assert printed(code, path, tmp_path / "out") == 0
