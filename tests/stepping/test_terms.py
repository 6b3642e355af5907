"""Patterned potentials, sources of the slope and users' own forms."""

from math import gamma, pi

import fourier
import numpy as np
import pytest
import ufl
from fourier_runs import X, marched
from helpers import DISK, case, case_file, cli, imbalance, last, orders, refusal, series
from scipy.fft import irfft2, rfft2

import femmbe
from femmbe import InputError

SQUARE = {"size": ["2*pi"] * 2, "cells": 8, "degree": 6, "periodic": True}


class Patterned(fourier.Film):
    def force(self, phi):
        grad = irfft2(self.ik * phi)
        factor = (grad**2).sum(0) - 1 - np.cos(X) / 2 - self.beta
        root = np.sqrt((factor**2).mean() / 4 * self.area + self.c0)
        return -(self.ik * rfft2(factor * grad)).sum(0) / root, root


class Kpz(fourier.Film):
    def solve(self, a0, history, weight, at, t):
        slope = irfft2(self.ik * at)
        source = 0.4 * (slope**2).sum(0) + slope[1] * np.cos(X) * t
        return super().solve(a0, history - rfft2(source), weight, at, t)


def pattern(slope, x):
    return (ufl.dot(slope, slope) - 1 - ufl.cos(x[0]) / 2) ** 2 / 4


@pytest.mark.parametrize(
    ("potential", "changes"),
    [
        ("(s - 1 - cos(x)/2)^2/4", {}),
        (pattern, {"domain__cell": "triangle"}),
    ],
)
def test_a_patterned_substrate_matches_the_fourier_peer(potential, changes):
    film = last(model__potential=potential, domain=SQUARE, time={"end": 1}, **changes)
    assert film.roughness == pytest.approx(marched(Patterned).roughness(), rel=3e-4)
    assert film.roughness != pytest.approx(marched(fourier.Film).roughness(), rel=3e-3)


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_a_source_of_the_slope_matches_the_fourier_peer(cell):
    source = "0.4*s + py*cos(x)*t"
    film = series(model__source=source, domain=SQUARE | {"cell": cell}, time={"end": 1})
    peer = marched(Kpz).height()
    found = film["roughness"][-1], film["mean_height"][-1]
    assert found == pytest.approx((peer.std(), peer.mean()), rel=5e-4) and imbalance(film) < 1e-11


def conserved_kpz(phi, w, v):
    return 0.2 * ufl.dot(ufl.grad(ufl.dot(ufl.grad(phi), ufl.grad(phi))), ufl.grad(v)) * ufl.dx


def by_w(phi, w, v, t):
    """The same in 1D, as an integrand."""
    return -0.4 * w * ufl.dot(ufl.grad(phi), ufl.grad(v)) + t * v


# φ = t² cos x makes -0.2 Δ|∇φ|² = -0.4 t⁴ cos 2x. With F = 0 and ε² = 1, the rest is t² cos x.
LINEAR = f"(2*t^1.3/{gamma(2.3)} + t^2)*cos(x)"


@pytest.mark.parametrize(
    ("model", "path"),
    [
        ({"term": conserved_kpz, "source": f"{LINEAR} + 0.4*t^4*cos(2*x)"}, "tensor"),
        ({"term": by_w, "source": f"{LINEAR} + 0.4*t^4*cos(2*x) - t"}, "direct"),
        ({"term": conserved_kpz, "source": f"{LINEAR} + 0.4*t^4*cos(2*x)"}, "multigrid"),
        ({"source": f"{LINEAR} + s - (t^2*sin(x))^2"}, "tensor"),
    ],
)
def test_manufactured_solutions_are_met_at_second_order(model, path):
    def error(count):
        film = last(
            model={"potential": "0", "alpha": 0.7, "epsilon2": 1} | model,
            domain={"size": ["pi"], "cells": 8, "degree": 6},
            initial={"expression": "0"},
            time={"end": 1, "count": count},
            solver={"path": path},
        )
        return abs(film.height - np.cos(film.points[0])).max()

    errors = [error(count) for count in (40, 80, 160)]
    assert orders(errors) == pytest.approx([2, 2], abs=0.15) and errors[-1] < 1e-4


def test_a_term_keeps_the_books_and_must_be_given_again(tmp_path):
    changes = {"domain": DISK | {"pinned": True}, "model__term": lambda phi, w, v: -phi * v}
    whole = series(**changes, time__end=0.2)
    assert imbalance(whole) < 1e-11 and abs(whole["supplied_energy"][-1]) > 1e-3
    femmbe.run(case(**changes, time__end=0.1), tmp_path, progress=False)
    with pytest.raises(InputError, match=r"model\.term: was a Python function"):
        femmbe.resume(tmp_path, {"time.end": 0.2})
    femmbe.resume(tmp_path, {"time.end": 0.2, "model.term": changes["model__term"]})
    assert femmbe.load(tmp_path).series["energy"][-1] == whole["energy"][-1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model__term": lambda phi, w, v: phi * ufl.dx}, r"model\.term: .*linear in the test"),
        ({"model__term": lambda phi, w, v: v * v}, r"model\.term: is not a UFL form"),
        ({"model__term": "phi*v"}, r"model\.term: must be a Python function"),
        ({"model__potential": "s^2*z"}, r"model\.potential: uses z, but the domain is 2D"),
        ({"model__potential": "s^2*t"}, r"model\.potential: unknown name 't'"),
        ({"model__source": "floor(s)"}, r"model\.source: 'floor' cannot be used here"),
        ({"model__source": "s*sqrt(1 - x)"}, r"model\.source: is not finite at \("),
        ({"model__flux": "1/x"}, r"model\.flux: is inf at \(0, "),
        ({"model__flux": "sqrt(0.5 - t)"}, r"model\.flux: is not finite between t = "),
    ],
)
def test_bad_terms_are_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        series(**changes)


def test_a_film_that_blows_up_keeps_its_last_good_checkpoint(tmp_path):
    model = {"potential": "0", "alpha": 1, "epsilon2": 0.01, "source": "exp(20*s)"}
    path = case_file(tmp_path, model=model, domain={"size": [6]}, initial={"expression": "cos(x)"})
    assert "blows up" in refusal("run", path, "--out", tmp_path / "out")
    film = femmbe.load(tmp_path / "out")
    assert film.summary["status"] == "failed" and np.isfinite(film.series["energy"]).all()
    assert len(list(tmp_path.glob("out/checkpoints/*"))) == 2
    cli("report", tmp_path / "out")


def test_a_pattern_may_have_sharp_stripes():
    domain = {"size": [2 * pi], "cells": 36}
    potential = "(s - 1 - 3*(mod(x, 2*pi) < pi))^2/4"
    film = last(
        model={"potential": potential, "alpha": 1, "epsilon": 0.1},
        domain=domain,
        initial={"expression": "1.5*x"},
        time={"end": 50, "tolerance": 1e-3},
    )
    slopes = abs(np.gradient(film.height, film.points[0])).reshape(5, -1)
    assert np.median(slopes[[1, 3]], axis=1) == pytest.approx([2, 1], rel=0.03)
