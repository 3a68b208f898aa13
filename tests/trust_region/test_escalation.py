"""Problems on which point smoothing fails, against a direct solve."""

import direct
import numpy as np
import pytest

import mlopt
from mlopt.linalg import cholesky

HARD = ["beam", "rubber", "composite", "flat_refined"]


def solved(name, statement, unknowns=8000):
    fields, *_ = parts = direct.PROBLEMS[name](unknowns)
    result, (exact, _) = mlopt.minimize(statement(*parts)), direct.superlu(direct.as_energy(*parts))
    ours = np.concatenate([result.fields[field.name].ravel() for field in fields])
    assert result.converged and np.abs(ours - exact).max() < 1e-5 * np.abs(exact).max()
    return result


@pytest.mark.parametrize("name", HARD)
def test_poor_cycles_give_way_to_a_factorization(name):
    result = solved(name, direct.as_energy)
    assert result.linear_solver == "factorization" and result.work.smoothing < 400


@pytest.mark.parametrize("name", HARD)
def test_so_they_do_in_a_state_equation(name):
    assert solved(name, direct.as_state).work.solves <= 3


@pytest.mark.parametrize("name", ["beam", "composite", "flat_refined"])
def test_operator_dependent_levels_serve_where_the_factors_do_not_fit(name, monkeypatch):
    made = cholesky.SymmetricSolver.__init__
    monkeypatch.setattr(cholesky.SymmetricSolver, "__init__", lambda s, *a: made(s, *a) or setattr(s, "cost", np.inf))
    result = solved(name, direct.as_energy)
    assert result.linear_solver == "operator-dependent multigrid" and result.work.smoothing < 1500


@pytest.mark.parametrize("name", ["p2d", "dept", "dodc", "mins-bc", "bratu"])
def test_the_published_problems_need_none_of_it(name):
    assert mlopt.minimize(mlopt.problem(name, 256), tol=1e-8).linear_solver == "multigrid"
