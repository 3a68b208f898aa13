"""The kernels and small solvers behind time steps, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose

from mlopt.linalg.banded import Band, BlockBidiagonal
from mlopt.linalg.direct import ReusedFactors, Unsolvable
from mlopt.linalg.lanczos import dominant_part
from mlopt.linalg.restricted_cg import restricted_cg
from mlopt.linalg.sparse.lifted import Lifted
from mlopt.linalg.sparse.repeated_rows import RepeatedRows

Csr = scipy.sparse.csr_array
BOTH_WAYS = pytest.mark.parametrize("transposed", [False, True])


def scattered(rng, rows, columns=None, share=0.1):
    shape = rows, columns or rows
    return rng.normal(size=shape) * (rng.random(shape) < share)


@BOTH_WAYS
@pytest.mark.parametrize("diagonal", [0.01, 10])  # with exchanges of rows, and without
def test_a_band(transposed, diagonal):
    rng = np.random.default_rng(0)
    order = rng.permutation(40)
    dense = (np.triu(np.tril(rng.normal(size=(40, 40)), 3), -2) + diagonal * np.eye(40))[order][:, order]
    band, load = Band(Csr(dense)), rng.random(40)
    assert band.width <= 6
    assert_allclose(
        (dense.T if transposed else dense) @ band.solve(band.factorized(Csr(dense)), load, transposed), load, atol=1e-8
    )


def test_a_singular_band_is_refused():
    with pytest.raises(Unsolvable, match="singular"):
        Band(matrix := Csr([[1.0, -1], [-1, 1]])).factorized(matrix)


@BOTH_WAYS
def test_blocks_on_and_below_the_diagonal(transposed):
    rng = np.random.default_rng(1)
    blocks = [scattered(rng, 9, share=0.3) + np.eye(9) for _ in range(2)]
    dense = scipy.linalg.block_diag(*blocks, blocks[0]) + np.kron(np.eye(3, k=-1), scattered(rng, 9))
    factors, load = BlockBidiagonal(Csr(dense), 9), rng.random(27)
    assert factors.distinct == 2
    assert_allclose(factors.solve(load, transposed), np.linalg.solve(dense.T if transposed else dense, load))


@BOTH_WAYS
@pytest.mark.parametrize("kind", ["symmetric", "saddle", "general"])
def test_reused_factors(transposed, kind):
    rng = np.random.default_rng(2)
    dense, coupling = scattered(rng, 120, share=0.03), scattered(rng, 20, 120)
    dense = dense + np.eye(120) if kind == "general" else dense @ dense.T + np.diag(10 ** rng.uniform(-2, 2, 120))
    dense = np.block([[dense, coupling.T], [coupling, np.zeros((20, 20))]]) if kind == "saddle" else dense
    load = rng.random(len(dense))
    solution = ReusedFactors(Csr(dense), kind != "general").solve(load, transposed)
    assert_allclose(solution, np.linalg.solve(dense.T if transposed else dense, load), rtol=1e-7)


def test_repeated_rows():
    rng = np.random.default_rng(3)
    one, other = (np.pad(scattered(rng, rows, 6, 0.5), [(0, 0), (0, 6)]) for rows in (4, 3))
    blocks, shifts = [one, one, other, other.copy()], [0, 2, 6, 1]
    dense = np.vstack([np.roll(block, shift, axis=1) for block, shift in zip(blocks, shifts, strict=True)])
    matrix, left, right = RepeatedRows(list(map(Csr, blocks)), shifts, 12), rng.random(14), rng.random(12)
    assert_allclose(matrix.times(right), dense @ right)
    assert_allclose(matrix.transposed_times(left), left @ dense)
    assert_allclose(matrix.rows(np.array([1, 4, 13])).toarray(), dense[[1, 4, 13]])


def test_a_lifted_matrix():
    rng = np.random.default_rng(4)
    middle, left, right = (scattered(rng, 8, columns, 0.5) for columns in (8, 3, 5))
    lifted, dense = Lifted(Csr(middle), Csr(left), Csr(right), 2.0), 2 * left.T @ middle @ right
    for own in (lifted, lifted.formed()):
        assert_allclose(own.times(np.arange(5.0)), dense @ np.arange(5))
        assert_allclose(own.transposed_times(np.arange(3.0)), np.arange(3) @ dense)


def test_restricted_cg_solves_the_large_system():
    rng = np.random.default_rng(5)
    rows, diagonal, middle, load = rng.normal(size=(6, 50)), rng.uniform(1, 2, 50), rng.random(6), rng.random(6)
    found, done = restricted_cg(load, (rows / diagonal @ rows.T).__matmul__, middle.__mul__, 1e-7, 20, lambda: False)
    assert done <= 8
    assert_allclose((np.diag(diagonal) + rows.T * middle @ rows) @ (found @ rows / diagonal), load @ rows, atol=1e-6)


def test_lanczos_finds_multiple_and_negative_eigenvalues_and_gives_up_on_a_high_rank():
    rng = np.random.default_rng(6)
    basis, diagonal = np.linalg.qr(rng.normal(size=(500, 500)))[0], rng.uniform(1, 4, 500)
    scaled = np.sqrt(diagonal)[:, None] * basis
    dense = scaled * np.r_[1e6, 40, 40, 40, 1, -0.5, 1e-5 * rng.random(494)] @ scaled.T
    given = dense.__matmul__, (1 / diagonal).__mul__, diagonal, 0.005
    part, load, free = dominant_part(*given, 40, lambda: False), rng.random(500), rng.random(500) < 0.7
    assert sorted(part.signs) == [-1, 1, 1, 1, 1, 1]
    exact = np.linalg.solve((np.diag(diagonal) + dense)[np.ix_(free, free)], load[free])
    for is_diagonal in (True, False):
        assert_allclose(part.added_to((free / diagonal).__mul__, is_diagonal)(free * load)[free], exact, atol=0.01)
    assert dominant_part(*given, 5, lambda: False) is None
