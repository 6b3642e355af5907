"""Run as a script: read a file by VTK, and store its pieces as NumPy archives in a folder.

That is a process of its own, since a bad file can crash VTK or make it take any memory.
"""

import resource
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyvista


def _read(path: Path) -> Any:
    if path.suffix.lower() in (".e", ".exo", ".ex2", ".exii", ".g", ".gen"):
        reader = pyvista.get_reader(path, force_ext=".exo")
        reader.reader.SetApplyDisplacements(False)
        for kind in ("Side", "Node"):
            for index in range(getattr(reader.reader, f"GetNumberOf{kind}SetArrays")()):
                name = getattr(reader.reader, f"Get{kind}SetArrayName")(index)
                getattr(reader.reader, f"Set{kind}SetArrayStatus")(name, 1)
        return reader.read()
    return pyvista.get_reader(path).read()


def _leaves(data: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(data, pyvista.MultiBlock | pyvista.PartitionedDataSet):
        for index, block in enumerate(data):
            is_named = isinstance(data, pyvista.MultiBlock)
            yield from _leaves(block, (is_named and data.get_block_name(index)) or name)
    elif data is not None and data.n_cells:
        yield name, data.cast_to_unstructured_grid()


def main(path: Path, folder: Path, room: int) -> None:
    held = int(Path("/proc/self/statm").read_text().split()[0]) if sys.platform == "linux" else 0
    if held:
        limit = held * resource.getpagesize() + room
        resource.setrlimit(resource.RLIMIT_AS, (limit, resource.getrlimit(resource.RLIMIT_AS)[1]))
    with pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        data = _read(path)
    if caught.events:
        sys.exit(" ".join(str(caught.events[0].alert).split()))
    for index, (name, grid) in enumerate(_leaves(data, "")):
        arrays = {"name": name, "points": grid.points, "types": grid.celltypes}
        arrays |= {"nodes": grid.cell_connectivity, "offsets": grid.offset}
        for kind, fields in (("cell", grid.cell_data), ("point", grid.point_data)):
            arrays |= {
                f"{kind} {k}": v for k, v in fields.items() if v.ndim == 1 and v.dtype.kind in "iuf"
            }
        np.savez(folder / f"{index:06d}.npz", **arrays)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
