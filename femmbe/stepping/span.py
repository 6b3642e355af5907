"""What a controller asks of a step, and what it is told about it."""

from math import inf
from typing import NamedTuple


class Variant(NamedTuple):
    """What a step otherwise decides for itself."""

    beta: float
    damped: bool
    quadratic: bool


class Span(NamedTuple):
    """The size is given beside the end, since their difference would lose a short step's digits."""

    start: float
    size: float
    end: float
    variant: Variant | None = None


class Estimate(NamedTuple):
    """Errors are in tolerances, and go as the step's size to the power `order`."""

    error: float = 0.0  # infinite for a step that failed
    outlook: float = 0.0  # the error that further steps of this size would have
    longest: float = inf  # a bound on the next step, for reasons other than that error
    order: int = 2
