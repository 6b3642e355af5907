"""Quantities, the case's units, the selected slope and the user's parameters."""

import sys
from dataclasses import replace

import gdstk
import numpy as np
import pint
import pytest
from helpers import LATE, ROOT, case, case_file, cli, execute, first, result, same_series, series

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
    """Lengths are 25 nm, heights 25 m nm and times 8 min. The end is well after a collapse."""
    twin = series(**LATE | {"time__end": 3e6} | more)
    height = LATE["initial"]["expression"].replace("x", "x/25").replace("y", "y/25")
    changes = {
        "units": NM,
        "model": {"alpha": 0.4, "epsilon": "250 Å", "slope": slope, "mobility": 625 / 8**0.4},
        "domain__size": ["0.75 um", "600 nm"],
        "initial__expression": f"25*{slope}*({height})",
        "time__end": 2.4e7,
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


GROWER = {"units": NM | {"monolayer": "2 Å"}, "model__flux": "0.5 ML/s"}


@pytest.mark.parametrize(
    ("key", "text", "number"),
    [
        ("initial.noise", "0.5 monolayers", 0.1),
        ("model.noise", "1 ML nm^3/min", 0.2),
        ("model.slope", "45 deg", 1),
        ("model.slope", "30°", 3**-0.5),
        ("model.slope", "2 ML/nm", 0.4),
        ("model.slope", pint.Quantity(60, "degree"), 3**0.5),
        ("time.end", "60 ML", 2),
        ("output.times", ["3 nm", "1 min"], (0.5, 1)),
    ],
    ids=str,
)
def test_monolayers_angles_and_thicknesses(key, text, number):
    table, name = key.split(".")
    found = case(**GROWER, **{f"{table}__{name}": text})
    assert getattr(getattr(found, table), name) == pytest.approx(number)


def test_a_rate_in_monolayers_needs_their_height(tmp_path):
    path = ROOT / "tests/data/measured/monolayer_rate.toml"
    with pytest.raises(InputError, match=r"parameters.rate: .*units.monolayer"):
        femmbe.read_case(path)
    femmbe.run(femmbe.read_case(path, {"units.monolayer": "2 Å"}), tmp_path, progress=False)
    film = femmbe.load(tmp_path)
    assert np.ptp(film.series["mean_height"]) == pytest.approx(0.1)
    time, *_, thickness, _, _ = dict(figures([film], None))["curves"].axes
    assert thickness.get_xlabel() == "thickness (ML)"
    assert thickness.get_xlim() == pytest.approx(np.multiply(time.get_xlim(), 0.5))


@pytest.mark.timeout(30)
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time__end": "2 a"}, "would be a year"),
        ({"time__end": "2 h", "parameters": {"H": 3}}, "'h' is both a unit and a parameter"),
        ({"parameters": {"a": 3, "b": "2 a"}}, "parameters.b: .*'a' is both"),
        ({"model__source": "2 a", "parameters": {"a": 3}}, "'a' is both"),
        ({"parameters": {"rate": "0.5 ml/s"}}, "'milliliter'"),
        ({"parameters": {"size": "2 Mm"}}, "'megameter'"),
        ({"parameters": {"speed": "2 c"}}, "'speed_of_light'"),
        ({"parameters": {"area": "2 b"}}, "'barn'"),
        ({"time__end": "3 min^999999999"}, "power past the limit"),
        ({"time__end": "3 (1/min)^-99999999"}, "time.end"),
        ({"model__slope": "95 deg"}, "between 0° and 90°"),
        ({"model__slope": "5 nm"}, "needs the dimension a plain number"),
        ({"time__end": "30 m"}, "needs the dimension time;"),
        ({"time__end": "3 nm", "model__flux": "t"}, "or a steady model.flux"),
        ({"units": {"monolayer": 2}}, "with its unit"),
        ({"initial__noise": "2,5 nm"}, "write decimals with a point"),
        ({"output__times": "1,2,3"}, r"in brackets, as \[1, 2, 3\]"),
        ({"model__flux": "q*x"}, "choose from x, y, z, t, pi, e"),
    ],
    ids=str,
)
def test_what_makes_no_sense_for_a_film_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        case(**GROWER | changes)


def test_a_unit_beside_a_parameter_of_its_name_stays_a_unit():
    assert case(units=NM, parameters={"h": 3}, model__flux="96 nm/h").model.flux == "1.6"


def test_an_expression_in_python_is_told_its_own_variables():
    model = femmbe.Model(alpha=1, epsilon=1, source="q*s")
    with pytest.raises(InputError, match="choose from x, y, z, t, phi, s, px"):
        replace(case(), model=model)
    assert femmbe.Model(alpha=1, potential="s").potential == "s"


def test_a_sweeps_table_has_one_unit_in_a_column(tmp_path):
    path = case_file(tmp_path, units=NM, time={"end": 0.01, "count": 2})
    cli("sweep", path, "--vary", "model.epsilon=0.5,4 Å,3e-4 um", "--out", tmp_path / "out")
    lines = (tmp_path / "out/sweep.csv").read_text().splitlines()
    assert [line.split(",")[1] for line in lines] == ["model.epsilon", "0.5", "0.4", "0.3"]
