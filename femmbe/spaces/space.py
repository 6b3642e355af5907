"""All that a time step needs to know of space."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from femmbe.domain.mesh import Mesh
from femmbe.parallel.ranks import Comm
from femmbe.solvers.solver import LinearSolver


class Survey(NamedTuple):
    """Integrals over this rank's cells, and one maximum over their quadrature points."""

    remainder: float  # ∫N(∇φ), where N = F - (β/2)|∇φ|²
    heights: float  # ∫φ
    squares: float  # ∫φ²
    cubes: float  # ∫φ³
    slopes: float  # ∫|∇φ|²
    steepest: float  # max |∇φ|²


class Space(Protocol):
    """A Lagrange space with mass matrix B and stiffness matrix K.

    A vector is this rank's share of the coefficients, without ghosts. Methods never change their
    arguments, and may return them. Integrals are this rank's part. All ranks call together.
    """

    comm: Comm
    basis: str  # what the coefficients mean, for checkpoints
    keys: np.ndarray  # a name for each coefficient that does not depend on the partition
    unknowns: int
    one: np.ndarray  # the function 1
    weights: np.ndarray  # B·1, so that weights @ v is ∫v
    solver: LinearSolver

    @property
    def points(self) -> np.ndarray:
        """(3, n): where `interpolate` wants values. Ranks may overlap."""

    def interpolate(self, values: np.ndarray) -> np.ndarray: ...

    def mass(self, v: np.ndarray) -> np.ndarray: ...

    def stiffness(self, v: np.ndarray) -> np.ndarray: ...

    def unmass(self, load: np.ndarray) -> np.ndarray:
        """B⁻¹ load."""

    def on_cells(self, v: np.ndarray) -> np.ndarray:
        """The values at all nodes of this rank's cells, which is what the next two take."""

    def variation(self, local: np.ndarray, beta: float) -> tuple[float, np.ndarray]:
        """∫N(∇φ), and its derivative in φ."""

    def survey(self, local: np.ndarray, beta: float) -> Survey: ...

    def steepness(self, local: np.ndarray) -> np.ndarray:
        """For narrow ranges of s = |∇φ|², the measure of the film that has them, and its ∫s."""

    def nodal(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that this rank owns, (3, n), and the values there."""

    def picture_mesh(self) -> Mesh:
        """This rank's slice of a mesh with equispaced nodes of the space's degree, not joined."""

    def picture(self, v: np.ndarray) -> np.ndarray:
        """The values at the points of `picture_mesh`."""

    def function(self, v: np.ndarray) -> Any:
        """A DOLFINx function."""
