"""Re-entrant corners: the graded cells, and the film on them."""

from math import pi

from mpi4py import MPI

import numpy as np
import pytest
from helpers import ROOT, case, case_file, cli, first, reference, result, series, simulation
from sample_meshes import ELL, FILM, TIME, assert_same, grid, shared, write, xdmf
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh

from femmbe.domain.checks import check_mesh
from femmbe.domain.mesh import Mesh
from femmbe.domain.shapes import annulus
from femmbe.simulation.plan import make_plan


def substrate(**domain):
    return make_plan(case(domain=domain), MPI.COMM_SELF).substrate


def without(mesh, hole):
    x, y = mesh.points[mesh.corners].mean(axis=1).T[:2]
    return Mesh(mesh.cell, mesh.order, mesh.points, mesh.cells[~hole(x, y)])


def test_the_l_shapes_neumann_eigenvalues():
    """From M. Dauge's benchmark for Maxwell's equations."""
    space = simulation(domain={"outline": ELL}).space
    b, k = (csr_array(m.getValuesCSR()[::-1]) for m in space._assembly.mass_and_stiffness())
    values = np.sort(eigsh(k, 3, b, sigma=-1, return_eigenvectors=False))
    np.testing.assert_allclose(values[1:], [1.47562182408, 3.53403136678], rtol=0, atol=1e-6)


@pytest.mark.parametrize("potential", ["slope", "no-slope"])
@pytest.mark.parametrize("graded_before", [False, True])
def test_the_l_shape_meets_its_reference(potential, graded_before):
    file = ROOT.parent / "shared/cases/ell_graded.msh"
    if graded_before and not file.exists():
        pytest.skip("the shared cases are absent")
    expected = reference("ell", potential=potential)
    film = series(
        **FILM,
        domain={"file": file} if graded_before else {"outline": ELL},
        model__potential=potential,
        time={"end": 5},
        output={"times": expected["time"]},
    )
    rows = np.isin(film["time"], expected["time"])
    for name in ("energy", "roughness"):
        np.testing.assert_allclose(film[name][rows], expected[name], rtol=3e-4)
    assert len(rows) < 1000


def test_without_grading_the_error_is_about_what_the_warning_says(caplog):
    film = series(**FILM, domain={"outline": ELL, "grade": False}, time={"end": 5})
    error = abs(film["roughness"][-1] / reference("ell", potential="slope")["roughness"][-1] - 1)
    told = float(caplog.text.partition("error of about ")[2].split()[0])
    assert "270° at (0, 0)" in caplog.text and told / 3 < error < 3 * told


def test_layers_follow_the_angle_and_the_degree():
    def depth(tip, degree):
        found = substrate(outline=[[-1, -1], [1, -1], [1, tip], [0, 0], [-1, tip]], degree=degree)
        return np.log2(found.largest / found.smallest)

    assert depth(0.2, 4) < 2 < depth(0.5, 4) < depth(3, 4) and depth(3, 2) < depth(3, 4) - 4
    hole = [[np.cos(a) / 2, np.sin(a) / 2] for a in np.arange(16) * pi / 8]
    assert not substrate(outline=[[[-1, -1], [1, -1], [1, 1], [-1, 1]], hole]).grading


def test_a_graded_mesh_is_not_graded_again(tmp_path):
    mesh = substrate(outline=ELL).mesh
    again = substrate(file=write(tmp_path / "a.vtu", mesh.points, mesh.cells))
    assert (again.cells, again.grading) == (len(mesh.cells), "")


def test_curved_cells_keep_their_curve(tmp_path):
    ring = annulus(1, 2, 0.5, 2)
    file = xdmf(tmp_path / "a.xdmf", without(ring, lambda x, y: (x > 1.6) & (abs(y) < 0.5)))
    plain, graded = substrate(file=file, grade=False), substrate(file=file)
    assert graded.cells > plain.cells and graded.order == 2
    assert graded.measure == pytest.approx(plain.measure, rel=1e-13)
    check_mesh(graded.mesh)


def test_corners_on_a_periodic_side_stay_matched(tmp_path):
    """The same holes, across the cell's side and inside it, from rounded coordinates."""
    films = []
    for shift in (5, 2):
        mesh = without(grid(), lambda x, y, shift=shift: ((x - shift) % 6 < 2) & (abs(y - 3) < 1))
        points = mesh.points + (mesh.points[:, :1] == 6) * [0, 1e-5] * (mesh.points[:, 1:] % 6 > 0)
        domain = {
            "file": write(tmp_path / "a.vtu", points, mesh.cells),
            "periodic": True,
            "degree": 3,
        }
        initial = {"expression": f"0.3*sin(pi*(x - {shift})/3 + 1)*cos(pi*y/3)"}
        run = simulation(domain=domain, initial=initial, time={"end": 0.1, "count": 10})
        run.start()
        films.append((run.space.unknowns, [state.roughness for state in run.states()][-1]))
    assert films[0] == pytest.approx(films[1], rel=1e-4)


def test_what_cannot_be_graded_is_warned_of(tmp_path, caplog):
    mesh = without(grid("quadrilateral"), lambda x, y: (x > 3) & (y > 3))
    assert not substrate(file=xdmf(tmp_path / "a.xdmf", mesh)).grading
    assert "only triangles can be graded. Expect a relative error of about" in caplog.text


def test_noise_is_no_steeper_in_the_tiny_cells():
    plain, graded = (
        first(domain={"outline": ELL, "grade": grade}, initial={"noise": 0.01})
        for grade in (False, True)
    )
    assert graded.max_slope < 1.2 * plain.max_slope and graded.energy < 1.2 * plain.energy
    assert graded.roughness == pytest.approx(plain.roughness, rel=0.05)


def test_ranks_grade_their_own_slices_alike(tmp_path):
    mesh = without(grid(), lambda x, y: (abs(x - 1) < 1) & (abs(y - 2.5) < 0.5))
    domain = {"file": xdmf(tmp_path / "a.xdmf", mesh), "periodic": ["y"], "degree": 2}
    changes = TIME | {"domain": domain, "solver": {"path": "direct"}}
    done = shared("run", case_file(tmp_path, **changes), "--out", tmp_path / "out")
    assert "graded: towards 2 re-entrant corner(s), the sharpest of 270°" in done.stderr
    assert_same(tmp_path / "out", result(tmp_path / "whole", **changes))


def test_check_tells_what_was_graded(tmp_path):
    text = cli("check", case_file(tmp_path, domain={"outline": ELL})).stdout
    assert "graded: towards 1 re-entrant corner(s), the sharpest of 270° at (0, 0)" in text
