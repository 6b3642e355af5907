"""Mesh files as meshers really save them."""

from math import pi, sqrt

import meshio
import numpy as np
import pytest
from helpers import ROOT, case_file, cli, first, last, msh, needs_gmsh, series
from hypothesis import given, settings
from hypothesis import strategies as st
from pymittagleffler import mittag_leffler
from sample_meshes import OCC, SQUARE, mesh_geo, read

from femmbe import Domain, InputError
from femmbe.domain import cells, shapes
from femmbe.domain.checks import check_mesh, doubts
from femmbe.domain.corners import find_corners
from femmbe.domain.formats.gmsh import ELEMENTS
from femmbe.domain.sources import resolve
from femmbe.domain.subdivide import subdivide

HALVES = [(2, 0, [0, 1, 2]), (2, 0, [0, 2, 3])]


def growth_error(domain, shape, eigenvalue):
    state = last(
        domain=domain, initial={"expression": lambda x: 1e-6 * shape(x)}, time={"end": 0.2}
    )
    factor = mittag_leffler((eigenvalue - 0.1 * eigenvalue**2) * 0.2**0.7, 0.7, 1.0).real
    return abs(state.height / 1e-6 / factor - shape(state.points)).max()


TWO_PARTS = (
    OCC
    + """Disk(1) = {0, 0, 0, 1}; Rectangle(2) = {2, 0, 0, 1, 2}; Mesh.MeshSizeMax = 0.3;
Physical Surface("the wafer") = {1}; Physical Surface("both", 7) = {1, 2};
Physical Curve("rim") = {1};"""
)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_gmsh_formats_groups_and_curved_cells(tmp_path, version, binary):
    path = mesh_geo(tmp_path, TWO_PARTS, MshFileVersion=version, Binary=binary, ElementOrder=3)
    assert read(path)[0].measure == pytest.approx(pi + 2, rel=1e-5)
    assert read(path, part="the wafer")[0].measure == pytest.approx(pi, rel=1e-5)
    assert read(path, part=[7, "the wafer"])[1] == read(path)[1]
    with pytest.raises(InputError, match="no group 'wafer'; did you mean 'the wafer'"):
        read(path, part="wafer")


@pytest.mark.parametrize(
    "options",
    [
        {"SaveAll": 1},
        {"SaveParametric": 1},
        {"NbPartitions": 3},
        {"MshFileVersion": 4.0},
        {"RecombineAll": 1, "RecombinationAlgorithm": 0},
        {"RecombineAll": 1, "SecondOrderIncomplete": 1},
        {"ElementOrder": 5},
    ],
    ids=str,
)
def test_gmsh_options(tmp_path, options):
    mesh, _ = read(mesh_geo(tmp_path, TWO_PARTS, **{"ElementOrder": 2} | options))
    assert mesh.measure == pytest.approx(pi + 2, rel=1e-4)
    assert ["2 separate pieces" in doubt for doubt in doubts(mesh)] == [True]


def test_gmsh_node_numbering_is_that_of_gmsh():
    gmsh = needs_gmsh()
    gmsh.initialize(["gmsh", "-v", "0"], interruptible=False)
    properties = {kind: gmsh.model.mesh.getElementProperties(kind) for kind in ELEMENTS}
    gmsh.finalize()
    for kind, (_, _, order, count, nodes, _) in properties.items():
        cell = ELEMENTS[kind][0]
        assert ELEMENTS[kind][1] == count
        if cell in cells.DIMENSION:
            nodes = nodes if cell in ("triangle", "tetrahedron") else (nodes + 1) / 2
            np.testing.assert_allclose(
                cells.lattice("gmsh", cell, order)[:count].ravel(), nodes * order, atol=1e-9
            )


@pytest.mark.parametrize("name", ["a.msh", "a.vtk", "a.inp", "a.mesh"])
@pytest.mark.parametrize("incomplete", [0, 1])
def test_curved_hexahedra(tmp_path, name, incomplete):
    script = (
        OCC
        + """Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.5; Mesh.RecombinationAlgorithm = 3;
    Recombine Surface{1}; Extrude {0, 0, 2} { Surface{1}; Layers{2}; Recombine; }"""
    )
    order = 2 if name in ("a.msh", "a.vtk") else 1
    mesh, _ = read(
        mesh_geo(tmp_path, script, name, ElementOrder=order, SecondOrderIncomplete=incomplete)
    )
    assert (mesh.cell, mesh.measure) == (
        "hexahedron",
        pytest.approx(2 * pi, rel=2e-4 if order == 2 else 0.05),
    )


