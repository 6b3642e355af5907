"""A user's function as a member of a space. A constant leaves no round-off that could grow."""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from femmbe.parallel.ranks import together, total
from femmbe.spaces.space import Space

type Function = Callable[[np.ndarray], np.ndarray]


class Profile(NamedTuple):
    mean: float  # which is 0 with pins, where none is set apart
    load: np.ndarray  # of the rest
    rest: np.ndarray | None


def _values(space: Space, function: Function) -> np.ndarray:
    with together(space.comm):
        return function(space.points)


def _largest(space: Space, values: np.ndarray) -> float:
    return float(space.comm.allreduce(values.max(initial=-np.inf), MPI.MAX))


def first_height(space: Space, function: Function) -> tuple[float, np.ndarray]:
    """A constant and the rest. The constant is the mean, or else the height at some pin."""
    values = _values(space, function)
    if space.pins:
        top = _largest(space, values[space.pins.rows])
        return top, space.interpolate(values - top - space.pins.hold(values[space.pins.rows] - top))
    field = space.interpolate(values - (top := _largest(space, values)))
    mean = total(space.comm, space.weights.dot(field))[0] / space.measure
    return top + mean, field - mean * space.one


def profile(space: Space, function: Function, with_rest: bool) -> Profile:
    """Of a source or a flux."""
    if space.pins:
        load = space.load(_values(space, function))
        return Profile(0.0, load, space.unmass(load) if with_rest else None)
    mean, rest = first_height(space, function)
    return Profile(mean, space.mass(rest), rest)


def without_mean(space: Space, load: np.ndarray) -> Profile:
    mean = total(space.comm, space.one.dot(load))[0] / space.measure
    return Profile(mean, load - mean * space.weights, None)
