"""What the scripts of the meshes share. They need the gmsh package."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gmsh


@contextmanager
def substrate(name: str, size: float, order: int = 3) -> Iterator[Any]:
    """Mesh the surface that the block draws, with curved triangles, into NAME.msh."""
    gmsh.initialize(["gmsh", "-v", "2"])
    yield gmsh.model.occ
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], name="film")
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 12)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(str(Path(__file__).with_name(f"{name}.msh")))
    gmsh.finalize()
