"""The compiled kernels and solvers against DOLFINx's assembly and dense algebra."""

from math import pi

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import DISK, case, result, same_series, series

from femmbe import FemmbeError, InputError
from femmbe.case.schema import Solver
from femmbe.native import cache
from femmbe.plan import make_plan
from femmbe.simulation import Simulation
from femmbe.solvers.cache import FactorCache
from femmbe.spaces.choice import Machine, choose
from femmbe.spaces.space import quadrature_degree

ODD = "(s - 1)^2/4 + 0.1*sin(px)*tanh(py + 0.3) + max(px, 0.2)^2 + sqrt(1 + s) + abs(pz - 9)"


def simulation(**changes):
    return Simulation(make_plan(case(**changes), MPI.COMM_SELF), MPI.COMM_SELF)


@pytest.mark.parametrize(
    ("domain", "potential"),
    [
        ({"size": [1, 2], "cells": [5, 3]}, ODD),
        ({"size": [1, 2, 1], "cells": [2, 3, 2], "degree": 2}, "no-slope"),
        (DISK, ODD),
        ({"shape": "sphere", "cell_size": 0.7, "degree": 2}, "slope"),
        ({"size": [1, 2, 1], "cells": 2, "degree": 2, "cell": "tetrahedron"}, "slope"),
    ],
)
def test_kernels_equal_the_assembled_ufl_derivative(domain, potential):
    run = simulation(domain=domain, model__potential=potential)
    space, physics, substrate = run.space, run.plan.potential, run.plan.substrate
    x = space.points
    phi, direction = (
        space.interpolate(v) for v in (np.sin(x[0] + x[1] * x[2]) * x[1], np.cos(3 * x).sum(0))
    )
    u, v = space.function(phi), space.function(direction)
    dx = ufl.dx(degree=quadrature_degree(substrate.cell, domain.get("degree", 4), substrate.order))
    energy = physics.remainder(ufl.grad(u), physics.beta) * dx
    forms = [
        energy,
        ufl.derivative(energy, u, v),
        u * dx,
        u**2 * dx,
        u**3 * dx,
        ufl.dot(ufl.grad(u), ufl.grad(u)) * dx,
    ]
    local = space.on_cells(phi)
    (integral, force), survey = (
        space.variation(local, physics.beta),
        space.survey(local, physics.beta),
    )
    expected = [fem.assemble_scalar(fem.form(form)) for form in forms]
    assert [integral, force @ direction, *survey[1:5]] == pytest.approx(
        expected, rel=1e-11, abs=1e-12
    )
    assert survey.remainder == pytest.approx(integral)


@pytest.mark.parametrize(
    "domain",
    [
        {"size": [5], "cells": 7, "degree": 1},
        {"size": [5], "cells": 1, "degree": 6, "periodic": True},
        {"size": [60], "cells": 101, "periodic": True},  # long enough for the FFT
        {"size": [60, 1], "cells": [140, 2], "degree": 3},
        {"size": [1, 60], "cells": [1, 210], "degree": 2, "periodic": True},
        {"size": [5, 4], "cells": [5, 4], "degree": 5, "periodic": ["y"], "origin": [-1, 2]},
        {"size": [3, 4, 2], "cells": [3, 4, 2], "degree": 2, "periodic": ["x", "z"]},
    ],
)
def test_tensor_path_equals_ufl_path_to_round_off(domain):
    changes = {
        "domain": domain,
        "initial": {"noise": 0.02, "expression": "0.3*sin(2*x)"},
        "time__end": 0.3,
    }
    same_series(series(**changes), series(**changes, solver={"path": "direct"}), 1e-10)


@pytest.mark.parametrize("path", ["direct", "multigrid"])
@pytest.mark.parametrize(("s", "p"), [(30, 1e-3), (30, 225), (30, 1e4), (0, 50), (3, 1e14)])
def test_solvers_equal_a_dense_solve_for_real_double_and_complex_roots(path, s, p):
    space = simulation(domain=DISK, solver={"path": path, "tolerance": 1e-12}).space
    b, k = (
        np.array([apply(e) for e in np.eye(space.unknowns)])
        for apply in (space.mass, space.stiffness)
    )
    exact = np.random.default_rng(0).normal(size=(2, space.unknowns))
    exact -= (exact @ space.weights / space.weights.sum())[:, None]
    laplacian = np.linalg.solve(b, k)
    x, w = space.solve(s, p, exact @ (k @ laplacian + s * k + p * b))
    np.testing.assert_allclose(x - x.mean(1)[:, None], exact - exact.mean(1)[:, None], atol=1e-8)
    np.testing.assert_allclose(w, exact @ laplacian.T, atol=1e-8 * abs(w).max())


