import numpy as np
import pytest
import scipy.linalg
from helpers import level_of
from numpy.testing import assert_allclose, assert_array_equal
from sympy import exp, sin

import mlopt
from mlopt import dot, grad
from mlopt.core.bounds import Bounds
from mlopt.runtime.threads import threads


def hessian_of(cells, density, **conditions):
    grid = mlopt.Grid([(0, 1)] * len(cells), cells)
    level = level_of(mlopt.integral(density(mlopt.Field(grid, **conditions), sum(grid.coordinates))))
    hessian = level.hessian(level.start())
    return hessian, level.transfer(hessian, adapted=False)


def uneven(u, s):
    return exp(7 * sin(5 * s)) * dot(grad(u), grad(u)) + 1e-3 * u**2


@pytest.mark.parametrize("cells", [(200,), (19, 26), (6, 7, 9)])
def test_single_precision_keeps_the_row_sums_and_every_eigenvalue_on_every_level(cells):
    hessian, transfer = hessian_of(cells, uneven)
    compact = hessian.compact()
    for level in range(3):
        exact, rounded = hessian.dense(), compact.dense()
        assert compact.couplings.dtype == np.float32 and (exact != rounded).any()
        assert np.all(np.abs((rounded - exact).sum(axis=1)) < 1e-14 * exact.diagonal())
        if level == 0:
            assert_allclose(compact.couplings, hessian.couplings, rtol=6e-8)
        assert_allclose(scipy.linalg.eigh(rounded, exact, eigvals_only=True), 1, atol=1e-4)
        hessian, compact, transfer = transfer.galerkin(hessian), transfer.galerkin(compact), transfer.coarser


@pytest.mark.parametrize("cells", [(70,), (19, 26), (6, 7, 9)])
def test_kernels_treat_it_as_the_matrix_that_it_is(cells):
    hessian, transfer = hessian_of(cells, uneven, boundary=0)
    compact, rng = hessian.compact(), np.random.default_rng(0)
    matrix = compact.dense()
    load, step, size = rng.normal(size=len(matrix)) * (matrix.diagonal() > 0), np.zeros(len(matrix)), matrix.max()
    compact.sweep(step, gradient := load.copy(), Bounds.ball(1.0), backward=False)
    assert_allclose(gradient, load + matrix @ step, atol=1e-12)
    assert compact.slope_after(step, gradient) == pytest.approx(step @ (load + 2 * matrix @ step))
    assert_allclose(gradient, load + 2 * matrix @ step, atol=1e-12)
    assert_array_equal(compact.sparse()[0].toarray(), matrix)
    active = rng.random(len(matrix)) < 0.3
    basis = ~active[:, None] * transfer.matrix().toarray()
    assert_allclose(
        transfer.galerkin(compact, active).dense(), transfer.sigma * basis.T @ matrix @ basis, atol=1e-7 * size
    )


@pytest.mark.parametrize(
    "density",
    [
        lambda u, s: dot(grad(u), grad(u)) + (grad(u)[0] + grad(u)[1]) ** 2,  # a positive coupling
        lambda u, s: 1e-40 * dot(grad(u), grad(u)),
        lambda u, s: mlopt.where(s < 1.9, 1, 1e40) * dot(grad(u), grad(u)),
    ],
)
def test_what_rounding_could_harm_stays_in_double_precision(density):
    hessian, _ = hessian_of((90, 90), density)
    assert hessian.compact() is hessian


def test_threads_share_the_compensation_without_changing_a_bit():
    found = []
    for count in (1, 2):
        with threads(count):
            hessian, transfer = hessian_of((1100, 1000), uneven)
            coarse = transfer.galerkin(hessian.compact())
        found.append([coarse.diagonal, *coarse.couplings])
    assert_array_equal(*found)
    sums = np.zeros((2, coarse.diagonal.size))
    for own, out in zip((coarse, transfer.galerkin(hessian)), sums, strict=True):
        own.add_product(np.ones(out.size), out)
    assert np.all(np.abs(sums[0] - sums[1]) < 1e-14 * coarse.diagonal)
