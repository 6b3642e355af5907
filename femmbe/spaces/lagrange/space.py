"""The UFL path."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from femmbe.base.errors import FemmbeError
from femmbe.domain.box import Box
from femmbe.domain.cells import quadrature_degree
from femmbe.domain.mesh import Mesh
from femmbe.domain.substrate import Substrate
from femmbe.model.potential import Potential
from femmbe.parallel.exchange import OnArrays
from femmbe.parallel.ranks import Comm, together
from femmbe.solvers.direct.solver import Direct
from femmbe.solvers.iterative.assembled import Assembled
from femmbe.solvers.iterative.cycle import Cycle
from femmbe.solvers.iterative.grid import Grid
from femmbe.solvers.iterative.krylov import Unassembled
from femmbe.solvers.iterative.solver import Iterative, accuracies
from femmbe.solvers.solver import LinearSolver
from femmbe.spaces.choice import Choice
from femmbe.spaces.lagrange.assembly import Assembly
from femmbe.spaces.lagrange.cells import mesh_kernel
from femmbe.spaces.lagrange.distribute import box_slice, distribute, function_space, owned_cells
from femmbe.spaces.lagrange.nodes import Nodes
from femmbe.spaces.lagrange.picture import Picture
from femmbe.spaces.lagrange.view import View
from femmbe.spaces.space import Survey


class LagrangeSpace:
    """A `Space` whose coefficients are the values at the nodes."""

    basis = "nodes"

    def __init__(
        self, comm: Comm, substrate: Substrate, degree: int, potential: Potential, choice: Choice
    ) -> None:
        self.comm, self._substrate, self._degree = comm, substrate, degree
        self._mesh, self._team = substrate.native or self._distribute(choice.ranks), choice.ranks
        self._nodes = nodes = self._nodes_of(self._mesh, degree)
        exactness = quadrature_degree(substrate.cell, degree, substrate.order)
        with together(comm):
            self._kernel = mesh_kernel(nodes.space, substrate.order, exactness, potential)
        self._assembly = Assembly(nodes, exactness, potential)
        self._mass, self._stiffness = self._assembly.mass_and_stiffness()
        self._apply = OnArrays(self._mass)
        self.keys, self.unknowns = nodes.keys, self._mass.size[0]
        self.points = np.ascontiguousarray(nodes.points[nodes.owned].T)
        self.one = np.ones(len(self.keys))
        self.weights = self.mass(self.one)
        self._by_form = bool(choice.petsc_options)
        self.solver = self._make_solver(choice)

    def _make_solver(self, choice: Choice) -> LinearSolver:
        comm, budget, matrices = self.comm, choice.budget, (self._mass, self._stiffness)
        if choice.path == "direct":
            return Direct(comm, choice.ranks, *matrices, self._nodes.borrowed(), budget)
        accuracy = accuracies(choice.tolerance, choice.step_tolerance)
        levels = (*matrices, self._interpolations())
        if choice.petsc_options:
            petsc = Assembled(comm, self._assembly.blocks, levels, choice.petsc_options, budget)
            return Iterative(comm, Grid(comm, *matrices), petsc, self.weights, accuracy)
        cycle = Cycle(comm, *levels)
        return Iterative(comm, cycle.finest, Unassembled(comm, cycle), self.weights, accuracy)

    def _distribute(self, team: int) -> Any:
        cells = self._substrate.geometry
        mesh = box_slice(self.comm, cells) if isinstance(cells, Box) else cells
        return distribute(self.comm, mesh, team)

    def _nodes_of(self, mesh: Any, degree: int) -> Nodes:
        substrate = self._substrate
        names = owned_cells(mesh) if substrate.native else mesh.topology.original_cell_index
        space = function_space(mesh, degree)
        return Nodes(space, np.array(names, np.int64), substrate.joins)

    def _interpolation(self, fine: Nodes, coarse: Nodes) -> Any:
        cells = fine.space.dofmap.list
        seen = np.zeros(len(fine.numbers), dtype=np.int64)
        seen[cells.ravel()] = np.arange(cells.size)
        cell, place = np.divmod(seen[fine.owned], cells.shape[1])
        points = fine.space.element.basix_element.points
        values = coarse.space.element.basix_element.tabulate(0, points)[0, :, :, 0]
        return coarse.matrix(coarse.numbers[coarse.space.dofmap.list[cell]], values[place])

    def _interpolations(self) -> list[Any]:
        """From ever lower degrees, down to 1, where algebraic multigrid works well."""
        levels, degree = [self._nodes], self._degree
        while degree > 1:
            levels.append(self._nodes_of(self._mesh, degree := (degree + 1) // 2))
        return [self._interpolation(*pair) for pair in pairwise(levels)]

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        return values

    def mass(self, v: np.ndarray) -> np.ndarray:
        return self._apply(self._mass.mult, v)

    def stiffness(self, v: np.ndarray) -> np.ndarray:
        return self._apply(self._stiffness.mult, v)

    def unmass(self, load: np.ndarray) -> np.ndarray:
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOperators(self._mass)
        ksp.setType("cg")
        ksp.getPC().setType("jacobi")
        ksp.setTolerances(rtol=1e-15, atol=1e-300)
        result = self._apply(ksp.solve, load)
        reason = ksp.getConvergedReason()
        ksp.destroy()
        if reason < 0:
            raise FemmbeError("the mass matrix could not be inverted; check the mesh and the data")
        return result

    def on_cells(self, v: np.ndarray) -> np.ndarray:
        return self._nodes.spread(v).copy()

    def variation(self, local: np.ndarray, beta: float) -> tuple[float, np.ndarray]:
        integral, load = self._kernel.variation(local, beta)
        if self._by_form:
            load = self._assembly.force(local, beta)
        return integral, self._nodes.collect(load)

    def survey(self, local: np.ndarray, beta: float) -> Survey:
        return self._kernel.survey(local, beta)

    def steepness(self, local: np.ndarray) -> np.ndarray:
        return self._kernel.steepness(local)

    @cached_property
    def _view(self) -> View:
        if self._team == self.comm.size:
            return View(self._nodes, self._nodes)
        return View(self._nodes, self._nodes_of(self._distribute(self.comm.size), self._degree))

    def nodal(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._team == self.comm.size:
            return self.points, v
        nodes = self._view.nodes
        return nodes.points[nodes.owned].T, self._view.local(v)[nodes.owned]

    @cached_property
    def _picture(self) -> Picture:
        return Picture(self._nodes)

    def picture_mesh(self) -> Mesh:
        return self._picture.mesh()

    def picture(self, v: np.ndarray) -> np.ndarray:
        return self._picture.values(v)

    def function(self, v: np.ndarray) -> Any:
        function = fem.Function(self._view.nodes.space)
        function.x.array[:] = self._view.local(v)
        return function
