"""Other people's files, from a folder beside the checkout. They are not ours to include."""

import csv

import pytest
from helpers import SAMPLES, case_file, cli, refusal, same_series

import femmbe
from femmbe.base import units

INDEX = SAMPLES / "index.csv"
ROWS = list(csv.DictReader(INDEX.read_text().splitlines())) if INDEX.exists() else []


def in_metres(text):
    amount, unit = units.quantity(text)
    return amount * (units.metres(unit) or 1)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_each_sample_runs_or_is_refused_as_its_row_says(row, tmp_path):
    file = str(SAMPLES / row["file"])
    is_mesh = row["file"].startswith("meshes")
    domain = {"file": file, "degree": 2, "periodic": "eriodic" in row["note"]} if is_mesh else {}
    initial = {"noise": 1e-3} if is_mesh else {"file": file}
    path = case_file(
        tmp_path, domain=domain, initial=initial, time={"end": 1e-6, "tolerance": 1e-2}
    )
    if row["expect"] == "refused":
        assert all(
            "hanging node at" in refusal("run", path, "--out", tmp_path / "x", ranks=n)
            for n in (1, 2)
        )
        return
    for ranks in (1, 2):
        cli("run", path, "--out", tmp_path / str(ranks), ranks=ranks)
    one, two = femmbe.load(tmp_path / "1"), femmbe.load(tmp_path / "2")
    same_series(one.series, two.series, 1e-8)
    if is_mesh:
        assert one.summary["cells"] == int(row["size"])
        assert one.summary["measure"] == pytest.approx(float(row["measure"]), rel=1e-9)
        return
    scan = one.summary["scan"]
    assert scan["pixels"] == [int(count) for count in row["size"].split(" x ")]
    assert in_metres(scan["rms"]) == pytest.approx(in_metres(row["rms"]), rel=1e-6, abs=0)
    if row["measure"]:
        width, height = row["measure"].split(" x ")
        width += "" if " " in width else " " + height.partition(" ")[2]
        assert [*map(in_metres, scan["size"])] == pytest.approx(
            [in_metres(width), in_metres(height)], abs=0, rel=1e-6
        )


@pytest.mark.skipif(not ROWS, reason="the samples are absent")
def test_a_bruker_channel_is_chosen_by_name():
    from femmbe.heights.relief import read_relief

    path = SAMPLES / "heights/di-3.di"
    relief = read_relief(path, femmbe.Initial(file=path, channel="Height"))
    assert in_metres(relief.facts["rms"]) == pytest.approx(264.0029e-9, rel=1e-6, abs=0)
