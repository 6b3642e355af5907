"""The potential F(∇φ), and its split F = (β/2)|∇φ|² + σG + constant for the SAV step."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from femmbe.base.errors import InputError
from femmbe.base.expression import Expression
from femmbe.case.schema import SLOPES, Function
from femmbe.model.pointwise import SMOOTH_FUNCTIONS, Pointwise

type Density = Callable[[Any], Any]


def slope(gradient: Any) -> Any:
    return (ufl.dot(gradient, gradient) - 1) ** 2 / 4


def no_slope(gradient: Any) -> Any:
    return -ufl.ln(1 + ufl.dot(gradient, gradient)) / 2


@dataclass(frozen=True)
class Potential:
    """F and its split. With the remainder N = F - (β/2)|∇φ|², G = σN + shift is not negative."""

    density: Density
    beta: float
    sign: int
    shift: Callable[[float], float]  # of β
    curvature: Callable[[Any], Any]  # the largest of F at slopes up to this

    def remainder(self, gradient: Any, beta: Any) -> Any:
        """N in UFL. β is an argument so that one compiled kernel serves every β."""
        return self.density(gradient) - beta / 2 * ufl.dot(gradient, gradient)


def make_potential(choice: Function, dimension: int, beta: float | None) -> Potential:
    # Crank–Nicolson with an extrapolated force needs β above the largest curvature of F:
    # 2 at the selected slope, and 1/8 without slope selection.
    if choice == "slope":
        beta = 3.0 if beta is None else beta
        return Potential(slope, beta, +1, lambda b: b / 2 + b * b / 4, lambda m: 3 * m * m - 1)
    if choice == "no-slope":
        return Potential(
            no_slope, 0.25 if beta is None else beta, -1, lambda _: 0.0, lambda _: 1 / 8
        )
    return _split(choice if callable(choice) else _from_text(choice), dimension, beta)


def _compare(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: ufl.conditional(test(a, b), 1.0, 0.0)


_UFL: dict[str, Callable[..., Any]] = {
    **{name: getattr(ufl, name) for name in (*SMOOTH_FUNCTIONS, "atan2", "sign")},
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "neg": operator.neg, "abs": abs, "log": ufl.ln, "min": ufl.min_value, "max": ufl.max_value,
    "pow": lambda a, b: a ** (int(b) if isinstance(b, float) and b.is_integer() else b),
    "<": _compare(ufl.lt), "<=": _compare(ufl.le), ">": _compare(ufl.gt), ">=": _compare(ufl.ge),
}  # fmt: skip


def _from_text(text: str) -> Density:
    expression = Expression(text, SLOPES)

    def density(gradient: Any) -> Any:
        components = [*gradient, ufl.as_ufl(0.0), ufl.as_ufl(0.0)]
        values = dict(zip(SLOPES, [ufl.dot(gradient, gradient), *components], strict=False))
        return expression.build(_UFL, values)

    return density


def _split(density: Density, dimension: int, beta: float | None) -> Potential:
    """Find β, σ and the shift of a user's F, from its values at slopes up to 100."""
    try:
        sample = Pointwise(lambda gradient, _: density(gradient), dimension).evaluate
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"is not a scalar UFL function of ∇φ: {error}") from error
    directions = np.random.default_rng(0).normal(size=(dimension, 60))
    directions = np.hstack([np.eye(dimension), directions / np.linalg.norm(directions, axis=0)])
    lengths = np.append(0.0, np.geomspace(1e-2, 1e2, 400))
    slopes = directions[:, :, None] * lengths
    values, force = sample(slopes)
    if not (np.isfinite(values).all() and np.isfinite(force).all()):
        raise InputError("F and its derivative must be finite at every slope, zero included")
    if (
        values[:, -1] / lengths[-1] ** 2 < np.minimum(1.01 * values[:, -2] / lengths[-2] ** 2, 0)
    ).any():
        raise InputError("F falls faster than -|∇φ|² at large slopes, so the film would blow up")
    nudges = 1e-5 * np.eye(dimension)[:, :, None, None]
    hessian = np.array([sample(slopes + h)[1] - sample(slopes - h)[1] for h in nudges]) / 2e-5
    curvature = np.linalg.eigvalsh(np.nan_to_num(hessian).transpose(2, 3, 0, 1))
    if beta is None:
        # The film lives between the flat state and the valley of F in each direction.
        visited = curvature[lengths <= lengths[values.argmin(axis=1)][:, None]]
        beta = float(f"{max(1.5 * visited.max(), 0.25 * abs(visited).max()):.2g}")
    rise = values[:, -1] - values[:, -2] - beta / 2 * (lengths[-1] ** 2 - lengths[-2] ** 2)
    if (rise >= -1e-9).all() or (rise <= 1e-9).all():
        sign, largest = (
            1 if rise.min() >= -1e-9 else -1,
            np.maximum.accumulate(curvature.max(axis=(0, 2))),
        )
        return Potential(
            density,
            beta,
            sign,
            lambda b: float((sign * (b / 2 * lengths**2 - values)).max()),
            lambda m: np.interp(m, lengths, largest),
        )
    raise InputError(
        f"F - (β/2)|∇φ|² with β = {beta:g} rises in some directions and falls in others; "
        "F must grow faster than |∇φ|² in all directions or in none"
    )
