import numpy as np
import pytest
import scipy.sparse
from helpers import random_stencil
from numpy.testing import assert_allclose, assert_array_equal
from pieces import banded, cut_small

from mlopt.linalg.bicgstab import bicgstab
from mlopt.linalg.sparse.algebra import TwoWay, by_rows, joined, multiplied, transposed
from mlopt.linalg.sparse.colouring import SparsityPattern, coloured_rows
from mlopt.linalg.sparse.selections import between, picked
from mlopt.linalg.sparse.triangles import Triangles
from mlopt.linalg.structured.stencil_blocks import block_of
from mlopt.runtime.threads import threads


@pytest.fixture(autouse=True)
def in_pieces(monkeypatch):
    cut_small(monkeypatch)
    with threads(3):
        yield


def whole_numbers(shape, rng):
    """Some are stored zeros, and sums of them cancel."""
    matrix = scipy.sparse.csr_array(rng.random(shape) * (rng.random(shape) < 0.2))
    matrix.data = rng.integers(-1, 2, matrix.nnz).astype(float)
    return matrix


@pytest.mark.parametrize("sizes", [(40, 30, 50), (3, 200, 7), (200, 3, 200)])
def test_products_and_transposes_are_scipys(sizes):
    rng = np.random.default_rng(0)
    left, right = whole_numbers(sizes[:2], rng), whole_numbers(sizes[1:], rng)
    product, expected = multiplied(left, right), left @ right
    assert_array_equal(product.toarray(), expected.toarray())
    assert product.nnz == expected.nnz
    assert_array_equal(transposed(left).toarray(), left.T.toarray())
    assert_allclose((vector := rng.random(sizes[0])) @ TwoWay(left), vector @ left)
    assert_array_equal(by_rows(lambda own: abs(own).sum(axis=1), left), abs(left).sum(axis=1))


def test_blocks_are_joined_as_by_scipy():
    rng = np.random.default_rng(0)
    blocks = [[whole_numbers((height, width), rng) for width in (30, 1, 20)] for height in (25, 0, 40)]
    blocks[0][2] = scipy.sparse.csr_array((25, 20))
    assert_array_equal(joined(blocks).toarray(), scipy.sparse.block_array(blocks).toarray())


def test_rows_and_columns_are_picked_and_scaled_as_by_products():
    matrix = whole_numbers((50, 60), rng := np.random.default_rng(0))
    left, right = (scipy.sparse.csr_array(np.diag(rng.random(size))[:, rng.random(size) < 0.7]) for size in (50, 60))
    rows, columns = np.arange(3, 50, 2), np.arange(40)
    assert_array_equal(picked(matrix, rows, columns).toarray(), matrix.toarray()[np.ix_(rows, columns)])
    for own in (right, right[:, ::-1], scipy.sparse.csr_array(np.ones((60, 1)))):
        assert_allclose(between(left, matrix, own).toarray(), (left.T @ matrix @ own).toarray(), atol=1e-14)


@pytest.mark.parametrize("shape", [(3, 9, 7), (2, 2, 2), (2, 3, 4, 2)])
def test_the_blocks_of_a_stencil(shape):
    stencil, matrix = random_stencil(shape, np.random.default_rng(0))
    dense = matrix.toarray().reshape(shape[0], -1, shape[0], np.prod(shape[1:]))
    for row, column in np.ndindex(shape[0], shape[0]):
        assert_array_equal(
            block_of(stencil.pattern, np.array(stencil.bands), row, column).toarray(), dense[row, :, column]
        )


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_strips_of_one_colour_share_no_column(is_shuffled):
    matrix = abs(one := banded(600, np.random.default_rng(1), is_shuffled)) + abs(one.T)
    colours = coloured_rows(SparsityPattern(matrix.indptr, matrix.indices), matrix.nnz).colours
    assert len(colours) <= 4 < len(colours[0])
    assert sorted(row for strips in colours for strip in strips for row in strip) == list(range(600))
    for strips in colours:
        assert np.bincount(np.concatenate([np.unique(matrix[strip].indices) for strip in strips])).max() == 1


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_sweeps_are_gauss_seidel_in_the_order_of_the_colours(is_shuffled):
    split = Triangles(matrix := banded(300, rng := np.random.default_rng(2), is_shuffled))
    order = np.concatenate([strip for strips in split._colouring.colours for strip in strips])
    dense, load = matrix.toarray()[np.ix_(order, order)], rng.normal(size=300)
    expected = np.linalg.solve(np.tril(dense), load[order])
    assert_allclose((solution := split.forward(load))[order], expected, atol=1e-14)
    assert_allclose(split.upper_residual(solution), load - matrix @ solution, atol=1e-14)
    split.backward(load, solution)
    assert_allclose(
        solution[order], expected + np.linalg.solve(np.triu(dense), load[order] - dense @ expected), atol=1e-14
    )


def test_bicgstab_solves_or_says_that_it_has_not():
    matrix, load = banded(300, np.random.default_rng(3)), np.full(300, 300**-0.5)
    assert_allclose(bicgstab(matrix.dot, load, 1e-12, 50), np.linalg.solve(matrix.toarray(), load), atol=1e-12)
    assert bicgstab(matrix.dot, load, 1e-12, 2) is None
    assert bicgstab(np.zeros_like, load, 1e-12, 50) is None
    assert bicgstab(lambda vector: np.nan * vector, load, 1e-12, 50) is None
