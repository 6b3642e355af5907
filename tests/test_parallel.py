import sys

import numpy as np
import pytest
from helpers import DISK, ROOT, case_file, cli, execute, launcher, refusal, same_series

import femmbe

CASES = {
    "small box": {"domain__periodic": True},
    "large box": {
        "domain": {"size": [7, 6], "cells": [47, 41], "periodic": ["x"]},
        "initial__noise": 1e-3,
    },
    "large cube": {"domain": {"size": [3, 3, 3], "cells": [2, 17, 14], "periodic": ["y"]}},
    "periodic triangles": {"domain__periodic": True, "domain__cell": "triangle"},
    "periodic tetrahedra": {
        "domain": {
            "size": [3, 3, 3],
            "cells": 3,
            "degree": 3,
            "cell": "tetrahedron",
            "periodic": True,
        }
    },
    "noisy disk with a source": {
        "domain": DISK,
        "initial__noise": 0.01,
        "model__source": "x*t + 1",
    },
    "multigrid": {"domain__periodic": ["y"], "solver": {"path": "multigrid"}, "time__count": 2},
    "one cell": {"domain__cells": 1, "domain__periodic": ["x"], "solver": {"path": "direct"}},
    "two cells, multigrid": {
        "domain__cells": 1,
        "domain__cell": "triangle",
        "solver": {"path": "multigrid"},
        "time__count": 2,
    },
}


@pytest.mark.parametrize("name", CASES)
def test_one_two_and_three_ranks_agree(name, tmp_path):
    path = case_file(tmp_path, **{"time": {"end": 0.05, "count": 12, "grading": 3}} | CASES[name])
    results = []
    for ranks in (1, 2, 3):
        cli("run", path, "--out", tmp_path / str(ranks), ranks=ranks)
        results.append(femmbe.load(tmp_path / str(ranks)))
        assert results[-1].summary["ranks"] == (1 if name == "small box" else ranks)
    for other in results[1:]:
        same_series(other.series, results[0].series, 1e-8)
        a, b = other.frames[-1], results[0].frames[-1]
        assert (a.cell_connectivity == b.cell_connectivity).all()
        np.testing.assert_allclose(a["phi"], b["phi"], atol=1e-8)


def test_adaptive_steps_agree_across_ranks(tmp_path):
    path = case_file(tmp_path, domain=DISK, time__tolerance=1e-2)
    for ranks in (1, 2, 3):
        cli("run", path, "--out", tmp_path / str(ranks), ranks=ranks)
        same_series(
            femmbe.load(tmp_path / str(ranks)).series, femmbe.load(tmp_path / "1").series, 1e-10
        )


def test_a_users_mesh_gives_the_same_film_on_two_ranks():
    outputs = [
        execute([*launcher(n), sys.executable, ROOT / "demos/own_mesh.py"]).stdout for n in (1, 2)
    ]
    assert outputs[0] == outputs[1] and outputs[0].count("roughness") == 5


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model__alpah": 1}, "did you mean 'alpha'"),
        ({"domain": {"file": "absent.msh"}}, "absent.msh: no such file"),
        ({"domain": DISK, "model__source": "sqrt(1.9 - x - t)"}, "model.source: is nan"),
    ],
)
def test_a_fault_ends_all_ranks_with_one_message(changes, words, tmp_path):
    assert words in refusal(
        "run", case_file(tmp_path, **changes), "--out", tmp_path / "out", ranks=3
    )


def test_an_exception_in_a_users_loop_on_one_rank_ends_all(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import femmbe\nfrom mpi4py import MPI\n"
        f"case = femmbe.read_case({str(case_file(tmp_path, domain=DISK))!r})\n"
        "for state in femmbe.simulate(case):\n"
        "    1 / (1 - MPI.COMM_WORLD.rank)\n"
    )
    done = execute([*launcher(2), sys.executable, script], check=False)
    assert done.returncode != 0 and done.stderr.count("ZeroDivisionError") == 1


def test_ranks_use_one_blas_thread(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    code = (
        "import femmbe, threadpoolctl; "
        f"femmbe.simulate(femmbe.read_case({str(case_file(tmp_path))!r})); "
        "import scipy.linalg; print(max(p['num_threads'] for p in threadpoolctl.threadpool_info()))"
    )
    assert execute([*launcher(2), sys.executable, "-c", code]).stdout.replace("\n", "") == "11"
