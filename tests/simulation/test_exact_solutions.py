"""The solver against answers that are known in closed form."""

from math import gamma, pi

import numpy as np
import pytest
from helpers import first, last, orders, series
from mpmath import invertlaplace, log
from pymittagleffler import mittag_leffler
from scipy.special import j1, jnp_zeros

from femmbe.paper.tables import manufactured_source

SMALL = 1e-6


def growth(alpha, eigenvalue, time, mobility=1.0):
    return mittag_leffler(
        mobility * (eigenvalue - 0.1 * eigenvalue**2) * time**alpha, alpha, 1.0
    ).real


def mode_error(shape, eigenvalue, alpha=0.7, mobility=1.0, end=0.3, **changes):
    state = last(
        initial={"expression": lambda x: SMALL * shape(x)},
        model__alpha=alpha,
        model__mobility=mobility,
        time__end=end,
        **changes,
    )
    exact = growth(alpha, eigenvalue, end, mobility) * shape(state.points)
    return abs(state.height / SMALL - exact).max() / abs(exact).max()


def bessel(x):
    radius = np.hypot(x[0], x[1])
    return j1(jnp_zeros(1, 1)[0] * radius) * x[0] / np.maximum(radius, 1e-300)


def cosines(x):
    return np.cos(x).prod(axis=0)


@pytest.mark.parametrize("potential", ["slope", "no-slope"])
@pytest.mark.parametrize(
    ("domain", "shape", "eigenvalue"),
    [
        ({"size": [pi], "cells": 8}, lambda x: np.cos(2 * x[0]), 4),
        ({"size": [pi], "cells": 16}, lambda x: np.cos(4 * x[0]), 16),
        ({"shape": "disk", "cell_size": 0.25}, bessel, jnp_zeros(1, 1)[0] ** 2),
        ({"size": [pi] * 3, "cells": 4}, cosines, 3),
        ({"shape": "sphere", "cell_size": 0.4}, lambda x: x[0] * x[1] + 3 * x[2] ** 2 - 1, 6),
    ],
    ids=["interval", "decaying", "disk", "cube", "sphere"],
)
def test_small_modes_follow_mittag_leffler(domain, shape, eigenvalue, potential):
    changes = {"domain": domain, "model__potential": potential, "time__tolerance": 1e-4}
    assert mode_error(shape, eigenvalue, mobility=0.8, **changes) < 2e-4


@pytest.mark.parametrize("alpha", [0.02, 0.1, 0.4, 0.999, 1])
def test_any_order_works(alpha):
    """The mobility is low, since at small α any growth rate above 1 magnifies round-off at once."""
    domain = {"size": [pi], "cells": 16}
    changes = {"domain": domain, "time__tolerance": 1e-4}
    assert mode_error(lambda x: np.cos(4 * x[0]), 16, alpha, mobility=0.3, **changes) < 1e-3


def test_a_tiny_order_grows_facets_from_noise():
    domain = {"size": [2 * pi], "cells": 12, "periodic": True}
    film = series(domain=domain, initial={"noise": 1e-3}, model__alpha=0.02)
    assert 0.5 < film["max_slope"][-1] < 1.1
    assert film["modified_energy"].max() == film["modified_energy"][0]


@pytest.mark.parametrize("potential", ["slope", "no-slope"])
@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        ({}, 2),
        ({"relax": False, "extrapolation": "linear"}, 2),
        ({"method": "backward-euler"}, 1),
        ({"method": "stabilised"}, 1),
    ],
)
def test_time_converges_on_a_nonlinear_solution(potential, scheme, order):
    source = manufactured_source(
        potential, lambda t: 0.4 + t**3 / 2, lambda t: 3 * t**2.6 / gamma(3.6)
    )
    errors = []
    for count in (80, 160):
        state = last(
            model={
                "potential": potential,
                "alpha": 0.4,
                "epsilon2": 0.5,
                "mobility": 0.1,
                "source": source,
            },
            domain={"size": [2 * pi] * 2, "cells": 10, "degree": 6, "periodic": True},
            initial={"expression": "0.4*sin(x)*sin(y)"},
            time={"end": 1, "count": count},
            scheme=scheme | {"beta": 2.0},
        )
        errors.append(abs(state.height - 0.9 * np.sin(state.points[:2]).prod(axis=0)).max())
    assert order - 0.15 < orders(errors)[0] < order + 0.6


def test_graded_steps_restore_order_two_on_a_singular_start():
    errors = []
    for count in (100, 200):
        film = series(
            domain={"size": [pi], "cells": 8, "degree": 6},
            initial={"expression": "1e-6*cos(x)"},
            time={"end": 1, "count": count, "grading": 3.5},
            scheme={"extrapolation": "linear"},
        )
        errors.append(
            abs(film["roughness"] / film["roughness"][0] - growth(0.7, 1, film["time"])).max()
        )
    assert orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("degree", range(1, 7))
