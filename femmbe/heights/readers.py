"""Reading a height map of any format. A new reader is one function that returns a `Scan`."""

import warnings
from collections.abc import Callable
from pathlib import Path

from femmbe.base.errors import InputError
from femmbe.base.packed import ending, unpacked
from femmbe.base.text import GIB, encoding_of
from femmbe.case.schema import Initial
from femmbe.heights import arrays, gwyddion, images
from femmbe.heights.instruments import read_instrument
from femmbe.heights.scan import EXPORT, Scan
from femmbe.heights.text import read_text_scan

MAX_BYTES = GIB

type Reader = Callable[[Path, str | int | None], Scan]

_INSTRUMENTS = (
    "\\*File list",
    '"\\*File list',
    "aISO-",
    "aBCR-",
    "WSxM",
    "fileType",
    "fileformat",
    "[DataSet]",
)
_BY_START: dict[tuple[bytes, ...], Reader] = {
    (b"GWYP",): gwyddion.read_gwyddion,
    (b"Gwyddion Simple Field",): gwyddion.read_simple_field,
    (b"\x93NUMPY",): arrays.read_npy,
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): images.read_tiff,
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"P5", b"P2\n"): images.read_picture,
    tuple(
        start.encode(encoding)
        for start in _INSTRUMENTS
        for encoding in ("ascii", "utf-16-le", "utf-16")
    ): read_instrument,
}
_BY_ENDING: dict[str, Reader] = {
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5", ".nxs"), arrays.read_hdf5),
    ".npz": arrays.read_npz,
    ".mat": arrays.read_mat,
    ".bmp": images.read_picture,
}


def read_scan(given: Path, initial: Initial) -> Scan:
    with unpacked(given, MAX_BYTES) as path:
        with path.open("rb") as file:
            head = file.read(8192)
        reader = next((r for starts, r in _BY_START.items() if head.startswith(starts)), None)
        if not reader and b"\0" in head and not encoding_of(head):
            reader = _BY_ENDING.get(ending(given), read_instrument)
        if not reader:
            return read_text_scan(path.read_bytes(), initial, ending(given) == ".xyz")
        try:
            with warnings.catch_warnings(action="ignore"):
                return reader(path, initial.channel)
        except InputError:
            raise
        except Exception as error:  # a bad file can raise nearly anything
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0][:200]}"
            raise InputError(
                f"is truncated, or has a format that is not supported ({cause}); {EXPORT}"
            ) from error
