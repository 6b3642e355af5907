"""Reading a mesh file of any format. A new reader is one function that returns `Contents`."""

from collections.abc import Callable
from pathlib import Path

from femmbe.base.errors import FemmbeError, InputError
from femmbe.base.packed import ending, unpacked
from femmbe.base.text import decode, encoding_of
from femmbe.domain.contents import Contents
from femmbe.domain.formats import gmsh, vtk
from femmbe.domain.formats.abaqus import read_abaqus
from femmbe.domain.formats.common import EXPORT, MAX_BYTES
from femmbe.domain.formats.comsol import read_comsol
from femmbe.domain.formats.geo import mesh_script
from femmbe.domain.formats.med import read_med
from femmbe.domain.formats.medit import read_medit
from femmbe.domain.formats.nastran import read_nastran
from femmbe.domain.formats.others import read_stl, read_with_meshio
from femmbe.domain.formats.unv import read_unv
from femmbe.domain.formats.xdmf import read_xdmf

_READERS: dict[str, Callable[[Path], Contents]] = {
    **dict.fromkeys(vtk.ENDINGS, vtk.read_vtk),
    **dict.fromkeys((".bdf", ".nas", ".fem"), read_nastran),
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
    **dict.fromkeys((".med", ".rmed"), read_med),
    ".geo": mesh_script,
    ".inp": read_abaqus,
    ".mesh": read_medit,
    ".mphtxt": read_comsol,
    ".stl": read_stl,
    ".unv": read_unv,
}


def read_contents(path: Path) -> Contents:
    with unpacked(path, MAX_BYTES) as plain:
        try:
            return _READERS.get(ending(path), _by_content)(plain)
        except (FemmbeError, MemoryError):
            raise
        except Exception as error:  # a bad file can raise nearly anything
            raise InputError(
                f"is truncated, or has a form of '{ending(path)}' that is not supported "
                f"({str(error)[:200]}); {EXPORT}"
            ) from error


def _by_content(path: Path) -> Contents:
    data = path.read_bytes()
    if encoding_of(data) or (b"\0" not in data and b"MeshFormat" in data[:65536]):
        data = decode(data).encode()
    if gmsh.version(data):
        return gmsh.read_gmsh(data)
    if ending(path) == ".msh" and not data.lstrip().startswith(b"("):  # which is Fluent's
        raise InputError(
            "has no $MeshFormat: it is truncated, or of Gmsh's format 1; save it as 4.1"
        )
    return read_with_meshio(path)
