"""Drawings as CAD and layout programs export them, against areas that are known."""

import re
from math import pi

import gdstk
import numpy as np
import pytest
import shapely
from helpers import case_file, cli
from PIL import Image
from sample_drawings import drawing, layout, mask, substrate

from femmbe import InputError
from femmbe.domain.drawings.dxf import read_dxf
from femmbe.domain.drawings.layout import read_layout

PLATE = [(0, 0), (10, 0), (10, 6), (0, 6)]
HOLE = [(2, 2), (4, 2), (4, 4), (2, 4)]
DRAWN = []


def covers(area, words=None, within=1e-4):
    """The film of what the function draws, and a word of its warnings. Arcs are still polygons."""
    return lambda draw: DRAWN.append(pytest.param(draw, area, words, within, id=draw.__name__))


def sides(space, points, closed=True, **style):
    for a, b in zip(points, [*points[1:], *points[:1] * closed], strict=False):
        space.add_line(a, b, style)


def plate(space):
    space.add_lwpolyline(PLATE, close=True)


@covers(60 - 8 * 4)
def wide_frame(space):
    space.add_polyline2d(
        [(0.5, 0.5), (9.5, 0.5), (9.5, 5.5), (0.5, 5.5)],
        close=True,
        dxfattribs={"default_start_width": 1, "default_end_width": 1},
    )


@covers(8 + 2 * pi)
def wide_bend(space):
    points = [(0, 0, 0), (4, 0, 1), (4, 4, 0), (0, 4, 0)]
    space.add_lwpolyline(points, "xyb", dxfattribs={"const_width": 1})


@covers(8)
def taper(space):
    space.add_lwpolyline([(0, 0, 1, 3), (4, 0, 0, 0)], "xyse")


@covers(60 - pi, "hidden layer 'Off'.*invisible CIRCLE.*INSERT on the hidden layer 'Cold'")
def hidden_things(space):
    plate(space)
    space.doc.layers.add("Off").off()
    space.doc.layers.add("Cold").freeze()
    block = space.doc.blocks.new("B")
    block.add_circle((0, 0), 2)
    block.add_circle((0, 0), 1, {"layer": "Shown"})
    space.add_blockref("B", (3, 3), {"layer": "Off"})
    space.add_circle((8, 3), 1, {"invisible": 1})
    space.add_blockref("B", (7, 3), {"layer": "Cold"})


@covers(60 - 6 * pi / 4)
def mirrored_and_stretched_blocks(space):
    plate(space)
    inner, outer = (space.doc.blocks.new(name, (1, 1)) for name in "AB")
    inner.add_lwpolyline([(0.5, 1, 1), (1.5, 1, 1)], "xyb", close=True)
    outer.add_blockref("A", (1, 1), {"xscale": 2, "rotation": 30})
    space.add_blockref("B", (-3, 3), {"yscale": 3, "extrusion": (0, 0, -1)})


@covers(4 + pi - 1)
def hatch_of_edges(space):
    hatch = space.add_hatch()
    edges = hatch.paths.add_edge_path()
    edges.add_line((0, 0), (0, 2))
    edges.add_line((0, 2), (-2, 2))
    edges.add_arc((-2, 1), 1, 90, 270)
    edges.add_line((-2, 0), (0, 0))
    hatch.paths.add_polyline_path([(-2, 0.5), (-1, 0.5), (-1, 1.5), (-2, 1.5)], flags=16)
    half = space.add_hatch().paths.add_edge_path()
    half.add_ellipse((0, 1), (0, -1), 1, 0, 180, ccw=False)
    half.add_line((0, 0), (0, 2))


@covers(56)
def hatch_with_its_outline(space):
    hatch = space.add_hatch()
    for loop, flags in ((PLATE, 1), (HOLE, 16)):
        sides(space, loop)
        hatch.paths.add_polyline_path(loop, flags=flags)


@covers(56, "stays a hole")
def hatched_hole(space):
    plate(space)
    space.add_lwpolyline(HOLE, close=True)
    space.add_hatch().paths.add_polyline_path(HOLE)


@covers(6)
def solids_and_faces(space):
    space.add_solid([(0, 0), (2, 0), (0, 2), (2, 2)])
    space.add_trace([(2, 0), (3, 0), (2, 2)])
    space.add_3dface([(3, 0), (3, 2), (2, 2)])


@covers(4 * pi, within=1e-3)
def closed_fit_spline(space):
    turns = np.arange(12) * pi / 6
    space.add_spline(2 * np.column_stack([np.cos(turns), np.sin(turns)])).closed = True


