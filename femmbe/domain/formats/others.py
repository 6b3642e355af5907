"""STL, and the formats that meshio reads."""

import contextlib
import glob
import io
import re
import signal
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.text import decode, encoding_of
from femmbe.domain.contents import Block, Contents
from femmbe.domain.formats.common import EXPORT, node_set, tag_groups, welded

_CELLS = {
    "line": "interval", "triangle": "triangle", "quad": "quadrilateral", "tetra": "tetrahedron",
    "hexahedron": "hexahedron", "wedge": "prism", "pyramid": "pyramid",
}  # fmt: skip
_TEXT_FORMATS = (".obj", ".off", ".su2")


def read_stl(path: Path) -> Contents:
    """meshio reads the first part of a text file without complaint, and needs its normals."""
    data = path.read_bytes()
    if b"\0" in data and not encoding_of(data):
        if len(data) < 84 + 50 * int.from_bytes(data[80:84], "little"):
            raise InputError("the file is truncated: it has fewer facets than it announces")
        return read_with_meshio(path)
    text = decode(data).lower()
    if "endsolid" not in text[-1000:]:
        raise InputError("the file is truncated: it has no 'endsolid'")
    points = np.array(re.findall(r"\bvertex\s+(\S+)\s+(\S+)\s+(\S+)", text), float).reshape(-1, 3)
    if len(points) != 3 * text.count("endloop"):
        raise InputError("has facets that are not triangles, which is not supported")
    return welded(
        Contents(points, [Block("triangle", "vtk", np.arange(len(points)).reshape(-1, 3))])
    )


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


def read_with_meshio(path: Path) -> Contents:
    import meshio

    suffix, said = path.suffix.lower(), io.StringIO()
    if suffix not in meshio.extension_to_filetypes and suffix not in (".gz", ".post", ".dato"):
        raise InputError(f"'{suffix}' is not a supported kind of mesh file; {EXPORT}")
    size = sum(p.stat().st_size for p in path.parent.glob(f"{glob.escape(path.stem)}.*"))
    with tempfile.TemporaryDirectory() as folder:
        if suffix in _TEXT_FORMATS:
            text, path = decode(path.read_bytes()), Path(folder, "mesh" + suffix)
            path.write_text(text, "utf-8")
        try:
            with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):  # noqa: SIM117
                with _time_limit(10 + 2e-6 * size):
                    mesh = meshio.read(path)
        except (Exception, SystemExit) as error:  # meshio exits on a bad file
            cause = "" if isinstance(error, SystemExit) else f" ({type(error).__name__}: {error})"
            raise InputError(
                f"is truncated, or has a form of '{suffix}' that is not supported{cause[:200]}; "
                + EXPORT
            ) from None
    notes = [" ".join(note.split())[:300] for note in said.getvalue().split("Warning:")[1:]]
    sets = [node_set(name, nodes) for name, nodes in mesh.point_sets.items()]
    return Contents(mesh.points, [*_blocks(mesh), *sets], notes=notes)


def _blocks(mesh: Any) -> Iterator[Block]:
    for index, cells in enumerate(mesh.cells):
        name, nodes = cells.type.rstrip("0123456789"), np.asarray(cells.data)
        if name == "vertex" or not len(nodes):
            continue
        if name not in _CELLS:
            raise InputError(f"has {cells.type} cells, which are not supported; triangulate them")
        if nodes.ndim != 2 or nodes.dtype.kind not in "iu":
            raise InputError(f"its list of {name} cells is truncated")
        groups = tag_groups({key: np.asarray(data[index]) for key, data in mesh.cell_data.items()})
        for key, rows in mesh.cell_sets.items():
            if index < len(rows) and rows[index] is not None:
                groups[key] = np.asarray(rows[index])
        yield Block(_CELLS[name], "vtk", nodes, groups)
