"""The one place where users' files are opened and their bytes become text."""

import codecs
import os
import re
from pathlib import Path

from femmbe.base.errors import InputError

MIB = 2**20
GIB = 2**30

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\x1a": ""})


def within_memory(limit: int) -> int:
    """Parsing takes several times a file's size."""
    return min(limit, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 12)


def check_file(path: Path, limit: int) -> None:
    """Refuse what is not a readable file of 1 to `limit` bytes. A pipe or device would hang."""
    try:
        if not path.is_file():
            raise InputError("not a regular file" if path.exists() else "no such file")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    if size == 0:
        raise InputError("the file is empty")
    if size > (limit := within_memory(limit)):
        raise InputError(f"the file has {size / MIB:.1f} MiB, past the limit of {limit // MIB} MiB")


def encoding_of(data: bytes) -> str | None:
    """UTF-16 or UTF-32, where a byte-order mark or the pattern of zero bytes shows it."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:400]
    for zeros, letters, name in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if 2 * zeros.count(0) > len(zeros) and 0 not in letters:
            return name
    return None


def decode(data: bytes) -> str:
    """Text with plain line ends, spaces and minus signs, however it was saved."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"the {encoding} text is cut short or damaged") from error
        # Numbers and µ read the same in all the Western code pages.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file")
    return re.sub("\r+\n?", "\n", text.translate(_LOOKALIKES))


def read_text(path: Path, limit: int) -> str:
    check_file(path, limit)
    return decode(path.read_bytes())
