"""The C kernels for vectors, modes and the history, each against a plain version."""

from itertools import product

from mpi4py import MPI

import numpy as np
import pytest

from femmbe.fractional.history import BATCH, Update
from femmbe.native.vectors import Algebra
from femmbe.solvers.diagonal import Diagonal
from femmbe.solvers.solver import Matrix
from femmbe.spaces.tensor.axis import Axis, line
from femmbe.spaces.tensor.transform import CompiledTransform, PlainTransform
from femmbe.stepping.terms.vectors import FusedVectors, PetscVectors

RNG = np.random.default_rng


@pytest.mark.parametrize("size", [0, 1, 37, 5001])
@pytest.mark.parametrize("count", [1, 4, 6, 11])
def test_sums_and_inner_products(size, count):
    vectors, weights = RNG(0).normal(size=(count, size)), RNG(1).normal(size=count)
    found = Algebra().combine(weights.tolist(), list(vectors))
    np.testing.assert_allclose(found, weights @ vectors, atol=1e-14)
    terms, diagonal = list(zip(weights.tolist(), vectors, strict=True)), RNG(2).normal(size=size)
    for cut in range(count + 1):
        found = Algebra().combine_scaled(diagonal, terms[:cut], terms[cut:])
        wanted = diagonal * (weights[:cut] @ vectors[:cut]) + weights[cut:] @ vectors[cut:]
        np.testing.assert_allclose(found, wanted, atol=1e-13)
    pairs = [row for vector in vectors[:6] for row in (vector, vectors[0])]
    np.testing.assert_allclose(Algebra().dots(*pairs), vectors[:6] @ vectors[0], atol=1e-11)
    wanted = weights @ vectors
    Algebra().combine(weights.tolist(), list(vectors), in_place=True)
    np.testing.assert_allclose(vectors[0], wanted, atol=1e-14)


@pytest.mark.parametrize(
    "second", [np.ones(4), np.ones(5, np.float32), np.ones(10)[::2], "text"], ids=repr
)
def test_a_call_refuses_an_array_of_another_size_type_or_layout(second):
    with pytest.raises((TypeError, ValueError), match="dots: pairs"):
        Algebra().dots(np.ones(5), second)


def test_the_diagonal_solver():
    k, loads = RNG(0).uniform(0, 9, 101), RNG(1).normal(size=(2, 101))
    x = Diagonal(k).solve(2.0, 3.0, tuple(loads), None).x
    np.testing.assert_allclose((k * k + 2 * k + 3) * x, loads)
    x = Diagonal(k).invert(Matrix(3.0, 2.0, 0.5), loads[0]).x
    np.testing.assert_allclose((3 + 2 * k + 0.5 * k * k) * x, loads[0])


@pytest.mark.parametrize("cells", [1, 2, 7, 12, 45, 64, 97, 107, 11 * 31])
@pytest.mark.parametrize("degree", [1, 4, 5])
@pytest.mark.parametrize("ends", ["periodic", (False, False), (True, False), (True, True)], ids=str)
def test_the_transform_along_each_axis(cells, degree, ends):
    """97 and 107 cells go by Rader's method, without and with padding."""
    pinned = (False, False) if ends == "periodic" else ends
    side = Axis(line(degree, 2 * degree), 3.0, cells, ends == "periodic", pinned)
    if not len(side.eigenvalues):
        pytest.skip("both nodes are pinned")
    plain = PlainTransform(side.waves)
    for axis, real in product(range(3), (np.float64, np.float32)[: 1 + (degree == 4)]):
        quick = CompiledTransform(side.waves, real)
        for name, size in (("to_nodes", len(side.eigenvalues)), ("to_modes", side.node_count)):
            array = RNG(axis).normal(size=np.insert([2, 37], axis, size))
            found = getattr(quick, name)(array.astype(real), axis)
            expected = getattr(plain, name)(array, axis)
            assert abs(found - expected).max() < 20 * np.finfo(real).eps * abs(expected).max()


@pytest.mark.parametrize("size", [3, 4100])
@pytest.mark.parametrize("sums", [1, BATCH])
@pytest.mark.parametrize("updates", [False, True])
def test_the_historys_fused_sweep_equals_petscs(size, sums, updates):
    rng, count = RNG(0), 7
    rows, weights = rng.normal(size=(count, size)), rng.normal(size=(count, sums))
    gains, increments = rng.normal(size=(count, BATCH)), rng.normal(size=(BATCH, size))
    update = Update(rng.uniform(size=count), gains, list(increments)) if updates else None
    results = []
    for kind in (FusedVectors, PetscVectors):
        vectors = kind(MPI.COMM_SELF, size, count)
        vectors.assign(list(rows))
        results.append(vectors.sweep(weights, update) + vectors.rows)
    np.testing.assert_allclose(*results, atol=1e-13)
