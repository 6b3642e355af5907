"""A small height map, and ways to write and read it."""

import numpy as np

from femmbe import Initial
from femmbe.heights.relief import read_relief

IMAGE = np.array([[1.5, 2, 3, 4.25], [5, 6, -7.5, 8], [9, 10, 11, 12.5]])
HEADER = "# Channel: Z\n# Width: 2.5 µm\n# Height: 1500 nm\n# Value units: nm\n"


def table(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def read(folder, text, name="scan.txt", encoding="utf-8", **keys):
    if text is not None:
        (folder / name).write_bytes(text.encode(encoding))
    return read_relief(folder / name, Initial(file=folder / name, **keys))


def image(relief):
    return relief.heights.T[::-1]
