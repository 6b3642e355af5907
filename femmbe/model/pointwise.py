"""A UFL function of the gradient and its derivative, as straight-line C or NumPy."""

from collections.abc import Callable
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, expand_indices, strip_variables
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from femmbe.base.errors import InputError
from femmbe.base.expression import FUNCTIONS

SMOOTH_FUNCTIONS = (
    "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf",
)  # fmt: skip

# UFL's class: its C, and its NumPy.
_OPERATIONS: dict[str, tuple[str, Callable[..., Any]]] = {
    "Sum": ("{} + {}", np.add),
    "Product": ("{} * {}", np.multiply),
    "Division": ("{} / {}", np.divide),
    "Power": ("pow({}, {})", np.power),
    "Abs": ("fabs({})", np.abs),
    "Ln": ("log({})", np.log),
    "Atan2": ("atan2({}, {})", np.arctan2),
    "MinValue": ("fmin({}, {})", np.minimum),
    "MaxValue": ("fmax({}, {})", np.maximum),
    "Conditional": ("{} ? {} : {}", np.where),
    "LT": ("{} < {}", np.less),
    "LE": ("{} <= {}", np.less_equal),
    "GT": ("{} > {}", np.greater),
    "GE": ("{} >= {}", np.greater_equal),
    "EQ": ("{} == {}", np.equal),
    "NE": ("{} != {}", np.not_equal),
    "AndCondition": ("{} && {}", np.logical_and),
    "OrCondition": ("{} || {}", np.logical_or),
    "NotCondition": ("!{}", np.logical_not),
}
_OPERATIONS |= {name.capitalize(): (name + "({})", FUNCTIONS[name]) for name in SMOOTH_FUNCTIONS}


class Pointwise:
    """`function(gradient, beta, given)` and its derivative in the gradient, which UFL takes.

    The `given` are numbers that differ from point to point.
    """

    def __init__(self, function: Callable[..., Any], dimension: int, given: int = 0) -> None:
        mesh = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
        # UFL orders terms by these counts, and the C must round alike in every run.
        inputs = [ufl.Constant(mesh, count=100 + i) for i in range(dimension + 1 + given)]
        gradient = ufl.variable(ufl.as_vector(inputs[:dimension]))
        value = ufl.as_ufl(function(gradient, inputs[dimension], inputs[dimension + 1 :]))
        if value.ufl_shape != () or value.ufl_free_indices:
            raise InputError("F must be a scalar")
        force = ufl.diff(value, gradient)
        self._slots: dict[Any, int] = {symbol: i for i, symbol in enumerate(inputs)}
        self._lines: list[float | tuple[str, list[int]]] = []
        self._outputs = [
            self._visit(_scalar(e)) for e in [value, *(force[i] for i in range(dimension))]
        ]
        self._dimension, self._given = dimension, given

    def _visit(self, node: Any) -> int:
        if node not in self._slots:
            kind = type(node).__name__
            if kind in ("Zero", "IntValue", "FloatValue"):
                self._lines.append(float(node))
            elif kind in _OPERATIONS:
                self._lines.append((kind, [self._visit(child) for child in node.ufl_operands]))
            else:
                raise InputError(
                    f"F may depend on its arguments and on numbers only, but holds a {kind}"
                )
            self._slots[node] = len(self._slots)
        return self._slots[node]

    def c_function(self, name: str) -> str:
        """It returns the value, and puts the derivative in `force`."""
        body = [f"slope[{i}]" for i in range(self._dimension)] + ["beta"]
        body += [f"given[{i}]" for i in range(self._given)]
        for line in self._lines:
            if isinstance(line, float):
                body.append(repr(line))
            else:
                body.append(_OPERATIONS[line[0]][0].format(*(f"v{slot}" for slot in line[1])))
        lines = [f"const double v{slot} = {code};" for slot, code in enumerate(body)]
        lines += [f"force[{i}] = v{slot};" for i, slot in enumerate(self._outputs[1:])]
        arguments = "const double *slope, double beta, const double *given, double *force"
        head = f"static inline double {name}({arguments})"
        return "\n  ".join([f"{head} {{", *lines, f"return v{self._outputs[0]};"]) + "\n}\n"

    def evaluate(self, slopes: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value and the derivative at β = 0. The first axis runs over the components."""
        slots: list[Any] = [*slopes, 0.0, *given]
        with np.errstate(all="ignore"):
            for line in self._lines:
                if isinstance(line, float):
                    slots.append(line)
                else:
                    slots.append(_OPERATIONS[line[0]][1](*(slots[slot] for slot in line[1])))
        results = np.array([np.broadcast_to(slots[s], slopes.shape[1:]) for s in self._outputs])
        return results[0], results[1:]


def _scalar(expression: Any) -> Any:
    lowered = remove_complex_nodes(apply_algebra_lowering(expression))
    # Stripped first: expand_indices gives every component of a vector variable the same value.
    return expand_indices(strip_variables(expand_derivatives(lowered)))
