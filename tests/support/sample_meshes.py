"""Small meshes, and ways to write and read them."""

import sys

import meshio
import numpy as np
import pytest
from helpers import ROOT, execute, launcher, needs_gmsh, same_series

import femmbe
from femmbe import Domain
from femmbe.domain.box import Box
from femmbe.domain.cells import permutation
from femmbe.domain.files import read_mesh
from femmbe.domain.sources import resolve

ELL = [[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]]
FILM = {"initial": {"expression": "0.2*sin(pi*x/2) + 0.17*sin(pi*y/2)"}, "model__epsilon2": 0.04}
TIME = {"time": {"end": 0.02, "count": 4}, "initial__noise": 0.01}
NAMES = {"triangle": "triangle", "tetrahedron": "tetra", "quadrilateral": "quad"}
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 1)]
OCC = 'SetFactory("OpenCASCADE");\n'


def grid(cell="triangle", count=6):
    return Box((0, 0), (count, count), (count, count), (False, False), cell).mesh()


def shared(*arguments, ranks=3, check=True):
    script = ROOT / "tests/data/as_if_large.py"
    return execute([*launcher(ranks), sys.executable, script, *map(str, arguments)], check)


def write(path, points, cells, name="triangle"):
    meshio.write(path, meshio.Mesh(np.array(points), [(name, np.array(cells))]))
    return str(path)


def xdmf(path, mesh):
    """In a random order, with one cell twice and a point that none uses."""
    cells = mesh.cells[:, permutation(mesh.cell, mesh.order, "basix", "vtk")]
    cells = np.random.default_rng(0).permutation(np.vstack([cells, cells[:1]]))
    name = NAMES[mesh.cell] + (str(cells.shape[1]) if mesh.order > 1 else "")
    return write(path, [*mesh.points, 1e3 + mesh.points[0]], cells, name)


def assert_same(folder, expected):
    film = femmbe.load(folder)
    same_series(film.series, expected.series, 1e-9)
    for name in ("unknowns", "cells", "measure", "cell_size"):
        assert film.summary[name] == pytest.approx(expected.summary[name], rel=1e-12)
    a, b = film.frames[-1], expected.frames[-1]
    assert (a.cell_connectivity == b.cell_connectivity).all()
    np.testing.assert_allclose(a.points, b.points, atol=1e-12)
    for name in ("phi", "laplacian"):
        np.testing.assert_allclose(a[name], b[name], atol=1e-8 * abs(b[name]).max())


def read(path, **keys):
    return read_mesh(resolve(Domain(file=path, **keys), 1, None)[1])


def mesh_geo(folder, script, name="mesh.msh", **options):
    gmsh = needs_gmsh()
    (folder / "shape.geo").write_text(script + "\n")
    gmsh.initialize(["gmsh", "-v", "0"], interruptible=False)
    try:
        gmsh.open(str(folder / "shape.geo"))
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.model.mesh.generate(3)
        if options.get("NbPartitions"):
            gmsh.model.mesh.partition(options["NbPartitions"])
        gmsh.write(str(folder / name))
    finally:
        gmsh.finalize()
    return folder / name