@covers(56, "bound no film")
def exploded_keyhole(space):
    sides(space, [(0, 0), (0, 4), *HOLE[-1:], *HOLE, (0, 4), *PLATE[:0:-1]])


@covers(60)
def sides_drawn_twice_and_in_parts(space):
    sides(space, PLATE)
    sides(space, [(2, 0), (7, 0)], False)
    sides(space, [(0, 6), (10, 6), (10, 3)], False)


@covers(56 - pi, "bound no film")
def centre_lines_that_cross_everything(space):
    sides(space, PLATE)
    sides(space, HOLE)
    space.add_circle((7, 3), 1)
    for ends in ([(0, 3), (10, 3)], [(3, -1), (3, 7)], [(7, 1), (7, 5)], [(1, 2.5), (9, 2.5)]):
        sides(space, ends, False, linetype="CENTER")


@covers(9, "bound no film")
def tiles(space):
    for x, y in np.ndindex(3, 3):
        space.add_lwpolyline([(x, y), (x + 1, y), (x + 1, y + 1), (x, y + 1)], close=True)


@covers(16 - 2, "touches the rim")
def notch_in_a_slanting_side_to_five_decimals(space):
    turn = np.exp(0.4j)
    for loop in ([0, 4, 4 + 4j, 4j], [1, 3, 3 + 1j, 1 + 1j]):
        space.add_lwpolyline(
            [(round(z.real, 5), round(z.imag, 5)) for z in np.dot(loop, turn)], close=True
        )


@covers(25 * pi, within=2e-3)
def short_lines_that_all_miss(space):
    ring = 5 * np.exp(2j * pi * np.arange(401) / 400)
    ring = np.column_stack([ring.real, ring.imag])
    for a, b in zip(ring[:-1].round(3), ring[1:], strict=True):
        space.add_line(a, b)


@pytest.mark.parametrize(("draw", "area", "words", "within"), DRAWN)
@pytest.mark.parametrize("form", ["asc", "bin"])
def test_the_film_of_a_drawing(tmp_path, form, draw, area, words, within):
    figure = read_dxf(drawing(tmp_path / "a.dxf", draw, fmt=form), (), None)
    assert figure.region.is_valid and figure.region.area == pytest.approx(area, rel=within)
    assert len(shapely.get_parts(figure.region)) == 1
    if words:
        assert re.search(words, " ".join(figure.warnings))
    else:
        assert not figure.warnings


@pytest.mark.parametrize("end", [b"\r", b"\r\r\n", b"  \n"])
def test_a_drawings_lines_may_end_in_any_way(tmp_path, end):
    path = drawing(tmp_path / "a.dxf", plate)
    path.write_bytes(path.read_bytes().replace(b"\n", end))
    assert read_dxf(path, (), None).region.area == 60


def test_a_hidden_layer_is_read_if_it_is_asked_for(tmp_path):
    def draw(space):
        space.doc.layers.add("A").off()
        space.add_circle((0, 0), 1, {"layer": "A"})

    path = drawing(tmp_path / "a.dxf", draw)
    assert read_dxf(path, ("a",), None).region.area == pytest.approx(pi, rel=1e-4)
    with pytest.raises(InputError, match=r"shows no lines.*hidden layer 'A'"):
        read_dxf(path, (), None)


@pytest.mark.parametrize("gaps", [1, 2])
def test_a_wide_gap_is_named_and_can_be_closed(tmp_path, gaps):
    def draw(space):
        sides(space, [(0.05, 0), (10, 0), (10, 6)], False)
        sides(space, [(10 - 0.02 * (gaps - 1), 6), (0, 6), (0, 0)], False)
        space.add_lwpolyline(HOLE, close=True)

    path = drawing(tmp_path / "a.dxf", draw)
    with pytest.raises(InputError, match=r"\(0.05, 0\) and \(0, 0\).* 0\.05; .*domain\.snap"):
        substrate(file=path)
    assert substrate(file=path, snap=0.06).measure == pytest.approx(56, rel=5e-3)


