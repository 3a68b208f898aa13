import numpy as np
import pytest
import scipy.sparse
from helpers import generators, random_box
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from small_meshes import small_pieces  # noqa: F401

from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.sparse.product import triple_product
from mlopt.linalg.sparse.transfer import SparseTransfer
from mlopt.runtime.threads import threads


def random_matrix(rng, shape, density):
    return rng.normal(size=shape) * (rng.random(shape) < density)


def random_symmetric(rng, size=30):
    half = random_matrix(rng, (size, size), 0.05) + np.diag(rng.normal(1, 1, size))
    return Sparse(scipy.sparse.csr_array(half + half.T)), half + half.T


def random_transfer(rng, size=30):
    prolongation = random_matrix(rng, (size, 12), 0.12)
    prolongation[0, 0] = 1
    return SparseTransfer(scipy.sparse.csr_array(prolongation), lambda: None), prolongation


@given(generators, st.booleans())
def test_sweep_is_sequential_coordinate_minimization(rng, backward):
    operator, matrix = random_symmetric(rng)
    bounds, linear, expected = random_box(30, rng), rng.normal(size=30), np.zeros(30)
    for i in sorted(range(30), reverse=backward):
        slope = linear[i] + matrix[i] @ expected
        expected[i] = np.clip(
            -slope / matrix[i, i] if matrix[i, i] > 0 else -slope * np.inf, bounds.lower[i], bounds.upper[i]
        )
    step, gradient = np.zeros(30), linear.copy()
    assert operator.sweep(step, gradient, bounds, backward) == pytest.approx(
        -(linear + matrix @ expected / 2) @ expected
    )
    assert_allclose(step, expected, atol=1e-10)
    assert_allclose(gradient, linear + matrix @ step, atol=1e-12)


@given(generators)
def test_clearing_matches_numpy(rng):
    (operator, matrix), kept = random_symmetric(rng), rng.random(30) < 0.7
    operator.clear(np.flatnonzero(~kept))
    assert_array_equal(operator.dense(), matrix * np.outer(kept, kept))


@given(generators)
def test_galerkin_products_match_numpy_as_the_dropped_rows_change(rng):
    (operator, matrix), (transfer, prolongation) = random_symmetric(rng), random_transfer(rng)
    earlier, active = None, np.zeros(30, dtype=bool)
    for _ in range(4):
        product, kept = transfer.galerkin(operator, active, earlier), prolongation * ~active[:, None]
        assert_allclose(product.dense(), transfer.sigma * kept.T @ matrix @ kept, atol=1e-12)
        earlier, active = (active, product), active ^ (rng.random(30) < 0.06)


@given(generators)
def test_coarse_boxes_hold_what_they_promise(rng):
    (transfer, prolongation), fine = random_transfer(rng), random_box(30, rng, infinite=0.2)
    coarse = transfer.coarse_bounds(fine)
    low, high = np.maximum(coarse.lower, -1e6), np.minimum(coarse.upper, 1e6)
    positive, negative = np.maximum(prolongation, 0), np.minimum(prolongation, 0)
    assert np.all(positive @ high + negative @ low <= fine.upper + 1e-14)
    assert np.all(positive @ low + negative @ high >= fine.lower - 1e-14)
    fine = random_box(30, rng)
    assert_allclose(
        transfer.coarse_region(fine).upper, transfer.sigma * (fine.upper @ positive + fine.lower @ negative)
    )


@given(generators)
def test_coarse_bounds_are_the_least_room_of_the_fine_nodes(rng):
    (transfer, prolongation), fine = random_transfer(rng), random_box(30, rng, infinite=0.2)
    down, up = -fine.lower[:, None], fine.upper[:, None]
    room = np.where(prolongation == 0, np.inf, np.where(prolongation > 0, up, down)).min(axis=0)
    assert_allclose(transfer.coarse_bounds(fine).upper, room / np.abs(prolongation).sum(axis=1).max())


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("density", [0.02, 0.1, 0.9])
def test_work_in_pieces_matches_numpy(density):
    rng = np.random.default_rng(0)
    half, prolongation = random_matrix(rng, (90, 90), density), random_matrix(rng, (90, 150), density)
    matrix, vector, active = half + half.T, rng.normal(size=90), rng.random(90) < 0.2
    operator, transfer = Sparse(Csr(matrix)), SparseTransfer(Csr(prolongation), lambda: None, sigma=1.0)
    with threads(3):
        operator.add_product(vector, out := np.ones(90))
        assert_allclose(out, 1 + matrix @ vector, atol=1e-12)
        assert_allclose(transfer.restrict(vector), vector @ prolongation, atol=1e-12)
        assert_array_equal(operator.diagonal, np.diag(matrix))
        factors, kept = (transfer.restriction, operator.matrix, transfer.prolongation), prolongation * ~active[:, None]
        earlier = np.roll(active, 1) & (np.arange(90) < 9) | active & (np.arange(90) >= 9)
        for known in None, (earlier, triple_product(*factors, earlier)):
            assert_allclose(triple_product(*factors, active, known).toarray(), kept.T @ matrix @ kept, atol=1e-10)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("density", [0.01, 0.3])
@pytest.mark.parametrize("margin", [-1e-9, 1e-9])
def test_dominance_is_that_of_the_scaled_matrix(margin, density):
    rng = np.random.default_rng(0)
    half, scales = np.triu(random_matrix(rng, (30, 30), density), 1), rng.uniform(1, 2, 30)
    diagonal = np.abs(half + half.T) @ scales / scales + np.where(np.arange(30) == 17, margin, 1e-9)
    assert Sparse(Csr(half + half.T + np.diag(diagonal))).is_dominant(scales) == (margin > 0)
