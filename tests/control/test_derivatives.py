import numpy as np
import pytest
from controls import KINDS, square
from helpers import matrix_of, unit_square
from numpy.testing import assert_allclose
from sympy import exp

import mlopt
from mlopt.api.discretization import Discretization
from mlopt.control.hessian import ReducedHessian
from mlopt.control.jacobian import Jacobian


@pytest.mark.parametrize("kind", KINDS)
def test_taylor_remainders_have_orders_two_and_three(kind):
    test = mlopt.check_gradient(KINDS[kind]())
    assert test.passed
    assert (test.gradient_order, test.hessian_order) == pytest.approx((2, 3), abs=0.1)


@pytest.mark.parametrize("kind", ["convected", "coefficient"])
def test_taylor_remainders_where_the_solves_iterate(kind):
    test = mlopt.check_gradient(KINDS[kind](70))
    assert (test.gradient_order, test.hessian_order) == pytest.approx((2, 3), abs=0.1)


def test_the_check_fails_without_the_transpose(monkeypatch):
    solve = Jacobian.solve
    monkeypatch.setattr(Jacobian, "solve", lambda self, load, accuracy, *_, **__: solve(self, load, accuracy))
    test = mlopt.check_gradient(KINDS["convected"]())
    assert not test.passed and test.gradient_order == pytest.approx(1, abs=0.1) and "FAILED" in repr(test)


def test_the_check_fails_with_a_hessian_one_percent_off(monkeypatch):
    product = ReducedHessian.add_product
    monkeypatch.setattr(ReducedHessian, "add_product", lambda self, vector, out: product(self, 1.01 * vector, out))
    test = mlopt.check_gradient(KINDS["source"]())
    assert not test.passed and (test.gradient_order, test.hessian_order) == pytest.approx((2, 2), abs=0.1)


def test_the_check_takes_plain_energies_and_functionals():
    u, squared, *_ = unit_square(12, boundary=0, lower=-1)
    assert mlopt.check_gradient(mlopt.integral(squared + exp(u))).hessian_order == pytest.approx(3, abs=0.1)
    assert mlopt.check_gradient(mlopt.integral(squared + u)).hessian_order == np.inf

    def cubes(factor):
        level = mlopt.Level(lambda v: (v**3).sum(), jac=lambda v: factor * v**2, hess=lambda v: np.diag(6 * v))
        return mlopt.functional(mlopt.Field(square(4), start=1), lambda grid: level)

    assert mlopt.check_gradient(cubes(3)).passed
    assert not mlopt.check_gradient(cubes(3.001)).passed


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("on_a_mesh", "cube")])
def test_an_uncoarsened_surrogate_is_the_hessian_and_inverts_it_on_a_face(kind):
    level = Discretization(KINDS[kind](6)).finest
    rng = np.random.default_rng(0)
    point = level.bounds.project(level.start() + rng.uniform(0, 0.05, level.start().size))
    hessian = level.hessian(point)
    exact, cheap = (matrix_of(product_with(operator), point.size) for operator in (hessian, hessian.surrogate()))
    assert_allclose(exact, exact.T, atol=1e-12 * np.abs(exact).max())
    assert_allclose(cheap, exact, atol=1e-5 * np.abs(exact).max())
    if kind in ("source", "flux", "convected", "system", "line"):  # whose R is definite as it stands
        for active in rng.random((3, point.size)) < 0.4:
            load = ~active * rng.normal(size=point.size)
            step = hessian.surrogate().preconditioner(active)(load)
            assert_allclose(step[~active], np.linalg.solve(cheap[np.ix_(~active, ~active)], load[~active]), rtol=1e-6)
            assert not step[active].any()


def product_with(operator):
    def product(vector):
        out = np.zeros_like(vector)
        operator.add_product(vector, out)
        return out

    return product