@pytest.mark.parametrize(
    ("cell", "dimension"),
    [("interval", 1), ("triangle", 2), ("quadrilateral", 2), ("tetrahedron", 3), ("hexahedron", 3)],
)
@pytest.mark.slow
def test_space_converges_at_the_degrees_order(cell, dimension, degree):
    """One backward-Euler step has a closed form, so all of the error is that of space."""
    errors, coarse = [], 8 if degree < 3 else 4 if degree < 5 or dimension < 3 else 2
    factor = 1 / (1 + 0.5 * (0.1 * dimension**2 + 2 * dimension))
    exact = 1 + 0.5 * (dimension - 0.1 * dimension**2) * factor
    for cells in (coarse, 2 * coarse):
        state = last(
            domain={"size": [pi] * dimension, "cells": cells, "cell": cell, "degree": degree},
            initial={"expression": lambda x: 1e-7 * cosines(x)},
            model__alpha=1,
            time={"end": 0.5, "count": 1},
            scheme={"method": "stabilised", "beta": 2},
        )
        errors.append(np.std(state.height / 1e-7 - exact * cosines(state.points)))
    assert orders(errors)[0] > degree + 0.6


@pytest.mark.parametrize("degree", [2, 4])
def test_curved_cells_keep_the_order_on_a_disk(degree):
    exact = SMALL * np.sqrt(0.5 * (1 - jnp_zeros(1, 1)[0] ** -2)) * j1(jnp_zeros(1, 1)[0])
    errors = []
    for size in (0.3, 0.15):
        domain = {"shape": "disk", "cell_size": size, "degree": degree}
        errors.append(
            abs(
                first(domain=domain, initial={"expression": lambda x: SMALL * bessel(x)}).roughness
                - exact
            )
        )
    assert orders(errors)[0] > degree + 0.6


def test_a_flux_raises_the_mean_as_its_fractional_integral():
    film = series(model__source="2 + t + cos(x)", initial={"expression": "5"}, time__end=2)
    time = film["time"]
    np.testing.assert_allclose(
        film["mean_height"] - 5, 2 * time**0.7 / gamma(1.7) + time**1.7 / gamma(2.7), atol=2e-4
    )
    assert film["roughness"][-1] > 0.1


def test_a_flux_that_starts_late_is_caught():
    film = series(
        model__alpha=1, model__source="(t > 0.53) * (t < 0.6)", initial={"expression": "0"}
    )
    assert film["mean_height"][-1] == pytest.approx(0.07, abs=0.005)  # half of the longest step
    assert film["roughness"].max() == 0


@pytest.mark.parametrize(
    ("model", "symbol"),
    [
        ({"alpha": [0.3, 1], "weights": [0.5, 2]}, lambda s: 0.5 * s**0.3 + 2 * s),
        (
            {"alpha": [0, 1], "distribution": "2*alpha"},
            lambda s: 2 * (s * (log(s) - 1) + 1) / log(s) ** 2,
        ),
    ],
)
def test_several_orders_match_the_inverse_laplace_transform(model, symbol):
    exact = invertlaplace(lambda s: symbol(s) / s / (symbol(s) + 9.6), 0.5, method="talbot")
    film = series(
        model=model | {"epsilon2": 0.1},
        domain={"size": [pi], "cells": 16},
        initial={"expression": "1e-6*cos(4*x)"},
        time={"end": 0.5},
    )
    assert film["roughness"][-1] / film["roughness"][0] == pytest.approx(float(exact), rel=3e-4)


def test_statistics_of_a_known_film():
    domain = {"size": [2 * pi, 1], "cells": [40, 1], "degree": 6}
    state = first(domain=domain, initial={"expression": "7 + 0.5*cos(3*x)"})
    assert (state.roughness, state.rms_slope) == pytest.approx((0.5 / 2**0.5, 1.5 / 2**0.5))
    assert state.mound_size == pytest.approx(2 * pi / 3)
    assert state.max_slope == pytest.approx(1.5, rel=1e-3)
    assert state.energy == pytest.approx(
        2 * pi * (0.05 * 4.5**2 / 2 + (3 / 8 * 1.5**4 - 1.5**2 + 1) / 4)
    )
    np.testing.assert_allclose(state.laplacian, -9 * (state.height - 7), atol=1e-4)
    for cell in ("quadrilateral", "triangle"):
        skewed = first(domain=domain | {"cell": cell}, initial={"expression": "cos(x) + cos(2*x)"})
        assert skewed.skewness == pytest.approx(0.75)
