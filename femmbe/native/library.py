"""Compile a C file and load it."""

import ctypes
import os
import shlex
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from femmbe.base.errors import FemmbeError
from femmbe.native.cache import entry, native_flags

_TYPES = {"p": ctypes.c_void_p, "i": ctypes.c_int64, "d": ctypes.c_double}


def compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(command[0]):
        raise FemmbeError(
            f"no C compiler '{command[0]}': install one (apt install build-essential) or set CC"
        )
    return command


def load(source: Path, header: str = "", **signatures: str) -> ctypes.CDLL:
    """The library of a C file, which may include the package's headers and "generated.h".

    `header` is the latter's text. A signature has a letter an argument: pointer, int64, double.
    """
    # -ffast-math vectorises sums and logarithms. Linking with it would change the whole process.
    flags = [*native_flags(), "-ffast-math", "-fopenmp-simd", "-fPIC", "-Wno-psabi"]
    library = _build(source, header, *flags)
    for name, letters in signatures.items():
        function = getattr(library, name)
        function.argtypes, function.restype = [_TYPES[letter] for letter in letters], None
    return library


@cache
def _build(source: Path, header: str, *flags: str) -> ctypes.CDLL:
    files = {"kernel.c": source.read_text(), "generated.h": header} | _headers()
    with entry(*files.values(), *flags) as folder:
        if not (folder / "kernel.so").exists():
            for name, text in files.items():
                (folder / name).write_text(text)
            for arguments in (
                [*flags, "-c", "kernel.c"],
                ["-shared", "kernel.o", "-o", "kernel.so", "-lm"],
            ):
                done = subprocess.run(
                    compiler() + arguments, cwd=folder, capture_output=True, text=True
                )
                if done.returncode:
                    raise FemmbeError(f"the C compiler failed in {folder}: {done.stderr[-600:]}")
        return ctypes.CDLL(str(folder / "kernel.so"))


@cache
def _headers() -> dict[str, str]:
    return {path.name: path.read_text() for path in sorted(Path(__file__).parents[1].rglob("*.h"))}


def lanes() -> int:
    """How many doubles one vector of the kernels holds."""
    count = np.zeros(1, np.int64)
    load(Path(__file__).with_name("lanes.c"), count_lanes="p").count_lanes(address(count))
    return count.item()


def address(array: np.ndarray) -> int:
    """Where a contiguous, writable array starts. Twice as quick as `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0
