"""The UFL path."""

from functools import cached_property
from typing import Any

import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from femmbe.case.schema import Solver
from femmbe.domain.cells import element, shape_functions
from femmbe.domain.mesh import Mesh
from femmbe.domain.substrate import Substrate
from femmbe.errors import FemmbeError
from femmbe.model.potential import Potential
from femmbe.parallel import Comm, together
from femmbe.solvers.cache import FactorCache
from femmbe.solvers.direct.solver import Direct
from femmbe.solvers.multigrid import Multigrid
from femmbe.spaces.lagrange.cells import mesh_kernel
from femmbe.spaces.lagrange.distribute import (
    cell_nodes,
    distribute,
    function_space,
    join_cells,
    owned_cells,
)
from femmbe.spaces.lagrange.forms import mass_and_stiffness
from femmbe.spaces.lagrange.nodes import Nodes
from femmbe.spaces.space import Survey, quadrature_degree


class LagrangeSpace:
    """A `Space` whose coefficients are the values at the nodes."""

    basis = "nodes"

    def __init__(
        self, comm: Comm, substrate: Substrate, degree: int, potential: Potential, solver: Solver
    ) -> None:
        self.comm, self._substrate, self._degree = comm, substrate, degree
        if substrate.native is not None:
            self._mesh = substrate.native
            self._cell_names = np.array(owned_cells(self._mesh), dtype=np.int64)
        else:
            whole = substrate.box.mesh() if substrate.box and not comm.rank else substrate.mesh
            self._mesh = distribute(comm, whole)
            self._cell_names = self._mesh.topology.original_cell_index
        self._nodes = nodes = self._nodes_of(degree)
        exactness = quadrature_degree(substrate.cell, degree, substrate.order)
        with together(comm):
            forms = mass_and_stiffness(nodes.space, exactness)
            self._kernel = mesh_kernel(nodes.space, substrate.order, exactness, potential)
        self._mass, self._stiffness = map(self._matrix, forms)
        self._in, self._out = self._mass.createVecs()
        self.keys, self.unknowns = nodes.keys, self._in.size
        self.points = np.ascontiguousarray(nodes.points[nodes.owned].T)
        self.one = np.ones(len(self.keys))
        self.weights = self.mass(self.one)
        matrices = (self._mass, self._stiffness)
        method = (
            Direct(comm, comm.size, *matrices, nodes.borrowed())
            if solver.path == "direct"
            else Multigrid(*matrices, self._from_linear(), solver.tolerance, solver.petsc_options)
        )
        assert solver.memory
        self._factors = FactorCache(method, solver.memory * 2**30)

    def _nodes_of(self, degree: int) -> Nodes:
        space = function_space(self._mesh, degree)
        return Nodes(space, self._cell_names, self._substrate.joins, self._substrate.smallest)

    def _matrix(self, form: Any) -> Any:
        matrix = dolfinx.fem.petsc.assemble_matrix(form)
        matrix.assemble()
        if self._nodes.prolongation is None:
            return matrix
        product = matrix.ptap(self._nodes.prolongation)
        joined = product.copy()  # without the product's work space
        product.destroy()
        matrix.destroy()
        return joined

    def _from_linear(self) -> Any:
        """The interpolation from degree 1, on which algebraic multigrid works well."""
        if self._degree == 1:
            return None
        fine, coarse = self._nodes, self._nodes_of(1)
        cells = fine.space.dofmap.list
        seen = np.zeros(len(fine.numbers), dtype=np.int64)
        seen[cells.ravel()] = np.arange(cells.size)
        cell, place = np.divmod(seen[fine.owned], cells.shape[1])
        points = element(self._substrate.cell, self._degree, "gll_warped").points
        values = shape_functions(self._substrate.cell, 1, points)[0]
        return coarse.matrix(coarse.numbers[coarse.space.dofmap.list[cell]], values[place])

    @property
    def factorisations(self) -> int:
        return self._factors.made

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        return values

    def _apply(self, matrix: Any, v: np.ndarray) -> np.ndarray:
        self._in.array[:] = v
        matrix.mult(self._in, self._out)
        return self._out.array.copy()

    def mass(self, v: np.ndarray) -> np.ndarray:
        return self._apply(self._mass, v)

    def stiffness(self, v: np.ndarray) -> np.ndarray:
        return self._apply(self._stiffness, v)

    def unmass(self, load: np.ndarray) -> np.ndarray:
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOperators(self._mass)
        ksp.setType("cg")
        ksp.getPC().setType("jacobi")
        ksp.setTolerances(rtol=1e-15, atol=1e-300)
        self._in.array[:] = load
        ksp.solve(self._in, self._out)
        reason = ksp.getConvergedReason()
        ksp.destroy()
        if reason < 0:
            raise FemmbeError("the mass matrix could not be inverted; check the mesh and the data")
        return self._out.array.copy()

    def solve(self, s: float, p: float, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._factors.get(s, p).solve(loads)

    def on_cells(self, v: np.ndarray) -> np.ndarray:
        return self._nodes.spread(v).copy()

    def variation(self, local: np.ndarray, beta: float) -> tuple[float, np.ndarray]:
        integral, load = self._kernel.variation(local, beta)
        return integral, self._nodes.collect(load)

    def survey(self, local: np.ndarray, beta: float) -> Survey:
        return self._kernel.survey(local, beta)

    def nodal(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.points, v

    def _gather(self, array: np.ndarray) -> np.ndarray | None:
        parts = self.comm.gather(array) if self.comm.size > 1 else [array]
        return None if parts is None else np.concatenate(parts)

    @cached_property
    def _picture_order(self) -> np.ndarray | None:
        """For each node of the picture, one of its places among the gathered cells."""
        names = self._gather(self._nodes.names[self._nodes.cells])
        return None if names is None else np.unique(names, return_index=True)[1]

    def picture_mesh(self) -> Mesh | None:
        cell, degree = self._substrate.cell, self._degree
        names = self._gather(self._nodes.names[self._nodes.cells])
        nodes = self._gather(cell_nodes(self._mesh, element(cell, degree).points))
        cells = self._gather(self._cell_names)
        if names is None or nodes is None or cells is None:
            return None
        order = np.argsort(cells)
        return join_cells(cell, degree, names[order], nodes[order])

    def picture(self, v: np.ndarray) -> np.ndarray | None:
        cell, degree = self._substrate.cell, self._degree
        basis = element(cell, degree, "gll_warped").tabulate(0, element(cell, degree).points)
        values = self._gather(self._nodes.spread(v)[self._nodes.cells] @ basis[0, :, :, 0].T)
        order = self._picture_order
        return None if values is None else values.ravel()[order]

    def function(self, v: np.ndarray) -> Any:
        function = fem.Function(self._nodes.space)
        function.x.array[:] = self._nodes.spread(v)
        return function
