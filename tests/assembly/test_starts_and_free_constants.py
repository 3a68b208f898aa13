import numpy as np
import pytest
import sympy as sp
from helpers import unit_square
from numpy.testing import assert_allclose

import mlopt
from mlopt import Field, dot, grad, integral


def neo_hookean(u, v):
    F = sp.eye(2) + sp.Matrix([list(grad(u)), list(grad(v))])
    return (sum(entry**2 for entry in F) - 2) / 2 - sp.log(F.det()) + 0.75 * sp.log(F.det()) ** 2


@pytest.mark.parametrize("strategy", ["fm", "mf"])
@pytest.mark.parametrize("is_mesh", [False, True])
def test_a_default_start_that_inverts_cells_is_extended_inward(strategy, is_mesh):
    grid = mlopt.Grid([(0, 1)] * 2, 24)
    domain = mlopt.Mesh(grid.points, grid.simplices) if is_mesh else grid
    x = domain.coordinates[0]

    def solve(start):
        u = Field(domain, "u", boundary={x < 1e-9: 0, x > 1 - 1e-9: -0.1}, start=start)
        v = Field(domain, "v", boundary={x < 1e-9: 0, x > 1 - 1e-9: 0})
        return mlopt.minimize(integral(neo_hookean(u, v)), strategy=strategy)

    default, given = solve(0), solve(-0.1 * x)
    assert default.converged and default.value == pytest.approx(given.value, rel=1e-9)


def test_so_is_a_states():
    grid = mlopt.Grid([(0, 1)], 32)
    T = Field(grid, "T", boundary={"left": 1, "right": 4})
    state = integral(dot(grad(T), grad(mlopt.test(T))) / T)  # log T is linear
    result = mlopt.minimize(integral(mlopt.Variable(grid, "unused") ** 2).subject_to(state=state))
    assert_allclose(result.fields["T"], 4 ** grid.axes[0], rtol=1e-3)


def test_a_start_that_the_user_gave_is_still_refused():
    u, square, *_ = unit_square(8, boundary=1, start=-1)
    with pytest.raises(mlopt.InputError, match="at the start"):
        mlopt.minimize(integral(square - sp.log(u)))


@pytest.mark.parametrize("strategy", ["fm", "mf", "af"])
def test_a_load_that_balances_up_to_quadrature_is_solved_with_a_warning(strategy):
    u, square, x, y = unit_square(32)
    with pytest.warns(mlopt.InputWarning, match=r"adds up to -0\.0064\d+\. .* removed"):
        result = mlopt.minimize(
            integral(square / 2 - 2 * sp.pi**2 * sp.cos(sp.pi * x) * sp.cos(sp.pi * y) * u), strategy=strategy
        )
    exact = np.outer(*np.cos(np.pi * np.array(result.domain.axes)))
    assert result.converged and result.value == pytest.approx(-(np.pi**2) / 4, rel=1e-2)
    assert np.ptp(result.fields["u"] - exact) < 0.02 and np.abs(result.fields["u"]).max() < 100


def test_a_flux_balances_a_source():
    u, square, x, _ = unit_square(48)
    with pytest.warns(mlopt.InputWarning, match="removed"):
        result = mlopt.minimize(integral(square / 2 + 3 * x**2 * u) - integral(u, over="right"))
    assert result.converged and np.ptp(result.fields["u"] - result.domain.axes[0][:, None] ** 4 / 4) < 1e-3


def test_a_real_imbalance_ends_at_once():
    u, square, x, _ = unit_square(32)
    with pytest.warns(mlopt.InputWarning, match="adds up to 0.02,"):
        result = mlopt.minimize(integral(square / 2 - (sp.cos(sp.pi * x) + 0.02) * u))
    assert not result.converged and "no minimum" in result.message and result.work.smoothing == 0


def test_a_bound_or_a_constraint_takes_up_a_net_load():
    u, square, *_ = unit_square(8, upper=2)
    assert mlopt.minimize(integral(square / 2 - u)).value == pytest.approx(-2)
    u, square, *_ = unit_square(8)
    limited = integral(square / 2 - u).subject_to(constraints=[mlopt.Constraint(integral(u), upper=3)])
    assert mlopt.minimize(limited).value == pytest.approx(-3)
