"""A cut or garbled file of any format is read, or refused by name. Nothing crashes."""

import shutil
import sys

import gdstk
import numpy as np
import pytest
from helpers import ROOT, case_file, command, execute
from sample_drawings import drawing, layout
from sample_meshes import read as read_mesh
from sample_scans import read as read_scan

from femmbe import Domain, InputError
from femmbe.base.errors import blaming
from femmbe.domain.drawings.read import _figure
from femmbe.domain.sources import resolve

DATA = ROOT / "tests/data"
# These are read in a process of their own, which takes a second.
APART = (
    ".vtk", ".vtu", ".vtp", ".exo", ".med", ".h5", ".xdmf", ".gds", ".oas", ".mat",
    ".gz", ".geo",
)  # fmt: skip
MESHES = (
    "plain.msh", "msh40-cubic-quadrilaterals.msh", "packed.msh.gz", "abaqus-turned-instance.inp",
    "comsol.mphtxt", "dolfin.xml.gz", "dolfinx-tagged.xdmf", "dolfinx-tagged.h5", "exodus.exo",
    "ideas.unv", "med-groups.med", "medit-quadratic.mesh", "nastran.bdf", "polydata.vtk",
    "polydata.vtp", "stl-no-normals.stl", "vtu-pieces.vtu", "tags-in-text.xdmf", "geo-comment.geo",
)  # fmt: skip
DRAWINGS = ("keyhole.dxf", "klayout_hatch.dxf", "spline_fit.dxf", "closed_path.gds")
SCANS = (
    "grey-16-bit.png", "gwyddion-channels.txt", "gwyddion-mask.gwy", "hdf5-axes-first.h5",
    "line-profile.csv", "own-frame.vtu", "packed.txt.gz", "simple-field.gsf", "spip.asc",
    "spip.bcrf", "tiff-lzw.tif", "wyko.asc", "oblong.001", "twelve-bit.pgm", "imagej-two-units.tif",
)  # fmt: skip


def sample(name, folder):
    """A copy, with the files that it may name beside it."""
    path = next(DATA.glob(f"m*/*/{name}"))
    for other in path.parent.glob(f"{path.stem}.*"):
        shutil.copy(other, folder)
    return folder / name


def refusals(path, read, seed):
    """How many of the damaged copies are refused. The first is cut in half."""
    data, rng = path.read_bytes(), np.random.default_rng(seed)
    copies = [data[: len(data) // 2]]
    for place in rng.integers(1, len(data), 1 if path.suffix in APART else 8):
        junk = rng.choice([b"-", b"x", b"\n", b"9", rng.bytes(4)])
        copies += [data[:place], data[:place] + junk + data[place + len(junk) :]]
    count = 0
    for copy in copies:
        path.write_bytes(copy)
        try:
            read(path)
        except InputError as error:
            assert path.stem in str(error)
            count += 1
    return count


def read_figure(path):
    """Not meshed: a garbled number may draw a sound wire that is a million cells long."""
    with blaming(path):
        assert _figure(resolve(Domain(file=path), 1, None)[1]).region.is_valid


@pytest.fixture(params=[0, pytest.param(1, marks=pytest.mark.slow)])
def seed(request):
    return request.param


@pytest.mark.parametrize("name", [*MESHES, pytest.param("fluent.msh", marks=pytest.mark.slow)])
def test_meshes(name, seed, tmp_path):
    def read(path):
        assert read_mesh(path.with_suffix(".xdmf") if name.endswith(".h5") else path)[0].measure > 0

    assert refusals(sample(name, tmp_path), read, seed)


@pytest.mark.parametrize("name", [*DRAWINGS, "a.oas", "binary.dxf", "black_on_clear.png"])
def test_drawings(name, seed, tmp_path):
    if name == "a.oas":
        path = layout(tmp_path / name, gdstk.rectangle((0, 0), (3, 2)))
    elif name == "binary.dxf":
        path = drawing(tmp_path / name, lambda space: space.add_circle((0, 0), 1), fmt="bin")
    else:
        path = sample(name, tmp_path)
    assert refusals(path, read_figure, seed)


@pytest.mark.parametrize("name", [*SCANS, "a.npy", "a.npz", "a.mat"])
def test_scans(name, seed, tmp_path):
    from scipy.io import savemat

    heights = np.random.default_rng(0).random((20, 30))
    writers = {"a.npy": np.save, "a.npz": np.savez, "a.mat": lambda p, z: savemat(p, {"z": z})}
    if name in writers:
        writers[name](tmp_path / name, heights)
    else:
        sample(name, tmp_path)

    def read(_):
        assert np.isfinite(read_scan(tmp_path, None, name).heights).all()

    assert refusals(tmp_path / name, read, seed)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_limit_of_address_space_does_not_look_like_damage(tmp_path):
    path = case_file(tmp_path, domain={"file": str(sample("vtu-pieces.vtu", tmp_path))})
    done = execute(["sh", "-c", 'ulimit -v 4000000; exec "$@"', "sh", *command("check", path)])
    assert "unknowns" in done.stdout + done.stderr


@pytest.mark.parametrize("name", ["dolfinx-tagged.xdmf", "med-groups.med", "hdf5-axes-first.h5"])
def test_the_caller_may_hold_an_hdf5_file_open(name, tmp_path):
    import h5py

    def read():
        if name.startswith("hdf5"):
            return read_scan(tmp_path, None, name).heights.std()
        return read_mesh(path)[0].measure

    path = sample(name, tmp_path)
    expected = read()
    with h5py.File(path.with_suffix(".h5") if "xdmf" in name else path, "r+"):
        assert read() == expected
