"""Compile a C file and load it."""

import ctypes
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from femmbe.base.errors import FemmbeError
from femmbe.native.cache import entry
from femmbe.native.targets import compiler, user_flags

# -ffast-math vectorises sums and logarithms. Linking with it would change the whole process.
_FLAGS = ["-ffast-math", "-fopenmp-simd", "-fPIC", "-Wno-psabi"]
_TYPES = {"p": ctypes.c_void_p, "i": ctypes.c_int64, "d": ctypes.c_double}


def load(source: Path, header: str = "", **signatures: str) -> ctypes.CDLL:
    """The library of a C file, which may include the package's headers and "generated.h".

    `header` is the latter's text. A signature has a letter an argument: pointer, int64, double.
    """
    library = _build(source, header, *user_flags())
    for name, letters in signatures.items():
        function = getattr(library, name)
        function.argtypes, function.restype = [_TYPES[letter] for letter in letters], None
    return library


@cache
def _build(source: Path, header: str, *_: str) -> ctypes.CDLL:
    files = {"kernel.c": source.read_text("utf-8"), "generated.h": header} | _headers()

    def build(folder: Path, flags: list[str]) -> None:
        for name, text in files.items():
            (folder / name).write_text(text, "utf-8")
        for arguments in (
            [*flags, *_FLAGS, "-c", "kernel.c"],
            ["-shared", "kernel.o", "-o", "kernel.so", "-lm"],
        ):
            done = subprocess.run(
                compiler() + arguments, cwd=folder, capture_output=True, text=True
            )
            if done.returncode:
                raise FemmbeError(f"the C compiler failed on {source.name}: {done.stderr[-600:]}")

    return ctypes.CDLL(str(entry([*files.values(), *_FLAGS], build)[0] / "kernel.so"))


def forget() -> None:
    """So that the next loads ask the cache again."""
    _build.cache_clear()


@cache
def _headers() -> dict[str, str]:
    return {path.name: path.read_text() for path in sorted(Path(__file__).parents[1].rglob("*.h"))}


def lanes(library: ctypes.CDLL | None = None) -> int:
    """How many doubles one vector of the kernels holds."""
    count = np.zeros(1, np.int64)
    library = library or load(Path(__file__).with_name("lanes.c"))
    library.count_lanes(ctypes.c_void_p(address(count)))
    return count.item()


def address(array: np.ndarray) -> int:
    """Where a contiguous, writable array starts. Twice as quick as `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0
