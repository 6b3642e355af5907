"""Gmsh scripts. Gmsh runs a checked copy, in a process of its own and in an empty folder."""

import re
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from femmbe.base.apart import MOST_SECONDS
from femmbe.base.errors import InputError, excerpt
from femmbe.base.text import MIB, read_text
from femmbe.domain.contents import Contents
from femmbe.domain.formats.gmsh import NoSurfaceSaved, read_gmsh

_INSTEAD = "mesh it in Gmsh yourself and give the .msh file"
_INERT = re.compile(r""""[^"]*"|'[^']*'|//[^\n]*|/\*.*?\*/""", re.DOTALL)
_COMMANDS = re.compile(
    r"(?<![A-Za-z_])(System|(NonBlocking)?SystemCall|OnelabRun|ExternalProcess)\b"
)
_LOADS = re.compile(
    r"(?<![A-Za-z_])(Include|Merge\w*|ShapeFromFile|ListFromFile)\b(\s*\(?\s*)(@\d+@)?"
)
_WRITES = re.compile(
    r"(?<![\w.])(?:Save|Print|CreateDir)\b[^;]*;|\)\s*>>?\s*(?:@|Str|Sprintf)[^;]*;"
)
# Gmsh may run any other kind of file that it is told to merge.
_DATA = {".step", ".stp", ".iges", ".igs", ".brep", ".stl", ".msh", ".vtk", ".ply", ".xao", ".unv"}
_MOST_FILES = 200


def _copy(path: Path, folder: Path) -> tuple[Path, bool]:
    """Without comments and what would write a file, and with full paths; and if it meshes."""
    strings, meshes = [], False
    if len(list(folder.iterdir())) > _MOST_FILES:
        raise InputError(f"includes itself, or more than the limit of {_MOST_FILES} files")
    (copy := Path(folder, f"{len(list(folder.iterdir()))}.geo")).touch()

    def hide(found: re.Match[str]) -> str:
        if found[0].startswith("/"):
            return " " + "\n" * found[0].count("\n")
        strings.append(found[0])
        return f"@{len(strings) - 1}@"

    def relocate(found: re.Match[str]) -> str:
        nonlocal meshes
        if not found[3]:
            raise InputError(f"{found[1]} needs a plain file name here; {_INSTEAD}")
        target = path.absolute().parent / strings[index := int(found[3][1:-1])][1:-1]
        if found[1] == "Include" or target.suffix.lower() in (".geo", ".pos", ".opt"):
            target, also = _copy(target, folder)
            meshes |= also
        elif found[1].startswith("Merge"):
            if target.suffix.lower() not in _DATA:
                raise InputError(
                    f"merges {excerpt(target.name)}, which is not supported; {_INSTEAD}"
                )
            # Under a name of ours, since Gmsh also runs an options file that lies beside it.
            source, target = target, Path(folder, f"{copy.stem}-{index}{target.suffix}")
            target.symlink_to(source)
        if '"' in str(target):
            raise InputError(f"Gmsh cannot open {excerpt(str(target))}")
        strings[index] = f'"{target}"'
        return found[0]

    code = _INERT.sub(hide, read_text(path, 256 * MIB))
    if _COMMANDS.search(code):
        raise InputError(f"runs system commands; {_INSTEAD}")
    code = _WRITES.sub(lambda found: ");" * found[0].startswith(")"), _LOADS.sub(relocate, code))
    code = re.sub(r"\bExit\b[^;]*;", "\nAbort;\n", code)
    copy.write_text(re.sub(r"@(\d+)@", lambda found: strings[int(found[1])], code) + "\n", "utf-8")
    return copy, meshes or bool(re.search(r"(?<![\w.])Mesh\s+[23]\s*;", code))


def mesh_script(path: Path) -> Contents:
    with tempfile.TemporaryDirectory() as folder:
        script, meshes = _copy(path, Path(folder))
        # Meshing again would undo what the script does to its own mesh.
        if meshes and (contents := _run_for_surfaces(script, "-save")).blocks:
            return contents
        return _run_for_surfaces(script, "-3")


def _run_for_surfaces(script: Path, option: str) -> Contents:
    try:
        return _run(script, [option])
    except NoSurfaceSaved:
        return _run(script, [option, "-save_all"])


def _run(script: Path, options: list[str]) -> Contents:
    if find_spec("gmsh"):
        program = "import sys, gmsh; gmsh.initialize(sys.argv, run=True); gmsh.finalize()"
        command = [sys.executable, "-P", "-c", program]
    elif found := shutil.which("gmsh"):
        command = [found]
    else:
        raise InputError("a .geo file needs Gmsh: pip install gmsh, or give a .msh file")
    target = script.with_name("mesh.msh")
    try:
        done = subprocess.run(
            [*command, str(script), *options, "-format", "msh41", "-v", "2", "-o", str(target)],
            cwd=script.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=MOST_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"Gmsh did not finish in the limit of {MOST_SECONDS} s") from None
    if library := re.search(r"(lib\S+): cannot open shared object", done.stderr):
        raise InputError(
            f"Gmsh needs the system's {library[1]} (apt install libglu1-mesa libxcursor1 libxft2 "
            f"libxinerama1); or {_INSTEAD}"
        )
    errors = [line for line in (done.stdout + done.stderr).splitlines() if "Error" in line]
    if errors or not target.exists():
        said = errors[0] if errors else done.stderr[-300:]
        raise InputError(f"Gmsh failed: {said.replace(repr(str(script)) + ', ', '')}")
    data = target.read_bytes()
    return read_gmsh(data) if b"$Elements" in data else Contents(np.zeros((0, 3)), [])
