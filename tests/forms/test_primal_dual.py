import numpy as np
import pytest
import sympy
from helpers import level_of, unit_square
from numpy.testing import assert_allclose

import mlopt
from mlopt import Field, dot, grad, integral
from mlopt.core.protocols import Duals


def test_its_matrix_lies_between_newtons_and_kacanovs():
    _, square, _, _ = unit_square(5, boundary=0)
    level, rng = level_of(integral(sympy.sqrt(1 + square))), np.random.default_rng(0)
    point, other = rng.normal(size=(2, 36))
    newton = level.hessian(point).dense()
    assert_allclose(level.hessian(point, duals=Duals(point, point, {})).dense(), newton, atol=1e-13)
    reversed_flux = level.hessian(point, duals=Duals(-point, -point, {})).dense()
    between = level.hessian(point, duals=Duals(other, point, {})).dense()
    for low, high in ((newton, between), (between, reversed_flux)):
        assert np.linalg.eigvalsh(high - low)[0] > -1e-13 and np.abs(high - low).max() > 1e-3


def test_convex_powers_have_no_dual_variables():
    u, square, _, _ = unit_square(5)
    assert not level_of(integral(square**2 + u**4)).has_duals


@pytest.mark.parametrize("strategy", ["fm", "mf"])
@pytest.mark.parametrize("p", [1.2, 1.5])
def test_a_p_laplacian_below_two_converges_to_the_exact_solution(p, strategy):
    u = Field(grid := mlopt.Grid([(-1, 1)], 200), boundary=0)
    result = mlopt.minimize(integral((1e-30 + dot(grad(u), grad(u))) ** (p / 2) / p - u), strategy=strategy)
    middles = grid.axes[0][1:] - 0.005
    slopes = -np.sign(middles) * np.abs(middles) ** (1 / (p - 1))  # the flux is −x in each cell
    assert result.converged and result.levels[-1].iterations < 60
    assert_allclose(result.fields["u"][1:], np.cumsum(0.01 * slopes), atol=1e-7)
