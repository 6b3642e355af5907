"""What an exact solution keeps by itself, and an iteration must be held to."""

from collections.abc import Callable

import numpy as np

from femmbe.parallel.ranks import Comm, total

type Constraint = Callable[[np.ndarray], None]  # on an array with the columns x and w, in place


def centring(comm: Comm, weights: np.ndarray) -> Constraint:
    """Loads have no mean, and long steps magnify any that is left in x. `weights` are B·1."""
    shares = weights / total(comm, weights.sum())[0]

    def centre(solution: np.ndarray) -> None:
        solution[:, 0] -= total(comm, shares @ solution[:, 0])[0]

    return centre


def holding(free: np.ndarray) -> Constraint:
    """`free` is 0 at pinned nodes, and else 1."""
    pinned = np.flatnonzero(free == 0)

    def hold(solution: np.ndarray) -> None:
        solution[pinned] = 0

    return hold
