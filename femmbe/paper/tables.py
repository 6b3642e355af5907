"""Tables 1 to 6: the accuracy of the L1+ formula (Example 4.1) and of the scheme (Example 4.2)."""

from collections.abc import Callable
from math import gamma, log2, pi

from mpi4py import MPI

import numpy as np

from femmbe import fractional
from femmbe.case.schema import Domain, Initial, Model, Output, Scheme, Time
from femmbe.case.whole import Case
from femmbe.output.table import Rows
from femmbe.simulation.loop import simulate

STEPS = (64, 128, 256, 512)

# (α, ν, γ), where ν is the paper's σ: the paper's errors.
PRINTED = {
    "table1": {
        (0.1, 2.5, 1): (3.44e-05, 8.61e-06, 2.15e-06, 5.38e-07),
        (0.5, 2.5, 1): (3.39e-05, 8.51e-06, 2.13e-06, 5.35e-07),
        (0.9, 2.5, 1): (2.25e-05, 5.83e-06, 1.51e-06, 3.88e-07),
    },
    "table2": {
        (0.1, 0.8, 1): (5.90e-03, 3.39e-03, 1.95e-03, 1.12e-03),
        (0.5, 0.8, 1): (4.65e-03, 2.67e-03, 1.53e-03, 8.80e-04),
        (0.9, 0.8, 1): (1.10e-03, 6.29e-04, 3.61e-04, 2.07e-04),
    },
    "table3": {
        (0.3, 0.5, 2): (6.47e-03, 3.23e-03, 1.63e-03, 8.20e-04),
        (0.3, 0.5, 4): (1.21e-03, 3.70e-04, 8.15e-05, 2.46e-05),
        (0.3, 0.5, 5): (1.68e-03, 5.04e-04, 1.55e-04, 3.77e-05),
    },
    "table4": {
        (0.7, 0.5, 2): (8.40e-04, 4.20e-04, 2.12e-04, 1.07e-04),
        (0.7, 0.5, 4): (3.46e-04, 9.47e-05, 2.47e-05, 6.44e-06),
        (0.7, 0.5, 5): (6.66e-04, 1.80e-04, 4.91e-05, 1.19e-05),
    },
    "table5": {
        (0.8, 0.4, 3): (1.78e-03, 7.87e-04, 3.43e-04, 1.49e-04),
        (0.8, 0.4, 5): (5.05e-04, 1.33e-04, 3.46e-05, 8.80e-06),
        (0.8, 0.4, 6): (4.63e-04, 1.19e-04, 2.96e-05, 7.39e-06),
    },
    "table6": {
        (0.8, 0.4, 3): (1.78e-03, 7.87e-04, 3.43e-04, 1.49e-04),
        (0.8, 0.4, 5): (5.04e-04, 1.33e-04, 3.46e-05, 8.80e-06),
        (0.8, 0.4, 6): (4.63e-04, 1.17e-04, 2.87e-05, 7.52e-06),
    },
}
_POTENTIALS = {"table5": "slope", "table6": "no-slope"}
_MOBILITY, _EPSILON2 = 0.1, 0.5


def table(name: str, full: bool) -> Rows:
    """`order` is log₂ of the fall in the error; the paper divides by its largest random step."""
    rows: Rows = []
    for (alpha, sigma, grading), printed in PRINTED[name].items():
        for count, paper in zip(STEPS, printed, strict=True):
            if name in _POTENTIALS:
                times = fractional.graded_random_times(1.0, count, grading)
                error = _film_error(_POTENTIALS[name], alpha, sigma, times, 22 if full else 8)
            else:
                # The paper does not give N₀. Its errors at γ = 2 imply about 1.15 T₀ N.
                graded = round(1.15 * STEPS[0] / grading) * count // STEPS[0]
                times = fractional.graded_random_times(1.0, count, grading, graded_count=graded)
                computed = fractional.solve(times, _omega(1 + sigma - alpha), alpha)
                error = float(abs(computed - times**sigma / gamma(1 + sigma)).max())
            order = log2(rows[-1]["error"] / error) if count > STEPS[0] else None
            rows.append(
                {"alpha": alpha, "steps": count, "error": error, "order": order, "paper": paper}
                | {"sigma": sigma, "gamma": grading, "expected_order": min(grading * sigma, 2.0)}
            )
    return rows


def _omega(beta: float) -> Callable[[float], float]:
    return lambda t: t ** (beta - 1) / gamma(beta)


def manufactured_source(
    potential: str, amplitude: Callable[[float], float], derivative: Callable[[float], float]
) -> Callable[[np.ndarray, float], np.ndarray]:
    """The g for which φ = amplitude(t) sin x sin y. `derivative` is the amplitude's ∂^α."""

    def source(x: np.ndarray, t: float) -> np.ndarray:
        a, (sx, sy), (cx, cy) = amplitude(t), np.sin(x[:2]), np.cos(x[:2])
        phi, px, py = a * sx * sy, a * cx * sy, a * sx * cy
        s = px**2 + py**2
        along = 2 * (2 * px * py * a * cx * cy - phi * s)  # ∇s·∇φ
        # f = -∇·(c(s) ∇φ), with Δφ = -2φ.
        c, dc = (s - 1, 1.0) if potential == "slope" else (-1 / (1 + s), (1 + s) ** -2)
        return derivative(t) * sx * sy + _MOBILITY * (
            4 * _EPSILON2 * phi + 2 * c * phi - dc * along
        )

    return source


def _film_error(potential: str, alpha: float, sigma: float, times: np.ndarray, cells: int) -> float:
    amplitude = _omega(1 + sigma)
    source = manufactured_source(potential, amplitude, _omega(1 + sigma - alpha))
    case = Case(
        model=Model(
            potential=potential, alpha=alpha, epsilon2=_EPSILON2, mobility=_MOBILITY, source=source
        ),
        domain=Domain(size=(2 * pi, 2 * pi), cells=(cells,), degree=6, periodic=True),
        initial=Initial(expression="0"),
        time=Time(end=1.0, points=tuple(times)),
        output=Output(times=()),
        scheme=Scheme(
            relax=False, extrapolation="linear", beta=1.0, c0=1.0, history_tolerance=1e-9
        ),
    )
    return max(
        float(
            abs(state.height - amplitude(state.time) * np.sin(state.points[:2]).prod(axis=0)).max()
        )
        for state in simulate(case, MPI.COMM_SELF)
    )
