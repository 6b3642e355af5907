"""The solver against the reference values, the two peers and the paper's tables."""

import csv
from itertools import chain

from mpi4py import MPI

import dolfinx
import fourier
import numpy as np
import plain_dolfinx
import pytest
from helpers import ROOT, cli, reference, series, series_of

import femmbe
from femmbe.paper import benchmark, tables

PLAIN = {"relax": False, "extrapolation": "linear", "beta": 4, "c0": 1}
POTENTIALS = ["slope", "no-slope"]


def errors(name, demo, changes, **wanted):
    table = reference(name, **wanted)
    changes |= {f"model.{key}": value for key, value in wanted.items()}
    changes |= {"output.times": table["time"], "time.end": table["time"][-1]}
    film = series_of(femmbe.read_case(ROOT / f"demos/{demo}.toml", changes))
    rows = np.isin(film["time"], table["time"])
    energy = (film["energy"][rows] - table["energy"]) / np.maximum(abs(table["energy"]), 1)
    return abs(energy).max(), abs(film["roughness"][rows] / table["roughness"] - 1).max()


@pytest.mark.parametrize("potential", POTENTIALS)
def test_example_4_3_matches_and_converges(potential):
    assert max(errors("benchmark", "benchmark", {}, potential=potential)) < 3e-3
    finer = {"domain.cells": 16, "domain.degree": 6, "time.tolerance": 1e-5}
    # The reference's smallest roughness has four digits.
    assert max(errors("benchmark", "benchmark", finer, potential=potential)) < 3.5e-4


@pytest.mark.parametrize(
    ("potential", "alpha"), [("slope", 0.4), ("slope", 0.7), ("no-slope", 0.7)]
)
@pytest.mark.slow
def test_example_4_4_has_the_references_statistics(potential, alpha):
    assert max(errors("coarsening", "coarsening", {}, potential=potential, alpha=alpha)) < 0.1


@pytest.mark.parametrize("potential", POTENTIALS)
def test_algorithm_1_takes_the_fourier_peers_steps(potential):
    x, y = fourier.grid(48)
    height = 0.3 * np.cos(x + 0.4) * np.cos(2 * y) + 0.2 * np.sin(2 * x + y)
    peer = fourier.Film(
        height, slope=potential == "slope", alpha=0.7, eps2=0.1, t_min=1e-9, t_max=2
    )
    steps = chain(peer.march(0.01 * (np.arange(31) / 30) ** 3), peer.adapt(0.6, 1e-3, 0.1, 1e-3))
    expected = np.array([(t, peer.energy(), peer.roughness()) for t in steps])[:-1]
    film = series(
        model__potential=potential,
        domain={"size": ["2*pi"] * 2, "cells": 16, "degree": 6, "periodic": True},
        time={"end": 0.6, "mesh": "algorithm1", "tolerance": 1e-3, "min_step": 1e-3},
        scheme=PLAIN,
    )
    computed = np.column_stack([film["time"], film["energy"], film["roughness"]])[1:-1]
    np.testing.assert_allclose(computed, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("potential", POTENTIALS)
def test_own_mesh_matches_plain_dolfinx(potential):
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [3, 2]], [9, 6])
    times = 0.2 * np.linspace(0, 1, 16) ** 3

    def height(x):
        return 0.3 * np.cos(np.pi * x[0] / 3) * np.cos(np.pi * x[1])

    # At degree 1 the gradient is constant in each cell, so that both quadratures are exact.
    peer = plain_dolfinx.Film(
        mesh, height, slope=potential == "slope", alpha=0.7, eps2=0.1, t_min=1e-6, t_max=1, degree=1
    )
    for tau in np.diff(times):
        peer.step(tau)
    film = series(
        model__potential=potential,
        domain={"mesh": mesh, "degree": 1},
        initial={"expression": height},
        time={"end": 0.2, "points": times},
        scheme=PLAIN | {"history": "full"},
    )
    assert (film["energy"][-1], film["roughness"][-1]) == pytest.approx(
        peer.energy_and_roughness(), rel=1e-7
    )


@pytest.mark.parametrize("name", ["table1", "table2"])
def test_tables_1_and_2_agree_to_three_digits(name, tmp_path):
    cli("paper", name, "--out", tmp_path, ranks=1 + (name == "table2"))
    rows = list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
    assert len(rows) == 12
    assert list(rows[0])[:5] == ["alpha", "steps", "error", "order", "paper"]
    for row in rows:
        assert float(f"{float(row['error']):.2e}") == float(row["paper"])


@pytest.mark.parametrize(
    ("name", "factor"), [("table3", 2), ("table4", 2), ("table5", 1.15), ("table6", 1.15)]
)
@pytest.mark.slow
def test_tables_3_to_6_have_the_papers_orders_and_sizes(name, factor):
    for row in tables.table(name, full=False):
        assert 1 / factor < row["error"] / row["paper"] < factor
        assert row["order"] is None or row["order"] == pytest.approx(
            row["expected_order"], abs=0.15
        )


def test_the_initial_singularity_has_the_exponent_alpha_minus_one(tmp_path):
    rows = benchmark.singularity(tmp_path, full=False)
    assert [row["exponent"] for row in rows] == pytest.approx([-0.6] * 3, abs=0.02)
    assert (tmp_path / "singularity.png").exists()


def paper_rows(item, folder, figures):
    cli("paper", item, "--out", folder)
    assert len(list(folder.rglob("*.png"))) == figures
    return list(csv.DictReader((folder / f"{item}.csv").read_text().splitlines()))


@pytest.mark.slow
def test_the_papers_time_meshes(tmp_path):
    for row in paper_rows("adaptive", tmp_path, 3):
        exact = reference("benchmark", potential=row["potential"])["roughness"][-1]
        error = abs(float(row["roughness_at_30"]) / exact - 1)
        assert error > 0.01 if row["mesh"] == "uniform" else error < 0.01
        assert row["mesh"] != "algorithm1" or 0.6 < int(row["steps"]) / int(row["paper"]) < 1


@pytest.mark.slow
def test_the_papers_three_orders_reach_one_steady_state(tmp_path):
    energies = [float(row["energy_at_100"]) for row in paper_rows("orders", tmp_path, 2)]
    assert energies == pytest.approx([4.587] * 3 + [-13.98] * 3, rel=0.05)


@pytest.mark.slow
def test_the_papers_coarsening_exponents(tmp_path):
    """1/4 is 25% short of 1/3. On this window the true exponents are up to 7% short of theirs."""
    rows = [row for row in paper_rows("coarsening", tmp_path, 6) if row["paper"]]
    assert len(rows) == 9
    for row in rows:
        assert float(row["exponent"]) == pytest.approx(float(row["paper"]), rel=0.12)
