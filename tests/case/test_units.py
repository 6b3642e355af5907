"""Quantities, the case's units, the selected slope and the user's parameters."""

import sys

import gdstk
import numpy as np
import pint
import pytest
from helpers import LATE, case, case_file, cli, execute, first, result, same_series, series

import femmbe
from femmbe import InputError
from femmbe.figures.plot import figures
from femmbe.native import library

NM = {"length": "nm", "time": "min"}


@pytest.mark.parametrize(
    ("key", "text", "number"),
    [
        ("model.epsilon2", "625e2 Å²", 625),
        ("model.mobility", "0.005 um^2/min^0.7", 5000),
        ("model.mobility", "1 nm**2 / s**alpha", 60**0.7),
        ("model.flux", "96 nm/h", 1.6),
        ("model.flux", "0.1nm s^-1", 6),
        ("model.source", "2 nm/h^(0.7)", 2 / 60**0.7),
        ("model.noise", "1 nm^4/s", 60),
        ("initial.noise", "2 Å", 0.2),
        ("initial.noise", "2 A\u030a", 0.2),
        ("initial.expression", "-3 pm", -0.003),
        ("domain.size", ["2*pi µm", 50], (2000 * np.pi, 50)),
        ("time.end", "1.5 h", 90),
        ("output.times", ["30 s", 0.7], (0.5, 0.7)),
        ("time.max_step", pint.Quantity(600, "ms"), 0.01),
        ("output.times", pint.Quantity([6, 12], "s"), (0.1, 0.2)),
    ],
    ids=str,
)
def test_a_quantity_becomes_a_number_in_the_cases_units(key, text, number):
    table, name = key.split(".")
    found = getattr(getattr(case(units=NM, **{f"{table}__{name}": text}), table), name)
    assert np.array(found, float) == pytest.approx(number, rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model__epsilon": "40 s"}, r"model.epsilon: needs the dimension length; '40 s' is time"),
        ({"model__mobility": "1 nm^2/s"}, r"model.mobility: .*length\^2/time\^0.7, since α = 0.7"),
        ({"model__flux": "1 nm"}, r"model.flux: needs the dimension length/time"),
        ({"model__noise": "1 nm^3/s"}, r"model.noise: needs the dimension length\^4/time"),
        ({"time__end": "3 kg"}, r"time.end: 'kg' is not made of lengths and times"),
        ({"time__end": "-3 s"}, r"time.end: must be"),
        ({"time__end": "3 s^9^9^9"}, r"time.end"),
        ({"time__end": "3 s" + " squared" * 7}, r"time.end"),
        ({"time__end": "3 " + "s) " * 19 + "!"}, r"time.end"),
        ({"time__tolerance": "3 s"}, r"time.tolerance"),
        ({"time__min_step": "2 min", "time__max_step": "3 s"}, r"min_step: is above"),
        ({"units__length": "s"}, r"units.length: must be a unit of length"),
        ({"units__time": "2 h"}, r"units.time: must be a unit alone"),
        ({"initial__file": "a.txt", "initial__height_scale": "2 nm"}, r"beside units.length"),
        ({"parameters": {"x": 1}}, r"parameters.x: expressions already use"),
        ({"parameters": {"kpz": 1}, "model__source": "kzp*s"}, r"model.source: .*'kzp'"),
    ],
    ids=str,
)
def test_a_wrong_dimension_or_name_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        case(units=NM, **changes)


def test_quantities_in_python_and_with_scales_or_no_units():
    tables = {"domain": femmbe.Domain(size="1 um"), "time": femmbe.Time(end="1 min")}
    tables["model"] = femmbe.Model(alpha=1, epsilon="40 nm", flux="1 nm/s")
    plain = femmbe.Case(**tables, initial=femmbe.Initial(noise=0))
    assert (plain.model.epsilon, plain.time.end) == (0.04, 60)
    assert plain.units == femmbe.Units(length="um", time="s")
    start = femmbe.Initial(file="a.txt", lateral_scale="200 nm", height_scale="10 nm")
    scaled = femmbe.Case(**tables, initial=start).model
    assert (scaled.epsilon, float(scaled.flux)) == (0.2, 0.1)
    with pytest.raises(InputError, match=r"initial.expression: unknown name 'a'"):
        femmbe.Case(**tables, initial=femmbe.Initial(expression="a*x"))


def test_pint_is_loaded_only_for_a_quantity(tmp_path):
    path = case_file(tmp_path, units=NM, model__flux="2*t", time__end="2*pi")
    code = f"import femmbe, sys; femmbe.read_case({str(path)!r}); assert 'pint' not in sys.modules"
    execute([sys.executable, "-c", code])


