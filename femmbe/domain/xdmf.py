"""Reading a large XDMF mesh with HDF5 data, a slice on each rank."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.text import MIB
from femmbe.domain.cells import lattice, permutation
from femmbe.domain.mesh import Mesh, in_space
from femmbe.domain.slices import Piece
from femmbe.parallel.exchange import even_share
from femmbe.parallel.ranks import Comm, together

_TOPOLOGIES = {
    "polyline": ("interval", 1), "edge_3": ("interval", 2),
    "triangle": ("triangle", 1), "triangle_6": ("triangle", 2), "tri_6": ("triangle", 2),
    "quadrilateral": ("quadrilateral", 1), "quadrilateral_9": ("quadrilateral", 2),
    "quad_9": ("quadrilateral", 2),
    "tetrahedron": ("tetrahedron", 1), "tetrahedron_10": ("tetrahedron", 2),
    "tet_10": ("tetrahedron", 2),
    "hexahedron": ("hexahedron", 1), "hexahedron_27": ("hexahedron", 2),
    "hex_27": ("hexahedron", 2),
}  # fmt: skip


@dataclass(frozen=True)
class Table:
    file: Path
    name: str
    shape: tuple[int, ...]

    def rows(self, share: range) -> np.ndarray:
        import h5py

        try:
            with h5py.File(self.file, "r", locking=False) as file:
                if file[self.name].shape != self.shape:
                    raise InputError(f"{self.name} in {self.file.name} is not of the stated size")
                return file[self.name][share.start : share.stop]
        except (OSError, KeyError) as error:
            raise InputError(f"cannot read {self.name} in {self.file.name}: {error}") from None


@dataclass(frozen=True)
class Layout:
    cell: str
    order: int
    cells: Table
    points: Table


def layout(path: Path) -> Layout | None:
    """None unless the file's first grid has one kind of cell, in HDF5 tables."""
    if path.suffix.lower() not in (".xdmf", ".xmf") or not path.is_file():
        return None
    try:
        grids = ElementTree.parse(path).findall("Domain/Grid") if path.stat().st_size < MIB else []
    except ElementTree.ParseError:
        return None
    if len(grids) != 1:
        return None
    topology, geometry = grids[0].find("Topology"), grids[0].find("Geometry")
    if topology is None or geometry is None:
        return None
    kind = _TOPOLOGIES.get((topology.get("TopologyType") or topology.get("Type") or "").lower())
    cells, points = _table(path, topology), _table(path, geometry)
    if not (kind and cells and points) or cells.shape[1] != len(lattice("vtk", *kind)):
        return None
    return Layout(*kind, cells, points) if points.shape[1] <= 3 else None


def _table(path: Path, parent: ElementTree.Element) -> Table | None:
    items = parent.findall("DataItem")
    if len(items) != 1 or items[0].get("Format") != "HDF":
        return None
    file, _, name = (items[0].text or "").strip().rpartition(":")
    sizes = items[0].get("Dimensions", "").split()
    if len(sizes) != 2 or not all(map(str.isdecimal, sizes)):
        return None
    return Table(path.parent / file, name, tuple(map(int, sizes)))


def read_piece(comm: Comm, found: Layout) -> Piece:
    """Tidy, as `contents.tidy` would leave it."""
    with together(comm):
        cells, points = (t.rows(even_share(comm, t.shape[0])) for t in (found.cells, found.points))
        if cells.dtype.kind not in "iu":
            raise InputError(f"its {found.cell} cells are not given by whole numbers")
        if cells.min() < 0 or cells.max() >= found.points.shape[0]:
            raise InputError("a cell names a node that the file does not have")
    cells = cells[:, permutation(found.cell, found.order, "vtk", "basix")]
    piece = Piece.of(comm, Mesh(found.cell, found.order, in_space(points.astype(float)), cells))
    if not comm.allreduce((abs(piece.points) < 1e60).all(), MPI.LAND):
        raise InputError("a node's coordinates are not finite numbers")
    return Piece.of(comm, piece.distinct())
