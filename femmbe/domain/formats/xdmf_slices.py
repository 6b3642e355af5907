"""A large XDMF mesh with its data in HDF5, read as a slice on each rank."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, parse

from mpi4py import MPI

from femmbe.base.errors import InputError
from femmbe.base.text import MIB
from femmbe.domain.cells import lattice, permutation
from femmbe.domain.formats.xdmf import Table, cell_kind, grids_of, has_points
from femmbe.domain.mesh import Mesh, in_space
from femmbe.domain.slices import Piece
from femmbe.parallel.exchange import even_share
from femmbe.parallel.ranks import Comm, together


@dataclass(frozen=True)
class Layout:
    cell: str
    order: int
    cells: Table
    points: Table


def layout(path: Path) -> Layout | None:
    """None unless the file has one mesh with one kind of cell, in HDF5 tables."""
    if path.suffix.lower() not in (".xdmf", ".xmf") or not path.is_file():
        return None
    try:
        domains = parse(path).findall("Domain") if path.stat().st_size < MIB else []
    except (ParseError, LookupError, ValueError):  # the whole reader will tell
        return None
    grids = [grid for domain in domains for grid in grids_of(domain) if has_points(grid)]
    if len(grids) != 1 or not (kind := cell_kind(grids[0])) or kind[0] == "point":
        return None
    topology, geometry = (grids[0].findall(name)[0] for name in ("Topology", "Geometry"))
    cells, points = _table(path, topology), _table(path, geometry)
    if not (cells and points) or cells.shape[1] != len(lattice("vtk", *kind)):
        return None
    return (
        Layout(*kind, cells, points)
        if points.shape[1] <= 3 and not topology.get("BaseOffset")
        else None
    )


def _table(path: Path, parent: Element) -> Table | None:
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
