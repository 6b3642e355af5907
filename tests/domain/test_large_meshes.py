"""Meshes and frames that the ranks share give what one rank gives."""

import numpy as np
import pytest
from helpers import DISK, case_file, result
from sample_meshes import TIME, assert_same, shared, write, xdmf

import femmbe
from femmbe.domain.box import Box
from femmbe.domain.shapes import annulus


def square(count=6, cell="triangle"):
    return Box((0, 0), (3, 3), (count, count), (False, False), cell).mesh()


@pytest.mark.parametrize(
    ("mesh", "domain"),
    [
        (annulus(1, 2, 0.5, 2), {"refine": 1, "degree": 2}),
        (square(cell="quadrilateral"), {"periodic": True, "scale": 2}),
        (Box((0,) * 3, (2,) * 3, (3,) * 3, (False,) * 3, "tetrahedron").mesh(), {"degree": 2}),
        (square(1), {"refine": 2}),  # fewer cells than ranks
        (None, {"size": [3, 3], "cells": 5, "cell": "triangle", "periodic": ["y"]}),
        (None, {"size": [7, 6], "cells": [67, 59], "periodic": ["x"]}),
    ],
    ids=["curved ring", "periodic", "tetrahedra", "two cells", "box", "tensor"],
)
@pytest.mark.slow
def test_reading_refining_and_writing_in_parallel(mesh, domain, tmp_path):
    if mesh:
        domain = domain | {"file": xdmf(tmp_path / "mesh.xdmf", mesh)}
    changes = TIME | {
        "domain": domain,
        "solver": {"path": "auto" if "cell" not in domain and not mesh else "direct"},
    }
    done = shared("run", case_file(tmp_path, **changes), "--out", tmp_path / "out")
    assert "rank 0 reads" not in done.stderr
    assert len(list(tmp_path.glob("out/checkpoints/000000/mesh*"))) == (3 if mesh else 0)
    assert_same(tmp_path / "out", result(tmp_path / "whole", **changes))


@pytest.mark.slow
def test_slices_resume_on_any_ranks_and_to_the_bit_on_the_same(tmp_path):
    changes = {
        "domain": DISK,
        "solver": {"path": "direct"},
        "output": {"times": [0.01, 0.02, 0.03]},
    }
    path = case_file(tmp_path, **changes, time={"end": 0.02, "step": 0.01})
    shared("run", path, "--out", tmp_path / "whole")
    shared("run", path, "--out", tmp_path / "parts", "--set", "time.end=0.01")
    shared("resume", tmp_path / "parts", "--set", "time.end=0.02")
    assert len({(tmp_path / name / "series.csv").read_text() for name in ("whole", "parts")}) == 1
    shared("resume", tmp_path / "parts", "--set", "time.end=0.03", ranks=2)
    femmbe.resume(tmp_path / "parts", {"time.end": 0.04}, progress=False)
    expected = result(tmp_path / "one", **changes, time={"end": 0.04, "step": 0.01})
    assert_same(tmp_path / "parts", expected)


def faulty(fault):
    mesh = square()
    points, cells, last = mesh.points.tolist(), mesh.cells.tolist(), len(mesh.points)
    a, b, c = cells[30]
    if fault == "hanging node":
        points.append(np.mean([points[a], points[b]], axis=0))
        cells[30:31] = [[a, last, c], [last, b, c]]
    elif fault == "3 cells share":
        points.append([9, 8])
        cells.append([a, b, last])
    elif fault == "cell 73, at":
        points += [[4, 4], [5, 5]]
        cells.append([last - 1, last, last + 1])
    elif fault == "names a node":
        cells[-1][0] = last
    elif fault == "not finite":
        points[-1][0] = np.nan
    elif fault == "3 separate pieces":
        points = np.vstack([mesh.points + 4 * k for k in range(3)])
        cells = np.random.default_rng(0).permutation(
            [*np.vstack([mesh.cells + last * k for k in range(3)])]
        )
    elif fault == "towards 4 re-entrant corner(s)":
        del cells[28:30]
    return points, cells


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        *(
            (f, 2)
            for f in ("hanging node", "3 cells share", "cell 73, at", "names a node", "not finite")
        ),
        ("3 separate pieces", 0),
        ("towards 4 re-entrant corner(s)", 0),
    ],
)
@pytest.mark.slow
def test_faults_are_found_across_ranks_and_told_once(fault, status, tmp_path):
    file = write(tmp_path / "mesh.xdmf", *faulty(fault))
    done = shared("check", case_file(tmp_path, domain={"file": file}), check=False)
    assert done.returncode == status and (done.stdout + done.stderr).count(fault) == 1
    assert "mesh.xdmf" in done.stderr or "corner" in fault


def test_a_missing_data_file_is_named(tmp_path):
    path = case_file(tmp_path, domain={"file": xdmf(tmp_path / "mesh.xdmf", square())})
    (tmp_path / "mesh.h5").unlink()
    done = shared("check", path, check=False)
    assert done.returncode == 2 and done.stderr.count("error:") == 1 and "mesh.h5" in done.stderr
