"""The time schemes, as data."""

from typing import NamedTuple

from femmbe.fractional.kernel import Formula


class Method(NamedTuple):
    formula: Formula
    theta: float  # where in the step the linear terms are taken
    extrapolates: bool  # to the midpoint for the force; or else that is taken at the old level
    uses_r: bool


BACKWARD_EULER = Method("L1", 1.0, extrapolates=False, uses_r=True)
METHODS = {
    "crank-nicolson": Method("L1+", 0.5, extrapolates=True, uses_r=True),
    "backward-euler": BACKWARD_EULER,
    "stabilised": Method("L1", 1.0, extrapolates=False, uses_r=False),
}