@pytest.mark.parametrize("degree", [1, 3])
def test_multigrid_iterations_stay_flat_in_h_and_tau(degree):
    for size in (0.1, 0.02):
        domain = {"shape": "disk", "cell_size": size * degree, "degree": degree}
        space = simulation(domain=domain, solver={"path": "multigrid"}).space
        loads = np.array([space.mass(np.sin(k * space.points[0])) for k in (3, 200)])
        loads -= np.outer(loads.sum(1), space.weights / space.weights.sum())
        for p in (1e-2, 1e2, 1e6, 1e12):
            space.solve(300, p, loads)
            assert space._factors._method.iterations <= 16


def test_multigrid_gives_the_direct_series_and_takes_petsc_options():
    changes = {"domain__periodic": ["x"], "domain__cell": "triangle", "time__end": 0.01}
    options = {"petsc_options": "-helmholtz_pc_type cholesky"}
    for solver in ({"path": "multigrid"}, options):
        same_series(series(**changes, solver=solver), series(**changes), 1e-8)
    with pytest.raises(FemmbeError, match="multigrid solver failed with DIVERGED"):
        series(**changes, solver={"petsc_options": "-ksp_max_it 1"})
    with pytest.raises(InputError, match=r"solver\.petsc_options"):
        series(**changes, solver={"petsc_options": "-ksp_type nonsense"})


def test_typical_steps_factor_nothing(tmp_path):
    summary = result(
        tmp_path, domain=DISK, initial={"noise": 1e-3}, time={"end": 20, "tolerance": 1e-4}
    ).summary
    assert 0 < summary["factorisations"] < 0.05 * summary["steps"]
    assert summary["rejected"] < 0.01 * summary["steps"]


def test_the_factor_cache_keeps_to_its_budget():
    alive = set()

    class Method:
        bytes_each = 100

        def factor(self, s, p):
            alive.add(p)
            return type("Factor", (), {"release": lambda _: alive.remove(p)})()

    factors = FactorCache(Method(), 350)
    for p in (1, 2, 3, 1, 4, 1, 3):
        factors.get(0, p)
    assert alive == {1, 3, 4} and factors.made == 4


@pytest.mark.parametrize(
    ("domain", "ranks", "memory", "path", "used"),
    [
        ({"size": [1, 1], "cells": 8}, 4, None, "tensor", 1),
        ({"size": [1, 1], "cells": 250}, 4, None, "tensor", 4),
        ({"size": [1, 1], "cells": 120, "cell": "triangle"}, 2, None, "direct", 2),
        ({"size": [1, 1], "cells": 120, "cell": "triangle"}, 2, 0.1, "multigrid", 2),
        ({"size": [1, 1], "cells": 120, "cell": "triangle"}, 64, None, "multigrid", 64),
        (
            {"size": [1, 1, 1], "cells": 30, "degree": 2, "cell": "tetrahedron"},
            1,
            None,
            "multigrid",
            1,
        ),
    ],
)
def test_the_automatic_choice(domain, ranks, memory, path, used):
    plan = make_plan(case(domain=domain), MPI.COMM_SELF)
    choice = choose(
        plan.substrate, plan.case.domain.degree, Solver(memory=memory), Machine(ranks, 64e9)
    )
    assert (choice.solver.path, choice.ranks) == (path, used)


def test_processors_do_not_share_compiled_kernels(monkeypatch):
    def folder():
        with cache.entry("a test", str(pi)):
            pass
        with cache.entry("a test", str(pi)) as finished:
            return finished

    here = folder()
    assert here == folder()
    monkeypatch.setattr(cache, "processor", lambda: "flags: sse2")
    assert folder() != here
