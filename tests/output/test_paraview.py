"""The frames, as VTK and ParaView itself read them."""

import json
import os
import shutil

from mpi4py import MPI

import numpy as np
import pytest
from helpers import DISK, ROOT, case_file, cli, execute, result

from femmbe.domain.cells import DIMENSION
from femmbe.output.paraview import FrameWriter


@pytest.mark.parametrize("degree", [1, 2, 3, 6])
@pytest.mark.parametrize(
    ("cell", "path"), [*((cell, "auto") for cell in DIMENSION), ("hexahedron", "direct")]
)
@pytest.mark.slow
def test_vtk_evaluates_each_cell_to_the_polynomial_that_was_written(tmp_path, cell, path, degree):
    from vtkmodules.vtkCommonCore import reference

    def height(x):
        return 2 + (0.3 * x[0] - 0.2 * x[1] + 0.1 * x[2]) ** degree + x[0] / 7

    domain = {
        "size": [1, 2, 3][: DIMENSION[cell]],
        "cells": 1 + (degree < 6),
        "cell": cell,
        "degree": degree,
    }
    changes = {
        "initial": {"expression": height},
        "time": {"end": 1e-3, "count": 1},
        "solver": {"path": path},
    }
    frame = result(tmp_path, domain=domain, **changes).frames[0]
    for index in range(frame.n_cells):
        piece, place = frame.GetCell(index), [0.0] * 3
        weights = [0.0] * piece.GetNumberOfPoints()
        piece.EvaluateLocation(reference(0), [0.21, 0.32, 0.13], place, weights)
        nodes = [piece.GetPointId(i) for i in range(len(weights))]
        assert "Lagrange" in piece.GetClassName()
        assert np.dot(weights, frame["phi"][nodes]) == pytest.approx(height(place), abs=1e-11)


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is absent")
@pytest.mark.slow
def test_paraview_opens_one_series_without_seams(tmp_path):
    square = {"size": [3, 2], "cells": 4, "cell": "triangle", "periodic": True}
    runs = [
        (DISK, 4 * np.pi, 4 * np.pi),
        (square, 6, 10),
        ({"size": [3, 2], "cells": 62, "periodic": True}, 6, 10),
    ]
    folders, expected = [], []
    for domain, area, rim in runs:
        path = case_file(
            tmp_path, domain=domain, time={"end": 0.3, "count": 7}, output__times=[1e-3, 0.1]
        )
        for ranks in (1, 2):
            folders.append(tmp_path / f"run {len(folders)}")
            cli("run", path, "--out", folders[-1], ranks=ranks)
            expected.append((area, rim))
    FrameWriter(MPI.COMM_SELF, tmp_path / "just begun", [])
    paths = [folder / "film.pvd" for folder in (*folders, tmp_path / "just begun")]
    environment = os.environ | {"PATH": os.defpath}  # ParaView must find its own Python
    done = execute(
        [shutil.which("pvpython"), ROOT / "tests/data/ask_paraview.py", *paths], env=environment
    )
    *facts, empty = json.loads(done.stdout.splitlines()[-1])
    assert empty["times"] == [] and "ERR" not in done.stderr
    for seen, (area, rim) in zip(facts, expected, strict=True):
        assert seen["times"] == [0, 1e-3, 0.1, 0.3] and sorted(seen["fields"]) == [
            "laplacian",
            "phi",
        ]
        assert (seen["area"], seen["rim"]) == pytest.approx((area, rim), rel=2e-3)
    np.testing.assert_allclose(
        [f["range"] for f in facts[::2]], [f["range"] for f in facts[1::2]], atol=1e-9
    )
