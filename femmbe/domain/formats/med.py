"""Salome's MED files. meshio refuses those of Gmsh."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.hdf5 import open_hdf5
from femmbe.domain.contents import Block, Contents
from femmbe.domain.formats.common import CELLS, EXPORT, admit_bytes, named, node_set, stacked

_KINDS = {
    "PO1": (0, 1), "SE2": (1, 2), "SE3": (1, 3), "TR3": (2, 3), "TR6": (2, 6), "QU4": (2, 4),
    "QU8": (2, 8), "QU9": (2, 9), "TE4": (3, 4), "T10": (3, 10), "HE8": (3, 8), "H20": (3, 20),
    "H27": (3, 27), "PE6": (3, 6), "P15": (3, 15), "PY5": (3, 5), "P13": (3, 13),
}  # fmt: skip
_HEXAHEDRON = [*range(20), 24, 22, 21, 23, 20, 25, 26]


def read_med(path: Path) -> Contents:
    with open_hdf5(path) as file:
        meshes = {name: _mesh(file, name) for name in file["ENS_MAA"]}
    if len(meshes) == 1:
        return meshes.popitem()[1]
    whole = stacked([named(mesh, name) for name, mesh in meshes.items()])
    return replace(whole, models=list(meshes))


def _whole(dataset: Any) -> np.ndarray:
    admit_bytes(dataset.nbytes, dataset.name)
    return dataset[()]


def _mesh(file: Any, name: str) -> Contents:
    mesh = file["ENS_MAA"][name]
    step = mesh if "NOE" in mesh else mesh[min(mesh)]
    if "MAI" not in step:
        raise InputError(f"structured or empty MED meshes are not supported; {EXPORT}")
    families: dict[str, list[int]] = defaultdict(list)
    for home in (step.get("FAS") or file.get(f"FAS/{name}") or {}).values():
        for family in (family for family in home.values() if "GRO" in family):
            for row in _whole(family["GRO/NOM"]):
                group = row.tobytes().decode(errors="replace").strip("\0 ")
                families[group].append(family.attrs["NUM"])

    def groups(table: Any) -> dict[str, np.ndarray]:
        own = _whole(table["FAM"]) if "FAM" in table else np.zeros(0)
        return {group: np.flatnonzero(np.isin(own, tags)) for group, tags in families.items()}

    blocks = [node_set(*group) for group in groups(step["NOE"]).items()]
    for kind, table in step["MAI"].items():
        if kind not in _KINDS:
            raise InputError(f"MED's cells {kind} are not supported; {EXPORT}")
        nodes = _whole(table["NOD"]).reshape(_KINDS[kind][1], -1).T - 1
        nodes = nodes[:, _HEXAHEDRON] if kind == "H27" else nodes
        blocks.append(Block(CELLS[_KINDS[kind]], "vtk", nodes, groups(table)))
    return Contents(_whole(step["NOE/COO"]).reshape(mesh.attrs["ESP"], -1).T, blocks)