def test_a_geo_file_is_meshed(tmp_path):
    needs_gmsh()
    path = tmp_path / "a shape; $(x).geo"
    path.write_text(
        OCC + "Sphere(1) = {0, 0, 0, 1}; Mesh.ElementOrder = 2; Mesh.MeshSizeMax = 0.4;\n"
    )
    assert read(path)[0].measure == pytest.approx(4 * pi / 3, rel=1e-3)
    for script, words in (
        ("Disk(1 = ;", "Gmsh failed"),
        ('SystemCall "true";', "runs system commands"),
    ):
        path.write_text(script)
        with pytest.raises(InputError, match=words):
            read(path)


@pytest.mark.parametrize(
    "name", ["a.xdmf", "a.vtu", "a.vtk", "a.inp", "a.mesh", "a.stl", "a.ply", "a.obj", "a.off"]
)
def test_what_meshio_writes(tmp_path, name):
    mesh = shapes.annulus(0, 1, 0.5, 1)
    meshio.write_points_cells(
        tmp_path / name,
        np.pad(mesh.points, [(0, 0), (0, 1)]),
        {"triangle": mesh.cells.astype("i4")},
    )
    assert read(tmp_path / name)[0].measure == pytest.approx(6.5 * np.sin(2 * pi / 13), rel=1e-6)
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 4 // 5])
    with pytest.raises(InputError, match=name):
        read(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "marker", "words"),
    [("a.stl", b"facet normal", "truncated"), ("a.vtk", b"\n5\n", "Error reading cell types")],
)
def test_text_cut_between_two_cells_is_refused(tmp_path, name, marker, words):
    options = {"file_format": "vtk42", "binary": False} if name == "a.vtk" else {}
    points = np.pad(np.array(SQUARE, float), [(0, 0), (0, 1)])
    meshio.write_points_cells(
        tmp_path / name, points, {"triangle": [[0, 1, 2], [0, 2, 3]]}, **options
    )
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: data.rindex(marker)])
    with pytest.raises(InputError, match=words):
        read(tmp_path / name)


def test_gaps_unused_nodes_clockwise_cells_and_mixed_kinds(tmp_path):
    elements = [
        (15, 0, [0]),
        (1, 3, [0, 1]),
        (2, 1, [0, 2, 1]),
        (2, 1, [0, 2, 3]),
        (2, 2, [0, 2, 3]),
        (3, 0, [1, 4, 5, 2]),
    ]
    points = [(1e-9 * x, 5e-9, 1e-9 * y) for x, y in [*SQUARE, (9, 9)]]
    path = msh(tmp_path / "a.msh", points, elements, [50, 7, 10**9, 2, 31, 30, 1])
    for data in (path.read_bytes(), path.read_text().replace("\n", "\r\n").encode("utf-16")):
        path.write_bytes(data)
        mesh, count = read(path, scale=1e9)
        assert (count, mesh.measure, mesh.points.shape) == (3, pytest.approx(2), (6, 2))


def test_a_dart_among_triangles_is_cut_along_its_inner_diagonal(tmp_path):
    points = [(0, 0), (2, 0), (0.5, 0.5), (0, 2), (1, -1)]
    for turn in (0, 1):
        dart = np.roll([0, 1, 2, 3], turn).tolist()
        assert read(msh(tmp_path / "a.msh", points, [(3, 0, dart), (2, 0, [0, 4, 1])]))[
            0
        ].measure == pytest.approx(2)


