"""Files with known values: ours, and other people's from a folder beside the checkout."""

import json
import sys

import pytest
from helpers import ROOT, SAMPLES, execute, launcher
from start_samples import rows

import femmbe
from femmbe.base import units

MADE = ROOT / "tests/data/made"


def started(folder):
    """Each row with what became of it on one rank and on two, which must agree."""
    line = [sys.executable, ROOT / "tests/support/start_samples.py", folder]
    outcomes = (json.loads(execute([*launcher(n), *line]).stdout) for n in (1, 2))
    for row, one, two in zip(rows(folder), *outcomes, strict=True):
        assert one.get("error") == two.get("error"), row
        assert one.get("roughness", 0) == pytest.approx(two.get("roughness", 0), rel=1e-8), row
        yield row, one


def in_metres(text):
    amount, unit = units.quantity(text)
    return amount * (units.metres(unit) or 1)


@pytest.mark.slow
def test_each_of_our_files_is_read_or_refused_as_its_row_says():
    for row, found in started(MADE):
        verdict, _, word = row["expect"].partition(": ")
        if "libGL" in found.get("error", ""):  # Gmsh's system libraries are absent
            continue
        if "error" in found or verdict == "refused":
            assert "refused" in verdict and word in found["error"], row
        elif not row["measure"]:
            assert word in found["said"], row
        else:
            assert found["measure"] == pytest.approx(float(row["measure"]), rel=1e-6), row
            assert ("separate pieces" in found["said"]) == ("apart" in row["note"]), row
        if row["rms"] and "error" not in found:
            assert found["roughness"][0] == pytest.approx(float(row["rms"]), rel=0.01), row
            peak = [0.85, 0.65 * ("profile" not in row["note"])]
            assert found["peak"] == pytest.approx(peak, abs=0.04), row


@pytest.mark.slow
def test_files_as_real_tools_export_them_are_read_or_named():
    for row, found in started(ROOT / "tests/data/more"):
        verdict, _, word = row["expect"].partition(": ")
        word = row["file"] if word == "FILE" else word
        if "error" in found or verdict == "refused":
            assert verdict in ("refused", "runs or refused", "runs or says"), (row, found)
            assert word in found["error"], row
            is_cut = "cut short" in row["note"]
            assert ("truncated" in found["error"]) == is_cut and "damaged" not in found["error"]
        elif not row["measure"] or "scar" in row["note"]:
            assert word in found["said"], row
        else:
            for name, value in (("measure", found["measure"]), ("rms", found["roughness"][0])):
                if row[name]:
                    assert value == pytest.approx(float(row[name]), rel=float(row["within"])), row
            assert verdict != "runs in" or found["cells"] <= int(word), row


@pytest.mark.skipif(not rows(SAMPLES), reason="the samples are absent")
@pytest.mark.slow
def test_each_of_other_peoples_files_is_read_or_refused_as_its_row_says():
    for row, found in started(SAMPLES):
        if row["expect"] == "refused":
            assert "hanging node at" in found["error"], row
        elif not (scan := found["scan"]):
            assert found["cells"] == int(row["size"]), row
            assert found["measure"] == pytest.approx(float(row["measure"]), rel=1e-9), row
        else:
            assert scan["pixels"] == [int(count) for count in row["size"].split(" x ")], row
            assert in_metres(scan["rms"]) == pytest.approx(in_metres(row["rms"]), rel=1e-6, abs=0)
            if row["measure"]:
                width, height = row["measure"].split(" x ")
                width += "" if " " in width else " " + height.partition(" ")[2]
                expected = [in_metres(width), in_metres(height)]
                assert [*map(in_metres, scan["size"])] == pytest.approx(expected, abs=0, rel=1e-6)


@pytest.mark.skipif(not rows(SAMPLES), reason="the samples are absent")
def test_a_bruker_channel_is_chosen_by_name():
    from femmbe.heights.relief import read_relief

    path = SAMPLES / "heights/di-3.di"
    relief = read_relief(path, femmbe.Initial(file=path, channel="Height"))
    assert in_metres(relief.facts["rms"]) == pytest.approx(264.0029e-9, rel=1e-6, abs=0)
