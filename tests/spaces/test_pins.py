"""Pinned edges."""

from math import pi

from mpi4py import MPI

import fourier
import numpy as np
import pytest
from fourier_runs import X, Y, marched
from helpers import DISK, case, case_file, first, imbalance, last, msh, result, series
from pymittagleffler import mittag_leffler
from sample_meshes import ELL, TIME, assert_same, grid, shared, xdmf
from scipy.special import j0, jn_zeros

import femmbe
from femmbe import InputError

SOLVERS = [
    {"path": "tensor"},
    {"path": "direct"},
    {"path": "multigrid"},
    {"petsc_options": "-ksp_type preonly -pc_type lu"},
    {"petsc_options": "-helmholtz_pc_type cholesky"},
]


def mode_error(domain, shape, eigenvalue, base=lambda x: 0 * x[0], **changes):
    film = last(
        model={"alpha": 0.6, "epsilon2": 0.3, "potential": "s/2"},
        domain=domain,
        initial={"expression": lambda x: base(x) + shape(x)},
        time={"end": 0.2},
        **changes,
    )
    size = mittag_leffler(-(eigenvalue + 0.3 * eigenvalue**2) * 0.2**0.6, 0.6, 1).real
    x = film.points
    assert abs(film.laplacian + eigenvalue * size * shape(x)).max() < 0.02 * eigenvalue * size
    return abs(film.height - base(x) - size * shape(x)).max() / size


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
@pytest.mark.parametrize(
    ("sides", "shape", "eigenvalue"),
    [
        ({"pinned": True}, lambda x: np.sin(x[0]) * np.sin(x[1]), 2),
        ({"pinned": ["x-", "y+"]}, lambda x: np.sin(x[0] / 2) * np.cos(1.5 * x[1]), 2.5),
        ({"pinned": True, "periodic": ["y"]}, lambda x: np.sin(x[0]) * np.sin(2 * x[1] + 1), 5),
    ],
)
def test_sine_modes(solver, sides, shape, eigenvalue):
    domain = {"size": ["pi", "pi"], "cells": [4, 5], "degree": 5} | sides
    assert mode_error(domain, shape, eigenvalue, solver=solver) < 3e-4


@pytest.mark.parametrize("pinned", [["x-"], ["x+"], True])
def test_long_sides_take_the_fft(pinned):
    k, shift = (1, 0) if pinned is True else (1.5, pi / 2 * (pinned == ["x+"]))
    domain = {"size": ["pi"], "cells": 250, "degree": 2, "pinned": pinned}
    assert mode_error(domain, lambda x: np.sin(k * x[0] + shift), k * k) < 3e-4


@pytest.mark.parametrize("solver", SOLVERS[:3], ids=str)
def test_uneven_heights_are_held_and_a_harmonic_film_rests(solver):
    def base(x):
        return 2 + x[0] * x[1] / 3

    domain = {"size": ["pi", "pi"], "cells": 4, "degree": 5, "pinned": True}
    assert mode_error(domain, lambda x: np.sin(x[0]) * np.sin(x[1]), 2, base, solver=solver) < 3e-4
    film = first(domain=domain, initial={"expression": base}, model__potential="s/2", solver=solver)
    expected = 2 + pi**2 / 12, pi**2 * 7**0.5 / 36, pi**4 / 27
    assert (film.mean_height, film.roughness, film.energy) == pytest.approx(expected, rel=1e-10)


def test_a_bessel_mode():
    k = jn_zeros(0, 1)[0] / 2
    domain = DISK | {"degree": 4, "pinned": True}
    assert mode_error(domain, lambda x: j0(k * np.hypot(x[0], x[1])), k * k) < 3e-4


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_the_fourier_peer_by_odd_reflection(cell):
    peer = marched(fourier.Film, 0.5 * np.sin(X) * np.cos(Y) + 0.2 * np.sin(2 * X))
    domain = {"size": ["pi", "pi"], "cells": 5, "degree": 6, "pinned": ["x-", "x+"], "cell": cell}
    initial = {"expression": "0.5*sin(x)*cos(y) + 0.2*sin(2*x)"}
    film = series(domain=domain, initial=initial, time={"end": 1})
    found = np.hypot(film["roughness"][-1], film["mean_height"][-1]), 4 * film["energy"][-1]
    assert found == pytest.approx((peer.roughness(), peer.energy()), rel=3e-4)
    assert imbalance(film) < 1e-11


