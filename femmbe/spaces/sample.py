"""A user's function as a member of a space."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from femmbe.parallel.ranks import together, total
from femmbe.spaces.space import Space


def sample(
    space: Space, measure: float, function: Callable[[np.ndarray], np.ndarray]
) -> tuple[float, np.ndarray]:
    """The mean of a function, and the rest. A constant leaves no round-off that could grow."""
    with together(space.comm):
        values = function(space.points)
    top = space.comm.allreduce(values.max(initial=-np.inf), MPI.MAX)
    field = space.interpolate(values - top)
    mean = total(space.comm, space.weights.dot(field))[0] / measure
    return float(top + mean), field - mean * space.one
