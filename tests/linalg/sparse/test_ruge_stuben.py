import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from pyamg.classical import interpolate, split
from pyamg.strength import classical_strength_of_connection
from small_meshes import small_pieces  # noqa: F401

from mlopt.linalg.sparse import algebraic
from mlopt.linalg.sparse.algebraic import AlgebraicLevels
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.sparse.ruge_stuben import FAINT, STRONG, direct_interpolation, guide, permuted, strong_couplings

pytestmark = pytest.mark.usefixtures("small_pieces")


def random_symmetric(size=80):
    rng = np.random.default_rng(0)
    half = np.triu(rng.normal(-0.5, 1, (size, size)) * (rng.random((size, size)) < 0.1), 1)
    return half + half.T + np.diag(rng.uniform(3, 9, size))


def test_the_guide_matches_numpy():
    matrix, field_of = random_symmetric(), np.arange(80) % 3 - 1
    own = matrix / np.abs(matrix).max() * (field_of == field_of[:, None]) * (field_of >= 0)
    faint = FAINT * np.diag(matrix) / np.diag(matrix).max()
    weights = np.maximum(-own, np.minimum.outer(faint, faint)) * (own != 0) * (1 - np.eye(80))
    expected = np.diag(weights.sum(axis=1) + np.maximum(own.sum(axis=1), 0) + FAINT * faint) - weights
    assert_allclose(guide(Csr(matrix), field_of).toarray(), expected, rtol=1e-12)


def test_strength_and_interpolation_match_pyamg():
    matrix = scipy.sparse.csr_matrix(random_symmetric())
    strong, theirs = strong_couplings(Csr(matrix)), classical_strength_of_connection(matrix, STRONG)
    assert_array_equal(strong.toarray() != 0, theirs.toarray() * (1 - np.eye(80)) != 0)
    expected = interpolate.direct_interpolation(matrix, theirs, splitting := split.RS(theirs))
    assert_allclose(direct_interpolation(Csr(matrix), strong, splitting == 1).toarray(), expected.toarray())


def test_fixed_entries_get_nothing_from_algebraic_levels():
    operator, fixed = Sparse(Csr(random_symmetric())), np.arange(0, 80, 7)
    prolongation = AlgebraicLevels(fixed).fit(operator).prolongation.toarray()
    assert not prolongation[fixed].any() and prolongation.any(axis=0).all()


def test_permuting_matches_numpy():
    matrix, order = random_symmetric(), np.random.default_rng(0).permutation(80)
    assert_array_equal(permuted(Csr(matrix), order).toarray(), matrix[order][:, order])


@pytest.mark.parametrize("careful", [False, True])
def test_scattered_rows_get_coarse_nodes_in_an_order_of_neighbours(careful, monkeypatch):
    monkeypatch.setattr(algebraic, "FAR", 10)
    order = np.random.default_rng(0).permutation(400)
    matrix = Csr(scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(400, 400)))[order][:, order]
    prolongation = algebraic.algebraic_prolongations(matrix, np.zeros(400, dtype=int), careful)[0]
    coarse = (prolongation.T @ matrix @ prolongation).tocoo()
    assert coarse.shape == (200, 200) and np.abs(coarse.row - coarse.col).max() == 1