@pytest.mark.parametrize("slope", [1e-3, 0.08, 10])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"model__potential": "no-slope", "domain__cell": "triangle"},
        {"model__potential": "((px^2 - 1)^2 + (py^2 - 1)^2)/4"},
    ],
    ids=str,
)
def test_a_case_in_nanometres_gives_its_twins_film(slope, more):
    """Lengths are 25 nm, heights 25 m nm and times 8 min."""
    twin = series(**LATE | {"time__end": 1e6} | more)
    height = LATE["initial"]["expression"].replace("x", "x/25").replace("y", "y/25")
    changes = {
        "units": NM,
        "model": {"alpha": 0.4, "epsilon": "250 Å", "slope": slope, "mobility": 625 / 8**0.4},
        "domain__size": ["0.75 um", "600 nm"],
        "initial__expression": f"25*{slope}*({height})",
        "time__end": 8e6,
    }
    film = series(**LATE | changes | more)
    assert abs(len(film["time"]) - len(twin["time"])) <= 0.05 * len(twin["time"])
    for name, factor in (
        ("roughness", 25 * slope),
        ("energy", (25 * slope) ** 2),
        ("rms_slope", slope),
    ):
        assert film[name][-1] == pytest.approx(factor * twin[name][-1], rel=3e-3)


def test_parameters_stand_for_their_numbers_and_need_no_new_kernel():
    def named(value):
        changes = {"model__source": "lambda*s + B2*x", "model__potential": "(s - b2)^2/4"}
        changes |= {"model__flux": "λ*t", "initial__expression": "b2*cos(x)", "time__end": "b2/2"}
        return series(parameters={"lambda": value, "B2": 0.8, "λ": -2}, **changes)

    plain = {"model__source": "0.3*s + 0.8*x", "model__potential": "(s - 0.8)^2/4"}
    plain |= {"model__flux": "-2*t", "initial__expression": "0.8*cos(x)", "time__end": 0.4}
    same_series(named(0.3), series(**plain), 1e-10)
    built = library._build.cache_info().misses
    assert named(0.6)["mean_height"][-1] > named(0.3)["mean_height"][-1]
    assert library._build.cache_info().misses == built


def test_scans_and_layouts_are_converted(tmp_path):
    heights = np.cos(np.pi * (np.arange(24) + 0.5) / 12) * np.ones((12, 1))
    np.savetxt(tmp_path / "bare.txt", heights)
    start = {"file": tmp_path / "bare.txt", "size": ["2 um", "1 um"], "height_unit": "Å"}
    state = first(units=NM, model__epsilon=50, domain={}, initial=start)
    assert np.ptp(state.points[0]) == pytest.approx(2000)
    assert state.roughness == pytest.approx(0.1 / 2**0.5, rel=1e-3)
    (layout := gdstk.Library()).new_cell("top").add(gdstk.rectangle((0, 0), (0.4, 0.2)))
    layout.write_gds(tmp_path / "a.gds")
    state = first(units=NM, model__epsilon=50, domain={"file": tmp_path / "a.gds"})
    assert np.ptp(state.points, axis=1) == pytest.approx([400, 200, 0])


def test_commands_take_quantities_and_show_the_units(tmp_path):
    path = case_file(tmp_path, units=NM, parameters={"a": 1}, model__flux="a", time__end="6 s")
    assert "units: lengths in nm, heights in nm, times in min" in cli("check", path).stdout
    varied = ["--vary", "model.epsilon=3 Å,0.4 nm", "parameters.a=2"]
    cli("sweep", path, "--out", tmp_path / "s", "--set", "time.end=12 s", *varied)
    folder = next(tmp_path.glob("s/epsilon=3*"))
    cli("resume", folder, "--set", "time.end=0.01 h")
    film = femmbe.load(folder)
    assert film.case["model"]["epsilon"] == 0.3 and film.summary["time"] == 0.6
    assert np.ptp(film.series["mean_height"]) == pytest.approx(1.2)
    assert film.summary["units"] == NM | {"height": "nm"}
    assert {"x (nm)", "t (min)", "roughness W (nm)", "k (nm⁻¹)"} <= axis_labels(film)


def test_a_case_with_scales_shows_them(tmp_path):
    header = "Width: 2 um\nHeight: 2 um\nValue units: nm"
    np.savetxt(tmp_path / "a.txt", np.cos(np.arange(144)).reshape(12, 12), header=header)
    start = {"file": tmp_path / "a.txt", "lateral_scale": "200 nm", "height_scale": "10 nm"}
    film = result(tmp_path / "out", initial=start, domain={}, time__end=0.01)
    assert film.summary["units"] == {"length": "200 nm", "height": "10 nm"}
    assert {"x (200 nm)", "roughness W (10 nm)", "|∇φ| (0.05)"} <= axis_labels(film)


def axis_labels(film):
    panels = [axes for _, figure in figures([film]) for axes in figure.axes]
    return {text for axes in panels for text in (axes.get_xlabel(), axes.get_ylabel())}