def test_abaqus_plane_elements_and_sets(tmp_path):
    nodes = "".join(f"  {i + 1},  {x}.,  {y}.\r\n" for i, (x, y) in enumerate(SQUARE))
    text = "*Node\r\n{}*Element, type=CPE4R, elset=left\r\n1, 1, 2, 3, 4\r\n"
    text += "\r\n*Element, type=CPS3, elset=right\r\n2, 2, 5, 6\r\n"
    (tmp_path / "a.inp").write_text(text.format(nodes))
    assert read(tmp_path / "a.inp")[0].measure == pytest.approx(1.5)
    assert read(tmp_path / "a.inp", part="right")[0].measure == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("points", "elements", "words"),
    [
        (
            SQUARE,
            [*HALVES, (2, 0, [0, 1, 4])],
            r"cell 3, at \(1, 0\), is degenerate: it has no area",
        ),
        (SQUARE, [(3, 0, [0, 4, 3, 2])], "degenerate: it is folded"),
        (
            [*SQUARE, (1, 0.5)],
            [*HALVES, (2, 0, [1, 4, 6]), (2, 0, [6, 5, 2])],
            r"hanging node at \(1, 0.5\)",
        ),
        (
            [*SQUARE, (0, 0, 1)],
            [*HALVES, (2, 0, [0, 2, 6])],
            r"3 cells share the side at \(0.5, 0.5, 0\)",
        ),
        ([(0, 0), (1, 0), ("nan", 1)], [(2, 0, [0, 1, 2])], "not finite"),
        ([(0, 0)], [(15, 0, [0])], "holds no lines"),
        (SQUARE, [(6, 0, range(6))], "prism"),
        (
            [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, -1), (0.5, 0.5, 0)],
            [(4, 0, [0, 1, 2, 3]), (4, 0, [0, 1, 5, 4]), (4, 0, [0, 5, 2, 4])],
            r"hanging node at \(0.5, 0.5, 0\)",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_meshes_are_refused_with_cause_and_place(tmp_path, points, elements, words):
    with pytest.raises(InputError, match=rf"domain.file: .*a\.msh: .*{words}"):
        read(msh(tmp_path / "a.msh", points, elements))


def test_every_truncation_is_refused(tmp_path):
    data = msh(tmp_path / "a.msh", SQUARE, HALVES).read_bytes()
    for length in range(0, len(data) - 1, 3):
        (tmp_path / "a.msh").write_bytes(data[:length])
        with pytest.raises(InputError, match=r"truncated|empty"):
            read(tmp_path / "a.msh")


@pytest.mark.parametrize(
    "options", [{"MshFileVersion": v, "Binary": b} for v in (2.2, 4.1) for b in (0, 1)], ids=str
)
def test_a_damaged_gmsh_file_is_refused_or_read(tmp_path, options):
    script = (
        OCC
        + "Rectangle(1) = {0, 0, 0, 1, 1}; Periodic Curve{3} = {1} Translate{0, 1, 0};"
        + 'Physical Surface("a") = {1}; Physical Curve("b") = {1, 3};'
    )
    data = mesh_geo(tmp_path, script, MeshSizeMin=1, **options).read_bytes()
    assert len(read(tmp_path / "mesh.msh", periodic=True)[0].joins) == 1

    @settings(max_examples=150)
    @given(
        st.integers(0, len(data)),
        st.binary(max_size=3) | st.sampled_from([b"-", b"99999999999", b"nan", b" "]),
    )
    def damage(place, junk):
        (tmp_path / "bad.msh").write_bytes(data[:place] + junk + data[place + 1 :])
        try:
            assert read(tmp_path / "bad.msh", periodic=True)[0].measure > 0
        except InputError as error:
            assert "bad.msh" in str(error)

    damage()


def test_warnings_name_the_place_and_the_cure(tmp_path):
    points = [*SQUARE, (0, 2), (1, 2)]
    msh(
        tmp_path / "l.msh",
        points,
        [(3, 0, [0, 1, 2, 3]), (3, 0, [1, 4, 5, 2]), (3, 0, [3, 2, 7, 6])],
    )
    done = cli("check", case_file(tmp_path, domain={"file": "l.msh", "degree": 1}))
    assert "1 re-entrant corner(s), the sharpest of 270° at (1, 1)" in done.stderr
    assert "too coarse" in done.stderr and "0.316 would do" in done.stderr
    for words in ("area 3, 3 cells", "unknowns: 8", "solver: direct", "memory: about"):
        assert words in done.stdout
    assert not (tmp_path / "results").exists()


def test_a_re_entrant_edge_is_found_in_three_dimensions(tmp_path):
    script = (
        OCC
        + "Box(1) = {0,0,0,2,2,1}; Box(2) = {1,1,0,1,1,1};"
        + "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"
    )
    corners = find_corners(read(mesh_geo(tmp_path, script, MeshSizeMin=0.6))[0])
    assert corners.are_edges and "270° at (1, 1, " in corners.sharpest


def hexagon(folder):
    corners = [(np.cos(k * pi / 3), np.sin(k * pi / 3)) for k in range(6)]
    return msh(
        folder / "hexagon.msh",
        [(0, 0), *corners],
        [(2, 0, [0, k + 1, (k + 1) % 6 + 1]) for k in range(6)],
    )


def test_a_hexagonal_cell_is_periodic_by_its_shape(tmp_path):
    domain = {"file": hexagon(tmp_path), "periodic": True, "refine": 1, "degree": 6, "scale": 2}
    assert growth_error(domain, lambda x: np.sin(2 * pi / 3 * x[0] + 0.7), (2 * pi / 3) ** 2) < 1e-3


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_sector_is_periodic_by_the_files_rotation(tmp_path, version):
    script = """Point(1) = {0,0,0}; Point(2) = {2,0,0}; Point(3) = {0,2,0};
    Line(1) = {1,2}; Line(2) = {1,3};
    Circle(3) = {2,1,3}; Curve Loop(1) = {1,3,-2}; Plane Surface(1) = {1};
    Periodic Curve{2} = {1} Rotate{{0,0,1},{0,0,0},Pi/2};"""
    path = mesh_geo(tmp_path, script, MshFileVersion=version, MeshSizeMax=0.25, ElementOrder=4)
    from scipy.special import jnp_zeros, jv

    k = jnp_zeros(4, 1)[0] / 2

    def shape(x):
        return jv(4, k * np.hypot(x[0], x[1])) * np.sin(4 * np.arctan2(x[1], x[0]) + 0.7)

    assert growth_error({"file": path, "periodic": True}, shape, k**2) < 1e-3


def test_a_wire_is_a_curved_substrate_and_periodic_along_its_axis(tmp_path):
    script = OCC + "Circle(1) = {0,0,0,1}; Extrude {0,0,2*Pi} { Curve{1}; Layers{12}; Recombine; }"
    domain = {
        "file": mesh_geo(tmp_path, script, MeshSizeMax=0.5, ElementOrder=4),
        "periodic": ["z"],
    }
    assert growth_error(domain, lambda x: x[0] * np.sin(x[2] + 0.7), 2) < 1e-3


def test_sides_that_do_not_match_are_refused(tmp_path):
    points = [*SQUARE[:4], (1, 0.4)]
    path = msh(
        tmp_path / "a.msh", points, [(2, 0, [0, 1, 4]), (2, 0, [0, 4, 3]), (2, 0, [3, 4, 2])]
    )
    assert len(read(path, periodic=["y"])[0].joins) == 1
    with pytest.raises(
        InputError, match=r"domain.periodic: .*do not match: \(1, 0.4, 0\) has no partner"
    ):
        read(path, periodic=["x"])
    with pytest.raises(InputError, match=r"domain\.periodic"):
        read(ROOT / "meshes/wafer.msh", periodic=True)


@pytest.mark.parametrize(
    ("name", "area"),
    [
        ("wafer", 9 * (pi - np.arcsin(0.325) + 0.325 * sqrt(1 - 0.325**2))),
        ("perforated", 16 - 4 * pi * 0.45**2),
        ("mesa", 12 - 4 * 0.25 * (1 - pi / 4)),
    ],
)
def test_our_meshes_have_their_areas_and_no_corner_to_warn_of(name, area):
    mesh, _ = read(ROOT / f"meshes/{name}.msh")
    assert mesh.measure == pytest.approx(area, rel=1e-5) and not list(doubts(mesh))


@given(st.sampled_from([0.0]) | st.floats(1e-3, 0.995), st.floats(0.08, 3), st.integers(2, 6))
def test_built_in_annuli_are_sound(inner, size, order):
    mesh = shapes.annulus(inner, 1, size, order)
    check_mesh(mesh)
    assert mesh.measure == pytest.approx(pi * (1 - inner**2), rel=1e-3) and not list(doubts(mesh))


@pytest.mark.parametrize("cell", list(cells.DIMENSION))
def test_refining_keeps_a_mesh_conforming(cell):
    dimension = cells.DIMENSION[cell]
    box = {"size": [1, 2, 3][:dimension], "cells": 2, "cell": cell, "degree": 2}

    mesh = subdivide(resolve(Domain(**box), 1, None)[1].mesh(), 2, order=2)
    check_mesh(mesh)
    assert (
        len(mesh.points)
        == 9**dimension
        == len(first(domain=box | {"refine": 1}, initial={"noise": 1}).height)
    )


def test_separate_pieces_each_keep_their_mass(tmp_path):
    points = [*SQUARE[:4], *((x + 2, y) for x, y in SQUARE[:4])]
    path = msh(tmp_path / "a.msh", points, [(3, 0, range(4)), (3, 0, range(4, 8))])
    film = series(
        domain={"file": path},
        initial={"expression": "x"},
        model={"alpha": 1, "epsilon": 2},
        time__end=100,
    )
    assert film["roughness"][-1] == pytest.approx(1, abs=1e-6)