@pytest.mark.parametrize("solver", SOLVERS[:3], ids=str)
@pytest.mark.parametrize("drive", ["flux", "source"])
def test_what_is_deposited_leaves_through_the_pins(solver, drive):
    """The steady film is a simply supported beam under an even load."""
    model = {"potential": "0", "alpha": 1, "epsilon2": 1, drive: 24}
    changes = {"domain": {"size": [1], "cells": 3, "pinned": True}, "initial": {"expression": "1"}}
    film = last(model=model, **changes, solver=solver)
    x = film.points[0]
    np.testing.assert_allclose(film.height, 1 + x - 2 * x**3 + x**4, atol=1e-4)
    books = film.modified_energy + film.dissipated_energy - film.supplied_energy
    assert abs(books) < 1e-9 * film.supplied_energy


def square(folder):
    """With the side x = 0 in the group 7, "left", and the side x = π in the group 8."""
    points = [(0, 0), (pi, 0), (pi, pi), (0, pi)]
    elements = [(2, 7, [0, 1, 2]), (2, 7, [0, 2, 3]), (1, 7, [3, 0]), (1, 8, [1, 2])]
    names = '$PhysicalNames\n2\n1 7 "left"\n2 7 "film"\n$EndPhysicalNames\n'
    return msh(folder / "square.msh", points, elements, extra=names)


@pytest.mark.parametrize(("pinned", "k"), [(["left"], 0.5), ([7], 0.5), ([8, "x-"], 1)])
def test_groups_by_name_and_number_outlast_refining(pinned, k, tmp_path):
    domain = {"file": square(tmp_path), "refine": 2, "degree": 5, "pinned": pinned}
    assert mode_error(domain, lambda x: np.sin(k * x[0]) * np.cos(x[1]), k * k + 1) < 3e-4


def test_pins_outlast_grading_and_a_resume_without_the_file(tmp_path):
    changes = {"domain": {"outline": ELL, "pinned": True, "degree": 2}, "model__flux": 1}
    whole = result(tmp_path / "a", **changes, time__end=0.02)
    result(tmp_path / "b", **changes, time__end=0.01)
    femmbe.resume(tmp_path / "b", {"time.end": 0.02}, progress=False)
    assert (femmbe.load(tmp_path / "b").frames[-1]["phi"] == whole.frames[-1]["phi"]).all()
    x, y, _ = whole.frames[0].points.T
    rim = (np.maximum(abs(x), abs(y)) > 1 - 1e-12) | (np.minimum(abs(x), abs(y)) < 1e-12) & (
        x > -1e-12
    ) & (y < 1e-12)
    assert (abs(whole.frames[-1]["phi"] - whole.frames[0]["phi"]) < 1e-13).tolist() == rim.tolist()


def test_ranks_pin_their_own_slices_alike(tmp_path):
    domain = {"file": xdmf(tmp_path / "a.xdmf", grid()), "periodic": ["y"], "pinned": True}
    changes = TIME | {"domain": domain | {"degree": 2, "refine": 1}, "solver": {"path": "direct"}}
    shared("run", case_file(tmp_path, **changes), "--out", tmp_path / "out")
    assert_same(tmp_path / "out", result(tmp_path / "whole", **changes))


def test_a_mesh_of_your_own_and_the_rims_of_an_annulus():
    from dolfinx.mesh import create_rectangle

    domain = {"mesh": create_rectangle(MPI.COMM_SELF, [(0, 0), (pi, pi)], (5, 5)), "pinned": ["y-"]}
    assert mode_error(domain, lambda x: np.sin(x[1] / 2), 0.25) < 3e-4
    ring = {"shape": "annulus", "radius": 2, "degree": 2, "pinned": "inner"}
    film = last(domain=ring, initial={"expression": "0"}, model__flux=1, time__end=0.01)
    assert ((film.height == 0) == (np.hypot(*film.points[:2]) < 1.001)).all()


@pytest.mark.parametrize(
    ("domain", "words"),
    [
        ({"size": [1, 1], "pinned": ["left"]}, r"'left'; the names are x-, x\+, y-, y\+$"),
        ({"size": [1, 1], "pinned": ["x-"], "periodic": True}, "x- is periodic, and a side cannot"),
        ({"size": [1, 1], "pinned": True, "periodic": True}, "every side is periodic"),
        ({"size": [1], "pinned": True, "cells": 1, "degree": 1}, "holds every node"),
        ({"shape": "sphere", "pinned": True}, "no boundary"),
        ({"shape": "disk", "pinned": ["x-"]}, "no flat side"),
        ({"pinned": ["film"]}, r"square\.msh: .*'film'; the names are 7, 8, left, x-"),
        ({"pinned": ["left"], "periodic": ["x"]}, r"left is periodic at \(0, "),
    ],
)
def test_bad_pins_are_refused(domain, words, tmp_path):
    file = {} if {"size", "shape"} & domain.keys() else {"file": square(tmp_path)}
    with pytest.raises(InputError, match=f"domain.pinned.*{words}|{words}"):
        next(femmbe.simulate(case(domain=domain | file)))