@pytest.mark.parametrize(
    ("draw", "area", "pieces"),
    [
        (lambda s: s.add_lwpolyline([(0, 3), (2, 2), (2, 4)], close=True), 58, 1),
        (lambda s: s.add_lwpolyline([(0, 3), (5, 0), (10, 3), (5, 6)], close=True), 30, 4),
        (lambda s: s.add_lwpolyline([(10, 6), (12, 6), (12, 8), (10, 8)], close=True), 64, 2),
        (lambda s: s.add_circle((5, 1), 1), 60 - pi, 1),
        (lambda s: [s.add_circle((x, 3), 1) for x in (4, 6)], 60 - 2 * pi, 1),
    ],
)
def test_edges_may_touch_in_a_point(tmp_path, draw, area, pieces):
    found = substrate(file=drawing(tmp_path / "a.dxf", lambda space: (plate(space), draw(space))))
    assert found.measure == pytest.approx(area, rel=1e-4)  # a pinch loses its tips
    assert len(found.mesh.separate()) == pieces


@pytest.mark.parametrize("name", ["a.gds", "a.oas"])
@pytest.mark.parametrize(
    ("points", "ends", "area"),
    [
        ([(0, 0), (4, 0), (4, 2), (2, 2), (2, -2)], "flush", 11),
        ([(0, 0), (0.001, 0)], "extended", 1.001),
        ([(0, 0), (2, 0), (2, 0.001), (4, 0.001)], (0.25, 0.5), 4.751),
    ],
)
def test_a_path_may_cross_itself_or_be_very_short(tmp_path, name, points, ends, area):
    wire = gdstk.FlexPath(points, 1, ends=ends, simple_path=True, tolerance=1e-5)
    path = layout(tmp_path / name, wire, precision=1e-9)
    assert read_layout(path, ()).region.area == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize(("radius", "count"), [(0.1, 64), (0.1, 500), (1, 40), (1, 4000)])
def test_many_short_sides_are_meshed_as_a_curve_of_the_same_area(tmp_path, radius, count):
    turns = np.arange(count) * 2 * pi / count
    circle = (radius * np.column_stack([np.cos(turns), np.sin(turns)])).round(3)
    square = radius * np.array([[-3, -3], [3, -3], [3, 3], [-3, 3]])
    found = substrate(
        outline=[square, shapely.get_coordinates(shapely.Polygon(circle).buffer(0))],
        cell_size=0.7 * radius,
    )
    assert found.measure == pytest.approx(36 * radius**2 - shapely.Polygon(circle).area, rel=3e-5)
    assert found.cells < 400 and not len(found.corners)


def test_corners_between_short_sides_stay(tmp_path):
    turns = np.linspace(0, 1.5 * pi, 300)
    pie = [(0, 0), *np.column_stack([np.cos(turns), np.sin(turns)])]
    outline = shapely.get_coordinates(shapely.Polygon(pie).segmentize(0.02))
    found = substrate(outline=[outline], cell_size=0.3, grade=False)
    assert found.measure == pytest.approx(shapely.Polygon(pie).area, rel=3e-5)
    assert found.cells < 200
    np.testing.assert_allclose(found.corners.places, [[0, 0, 0]], atol=1e-12)


@pytest.mark.parametrize("centre", [(0, 0), (3, 40), (97, 75), (50, 11)])
def test_a_periodic_masks_hole_may_cross_its_sides(tmp_path, centre, caplog):
    y, x = np.mgrid[:80, :100] + 0.5
    white = np.hypot((x - centre[0] + 50) % 100 - 50, (y - centre[1] + 40) % 80 - 40) > 15
    found = substrate(file=mask(tmp_path / "a.png", white), periodic=True, scale=0.05)
    assert found.measure == pytest.approx(white.sum() * 0.05**2, rel=2e-3)
    assert len(found.joins) == 2 and not caplog.text


def test_a_mask_can_be_inverted(tmp_path):
    picture = np.zeros((40, 60, 2), np.uint8)
    picture[10:30, 10:30, 1] = 255
    Image.fromarray(picture).save(tmp_path / "clear.png")
    mask(tmp_path / "white.png", picture[..., 1])
    for name in ("clear.png", "white.png"):
        areas = [
            substrate(file=tmp_path / name, scale=0.1, invert=i).measure for i in (False, True)
        ]
        assert areas == pytest.approx([4, 20])
    with pytest.raises(InputError, match="invert: applies only to a mask"):
        substrate(size=[1, 1], invert=True)


@pytest.mark.parametrize(("units", "label"), [(12, "1 µm"), (0, "1 in the file's units")])
def test_the_pictures_axes_name_the_unit_that_they_show(tmp_path, units, label):
    file = drawing(tmp_path / "a.dxf", lambda s: s.add_circle((0, 0), 1000 if units else 1), units)
    cli("check", case_file(tmp_path, domain={"file": str(file)}), "--picture", tmp_path / "a.svg")
    assert f"<!-- x ({label}) -->" in (tmp_path / "a.svg").read_text()
