import numpy as np
import pytest
import scipy.sparse
from helpers import random_box

from mlopt.core.bounds import Bounds
from mlopt.linalg.sparse.block_transfer import BlockTransfer
from mlopt.linalg.sparse.blocks import BlockPattern, BlockSparse

NODES = 12


def random_blocks(fields, rng, lift=8.0):
    """With the same matrix, dense and field after field."""
    pattern = np.kron(
        np.maximum(*[(mask := rng.random((NODES, NODES)) < 0.2), mask.T]) | np.eye(NODES, dtype=bool),
        np.ones((fields, fields)),
    )
    by_node = pattern * ((entries := rng.uniform(-1, 1, pattern.shape)) + entries.T) + lift * fields * np.eye(
        len(pattern)
    )
    blocks, order = (
        scipy.sparse.bsr_array(by_node, blocksize=(fields, fields)),
        np.arange(len(pattern)).reshape(-1, fields).T.ravel(),
    )
    return BlockSparse(BlockPattern(blocks.indptr, blocks.indices, fields), blocks.data), by_node[np.ix_(order, order)]


@pytest.mark.parametrize("fields", [1, 2, 3])
def test_it_is_its_dense_matrix(fields):
    matrix, dense = random_blocks(fields, rng := np.random.default_rng(0))
    matrix.clear(fixed := np.array([1, len(dense) - 2]))
    dense[fixed], dense[:, fixed] = 0, 0
    matrix.add_product(vector := rng.random(len(dense)), out := np.ones(len(dense)))
    assert out == pytest.approx(1 + dense @ vector)
    assert np.array_equal(matrix.dense(), dense)
    assert np.array_equal(matrix.diagonal, dense.diagonal())


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("fields", [2, 3])
def test_a_sweep_solves_for_each_node_in_turn(fields, backward):
    matrix, dense = random_blocks(fields, rng := np.random.default_rng(1))
    load, expected, step = rng.random(len(dense)), np.zeros(len(dense)), np.zeros(len(dense))
    for node in range(NODES)[:: -1 if backward else 1]:
        own = np.arange(node, len(dense), NODES)
        expected[own] -= np.linalg.solve(dense[np.ix_(own, own)], (load + dense @ expected)[own])
    matrix.sweep(step, load.copy(), Bounds.ball(1e9), backward)
    assert step == pytest.approx(expected)


@pytest.mark.parametrize("lift", [8.0, 0.0])
def test_a_sweep_keeps_the_bounds_and_books_its_decrease_even_if_indefinite(lift):
    matrix, dense = random_blocks(3, rng := np.random.default_rng(2), lift)
    load, step, bounds = 20 * rng.normal(size=len(dense)), np.zeros(len(dense)), random_box(len(dense), rng)
    decrease = matrix.sweep(step, gradient := load.copy(), bounds, False)
    assert np.array_equal(bounds.project(step), step)
    assert gradient == pytest.approx(load + dense @ step)
    assert 0 < decrease == pytest.approx(-step @ (load + dense @ step / 2))


@pytest.mark.parametrize("share", [0.0, 0.3])
def test_the_galerkin_product_on_a_truncated_basis(share):
    matrix, dense = random_blocks(2, rng := np.random.default_rng(3))
    nodal = scipy.sparse.csr_array(rng.random((NODES, 5)) * (rng.random((NODES, 5)) < 0.4))
    transfer = BlockTransfer(nodal, 2, (np.zeros(0, dtype=int), np.array([6])), lambda: None)
    active = rng.random(len(dense)) < share
    truncated = ~active[:, None] * np.kron(np.eye(2), nodal.toarray()) * (np.arange(10) != 6)
    found = transfer.galerkin(matrix, active if share else None)
    assert found.dense() == pytest.approx(transfer.sigma * truncated.T @ dense @ truncated)
