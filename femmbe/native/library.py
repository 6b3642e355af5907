"""Compile a C file and load it."""

import ctypes
import os
import shlex
import shutil
import subprocess
from functools import cache

import numpy as np

from femmbe.errors import FemmbeError
from femmbe.native.cache import entry, native_flags

_TYPES = {"p": ctypes.c_void_p, "i": ctypes.c_int64, "d": ctypes.c_double}


def compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(command[0]):
        raise FemmbeError(
            f"no C compiler '{command[0]}': install one (apt install build-essential) or set CC"
        )
    return command


@cache
def load(source: str, **signatures: str) -> ctypes.CDLL:
    """The library of this source. A signature has a letter an argument: pointer, int64, double."""
    # -ffast-math vectorises sums and logarithms. Linking with it would change the whole process.
    flags = [*native_flags(), "-ffast-math", "-fopenmp-simd", "-fPIC", "-Wno-psabi"]
    with entry(source, *flags) as folder:
        if not (folder / "kernel.so").exists():
            (folder / "kernel.c").write_text(source)
            for arguments in (
                [*flags, "-c", "kernel.c"],
                ["-shared", "kernel.o", "-o", "kernel.so", "-lm"],
            ):
                done = subprocess.run(
                    compiler() + arguments, cwd=folder, capture_output=True, text=True
                )
                if done.returncode:
                    raise FemmbeError(f"the C compiler failed in {folder}: {done.stderr[-600:]}")
        library = ctypes.CDLL(str(folder / "kernel.so"))
    for name, letters in signatures.items():
        function = getattr(library, name)
        function.argtypes, function.restype = [_TYPES[letter] for letter in letters], None
    return library


def address(array: np.ndarray) -> int:
    """Where a contiguous, writable array starts. Twice as quick as `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0
