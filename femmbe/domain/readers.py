"""Reading a mesh file of any format. A new reader is one function that returns `Contents`."""

import contextlib
import glob
import importlib.util
import io
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.text import GIB, check_file, decode, encoding_of
from femmbe.domain import gmsh
from femmbe.domain.contents import Block, Contents

MAX_BYTES = 2 * GIB
MESHING_SECONDS = 600

_MESHIO_CELLS = {
    "line": "interval", "curve": "interval", "triangle": "triangle", "quad": "quadrilateral",
    "quadrilateral": "quadrilateral", "tetra": "tetrahedron", "tetrahedron": "tetrahedron",
    "hexahedron": "hexahedron", "wedge": "prism", "pyramid": "pyramid",
}  # fmt: skip
_TAG_ARRAYS = ("gmsh:physical", "medit:ref", "nastran:ref", "material", "CellEntityIds")
_TEXT_FORMATS = (".msh", ".mesh", ".inp", ".vtk", ".stl", ".obj", ".off", ".bdf", ".nas", ".su2")


def read_contents(path: Path) -> Contents:
    check_file(path, MAX_BYTES)
    suffix = path.suffix.lower()
    if suffix == ".geo":
        return _mesh_geometry(path)
    data = path.read_bytes()
    if data.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the mesh; run 'git lfs pull'")
    is_text = encoding_of(data) or b"\0" not in data
    if is_text and suffix in _TEXT_FORMATS and b"BINARY" not in data[:1000]:
        data = decode(data).encode()
    version = gmsh.version(data)
    if version and (version.startswith("2") or version == "4.1"):
        return gmsh.read_gmsh(data)
    if suffix not in _TEXT_FORMATS or b"*INCLUDE" in data.upper():
        return _read_with_meshio(path)
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder, "mesh" + suffix)
        clean.write_bytes(_for_meshio(data, suffix) if is_text else data)
        contents = _read_with_meshio(clean)
    if is_text and _is_cut_short(data, suffix):
        raise InputError("the file is truncated")
    return contents


def _is_cut_short(data: bytes, suffix: str) -> bool:
    """meshio reads the first part of these files without complaint."""
    if suffix == ".stl":
        return b"endsolid" not in data[-1000:].lower()
    types = re.search(rb"CELL_TYPES\s+(\d+)([\s\d]*)", data) if suffix == ".vtk" else None
    return bool(types and b"BINARY" not in data[:1000] and len(types[2].split()) < int(types[1]))


def _for_meshio(data: bytes, suffix: str) -> bytes:
    if suffix in (".mesh", ".inp", ".stl"):  # meshio stumbles on blank rows and on padding
        data = b"\n".join(line.strip() for line in data.split(b"\n") if line.strip()) + b"\n"
    if suffix == ".msh":  # Gmsh writes 4 for 4.0, which meshio takes for 4.1
        data = data.replace(b"$MeshFormat\n4 ", b"$MeshFormat\n4.0 ")
    if suffix == ".mesh":  # meshio wants each count on a line of its own
        data = re.sub(rb"(?m)^(Dimension|MeshVersionFormatted)\s+", rb"\1 ", data)
        data = re.sub(rb"(?m)^(?!Dimension|MeshVersion)([A-Za-z]\w+)[ \t]+(\d+)$", rb"\1\n\2", data)
    if suffix == ".inp":  # meshio knows few of the plane elements by name
        plane = rb"(?i)(type\s*=\s*)(?:CPS|CPE|CAX|DC2D|M3D)([3468])[A-Z]*"
        shells = {b"3": b"S3", b"4": b"S4", b"6": b"STRI65", b"8": b"S8R"}
        data = re.sub(plane, lambda found: found[1] + shells[found[2]], data)
    return data


@contextlib.contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Some of meshio's readers loop for ever at the end of a truncated file."""

    def give_up(*_: object) -> None:
        raise TimeoutError("the reader did not finish")

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def _read_with_meshio(path: Path) -> Contents:
    import meshio

    complaints = io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(complaints),
            contextlib.redirect_stderr(complaints),
            _time_limit(
                10
                + 2e-6
                * sum(p.stat().st_size for p in path.parent.glob(f"{glob.escape(path.stem)}.*"))
            ),
        ):
            mesh = meshio.read(path)
    except (Exception, SystemExit) as error:  # meshio exits on a bad file
        said = "" if isinstance(error, SystemExit) else f" ({type(error).__name__}: {error})"
        raise InputError(
            f"cannot be read as a '{path.suffix}' mesh: it is truncated, damaged or of another "
            f"format{said[:200]}"
        ) from None
    blocks = []
    for index, cells in enumerate(mesh.cells):
        name = cells.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
        if name in _MESHIO_CELLS and len(cells.data):
            nodes = np.asarray(cells.data)
            if nodes.ndim != 2 or nodes.dtype.kind not in "iu":
                raise InputError(f"its list of {name} cells is truncated or damaged")
            if cells.type == "VTK_LAGRANGE_HEXAHEDRON":
                raise InputError("VTK's Lagrange hexahedra have two numberings; save as .msh")
            blocks.append(Block(_MESHIO_CELLS[name], "vtk", nodes, _groups(mesh, index)))
        elif name != "vertex" and len(cells.data):
            raise InputError(f"has {cells.type} cells, which are not supported")
    for name, nodes in mesh.point_sets.items():
        blocks.append(
            Block("point", "vtk", np.reshape(nodes, (-1, 1)), {name: np.arange(len(nodes))})
        )
    return Contents(mesh.points, blocks)


def _groups(mesh: Any, index: int) -> dict[str, np.ndarray]:
    groups: dict[str, np.ndarray] = {}
    for array in _TAG_ARRAYS:
        if array in mesh.cell_data:
            tags = np.ravel(mesh.cell_data[array][index])
            groups |= {str(int(tag)): np.flatnonzero(tags == tag) for tag in np.unique(tags)}
    for name, rows in mesh.cell_sets.items():
        if index < len(rows) and rows[index] is not None and not name.startswith("gmsh:"):
            groups[name] = np.asarray(rows[index])
    return groups


def _mesh_geometry(path: Path) -> Contents:
    """Run Gmsh in a process of its own, since it stays broken after an error."""
    script = path.read_bytes()
    if re.search(rb"\b(System|SystemCall|NonBlockingSystemCall|OnelabRun)\b", script):
        raise InputError("runs system commands; mesh it in Gmsh yourself and give the .msh file")
    if importlib.util.find_spec("gmsh"):
        program = "import sys, gmsh; gmsh.initialize(sys.argv, run=True); gmsh.finalize()"
        command = [sys.executable, "-P", "-c", program]
    elif found := shutil.which("gmsh"):
        command = [found]
    else:
        raise InputError("a .geo file needs Gmsh: pip install gmsh, or give a .msh file")
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "mesh.msh")
        command += [str(path.absolute()), "-3", "-format", "msh41", "-v", "2", "-o", str(target)]
        try:
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=MESHING_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"Gmsh did not finish in the limit of {MESHING_SECONDS} s") from None
        errors = [line for line in (done.stdout + done.stderr).splitlines() if "Error" in line]
        if errors or not target.exists():
            raise InputError(f"Gmsh failed: {errors[0] if errors else done.stderr[-300:]}")
        return read_contents(target)
