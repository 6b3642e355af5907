"""The frames: one .vtu file of Lagrange cells for each time, listed in a .pvd collection.

DOLFINx's writers append to open files, which a kill leaves unreadable, and cut the film along the
partition. Here a frame is one whole file, the same on any number of ranks.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femmbe.domain.cells import VTK_LAGRANGE, permutation
from femmbe.domain.mesh import Mesh, in_space
from femmbe.output import folder as names
from femmbe.output.files import write_atomic, writing

_TYPES = {"<f8": "Float64", "<i8": "Int64", "<i4": "Int32", "|u1": "UInt8"}


def frame_name(index: int) -> str:
    return f"{names.FRAMES}/frame-{index:05d}.vtu"


class FrameWriter:
    """Goes on after the frames at `times`, and deletes any later ones."""

    def __init__(self, folder: Path, times: list[float]) -> None:
        self.folder, self.times = folder, list(times)
        self.unsynced: list[Path] = []
        self._listed = -1
        self._grid: dict[str, np.ndarray] = {}
        self._version = "1.0"
        self.flush()
        kept = {folder / frame_name(index) for index in range(len(times))}
        with writing(folder):
            for path in set(names.ours(folder, names.FRAMES)) - kept:
                path.unlink()

    def set_mesh(self, mesh: Mesh) -> None:
        cells = mesh.cells[:, permutation(mesh.cell, mesh.order, "basix", "vtk")]
        index = "<i4" if cells.size < 2**31 else "<i8"
        self._grid = {
            "Points": np.ascontiguousarray(in_space(mesh.points), "<f8"),
            "connectivity": np.ascontiguousarray(cells, index),
            "offsets": np.arange(1, len(cells) + 1, dtype=index) * cells.shape[1],
            "types": np.full(len(cells), VTK_LAGRANGE[mesh.cell], np.uint8),
        }
        # VTK reads hexahedra in their present numbering only from version 2.1 on.
        self._version = "2.1" if mesh.cell == "hexahedron" else "1.0"

    def write(self, time: float, fields: dict[str, np.ndarray]) -> None:
        path = self.folder / frame_name(len(self.times))
        write_atomic(path, self._chunks(fields))
        self.times.append(time)
        self.unsynced.append(path)

    def _chunks(self, fields: dict[str, np.ndarray]) -> Iterator[bytes | memoryview]:
        arrays = self._grid | fields
        tags, offset = {}, 0
        for name, array in arrays.items():
            width = ' NumberOfComponents="3"' if name == "Points" else ""
            tags[name] = (
                f'<DataArray type="{_TYPES[array.dtype.str]}" Name="{name}"{width} '
                f'format="appended" offset="{offset}"/>\n'
            )
            offset += 8 + array.nbytes
        yield (
            f'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="{self._version}" '
            'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{len(arrays["Points"])}" '
            f'NumberOfCells="{len(arrays["types"])}">\n'
            f"<Points>\n{tags['Points']}</Points>\n"
            f"<Cells>\n{tags['connectivity']}{tags['offsets']}{tags['types']}</Cells>\n"
            f'<PointData Scalars="phi">\n{"".join(tags[name] for name in fields)}</PointData>\n'
            '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'
        ).encode()
        for array in arrays.values():
            yield array.nbytes.to_bytes(8, "little")
            yield array.data
        yield b"\n</AppendedData>\n</VTKFile>\n"

    def flush(self) -> None:
        if self._listed == len(self.times):
            return
        rows = [
            f'<DataSet timestep="{t!r}" file="{frame_name(i)}"/>\n'
            for i, t in enumerate(self.times)
        ]
        head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
        text = f"{head}{''.join(rows)}</Collection>\n</VTKFile>\n"
        write_atomic(self.folder / names.COLLECTION, [text.encode()])
        self._listed = len(self.times)
