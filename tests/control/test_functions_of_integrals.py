"""Objectives and constraints that are functions of integrals."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import sympy
from controls import diffusion, square
from scipy.optimize import minimize
from solids import box, distorted, solved

import mlopt
from mlopt import Constraint, Field, InputError, dot, grad, integral, test
from mlopt.linalg.cholesky import SymmetricSolver


def heated(domain, **bounds):
    T, q = Field(domain, "T", boundary={"left": 0}), Field(domain, "q", start=1, **bounds)
    return T, q, integral(diffusion(T) + (T**3 - q) * test(T))


OBJECTIVES = {
    "misfit of a mean": lambda T, q: (integral(T) - 0.7) ** 2 + 1e-3 * integral(q**2),
    "ratio": lambda T, q: (1 + integral(q**2)) / integral(T, "right"),
    "logarithm": lambda T, q: integral((T - 1) ** 2 + q**2 / 100).apply(sympy.log),
    "product": lambda T, q: integral(1 + q**2) * integral((T - 1) ** 2) + 1 / integral(1 + T**2),
    "norm": lambda T, q: integral((T - 1) ** 2) ** 0.5 + integral(q**2) / 50,
}


@pytest.mark.parametrize("domain", [square(8), distorted(2, 4)], ids=repr)
@pytest.mark.parametrize("name", OBJECTIVES)
def test_taylor_test_and_lbfgsb(name, domain):
    T, q, state = heated(domain, lower=0.1, upper=3)
    problem = OBJECTIVES[name](T, q).subject_to(state=state)
    assert mlopt.check_gradient(problem).passed
    own = mlopt.reduced(problem)
    theirs = minimize(own.value, own.x0, jac=own.gradient, bounds=own.bounds, tol=1e-15)
    assert solved(problem).value == pytest.approx(theirs.fun, rel=1e-7)


@pytest.mark.parametrize("strategy", ["fm", "mf", "mr", "af"])
def test_the_rayleigh_quotient_is_the_least_eigenvalue(strategy):
    u = Field(square(32), "u", boundary=0, start=1)
    quotient = integral(dot(grad(u), grad(u))) / integral(u**2)
    assert mlopt.check_gradient(quotient).passed
    assert solved(quotient, strategy=strategy).value == pytest.approx(8 * 32**2 * np.sin(np.pi / 64) ** 2, rel=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_kirchhoff_string(unit):
    """With s = ∫u'², the tension is 1 + s, and s(1 + s)² = 48/12 gives s = 1."""
    u = Field(box(1, 1024), "u", boundary=0)
    stretch = integral(grad(u)[0] ** 2)
    result = solved(unit * (stretch / 2 + stretch**2 / 4 - integral(48**0.5 * u)))
    assert result.evaluate(u, at=0.5) == pytest.approx(48**0.5 / 16, rel=1e-5)
    assert abs(result.reaction("left")) == pytest.approx(unit * 48**0.5 / 2, rel=1e-5)


def test_a_limit_on_a_ratio_is_one_on_a_difference():
    results = []
    for limited in (lambda a, b: a / b - 0.15, lambda a, b: a - 0.15 * b):
        T, q, state = heated(square(24), lower=0.01)
        limit = Constraint(limited(integral(T), integral(q)), upper=0)
        results.append(solved(integral((T - 1) ** 2 + q**2 / 100).subject_to(state=state, constraints=[limit])))
    assert results[0].multipliers[0] > 0
    for name in ("q", "T_adjoint"):
        assert results[0].fields[name] == pytest.approx(results[1].fields[name], abs=1e-4)


def test_the_adjoint_is_the_whole_objectives_and_kinks_stay_exact():
    T, q, state = heated(square(16))
    result = solved(
        pickle.loads(
            pickle.dumps(((integral(T) - 1) ** 2 + integral(0.3 * abs(q) + q**2 / 20)).subject_to(state=state))
        )
    )
    control, adjoint = result.fields["q"], result.fields["T_adjoint"]
    assert 0.1 < np.mean(control == 0) < 0.9
    assert control == pytest.approx(10 * np.maximum(adjoint - 0.3, 0), abs=1e-5)


def test_a_root_of_a_layouts_objective_has_the_same_minimizer():
    grid = mlopt.Grid([(0, 1), (0, 1)], 24, cell_type="quadrilateral")
    T, rho = (
        Field(grid, "T", boundary={"left": 0}),
        Field(grid, "rho", degree=0, lower=0, upper=1, start=0.4, filter=0.1),
    )
    limits = {
        "state": integral((0.01 + rho) * diffusion(T) - test(T)),
        "constraints": [Constraint(integral(rho), upper=0.4)],
    }
    plain, root = (solved(own.subject_to(**limits)) for own in (integral(T), integral(T) ** 0.5))
    assert root.value**2 == pytest.approx(plain.value, rel=5e-3)


FILE = """
domain = { box = [[0, 1]], cells = 200 }
fields = { T = { boundary = 0 }, q = {} }
state = { weak_form = "dx(T)*dx(test(T)) - q*test(T)" }
integrals = { mean = "T", middle = { points = [{ at = 0.5, value = "T" }] } }
objective = { density = "q^2/120", value = "(mean - goal)^2" }
constraints = [{ value = "middle^2", upper = 100 }]
"""


def test_in_a_file_with_experiments(tmp_path):
    """The mean is ∫qw, with ∫w² = 1/120. Two experiments pay twice for q, and pull toward the mean of their goals."""
    (path := tmp_path / "p.toml").write_text(FILE + "experiments = [{ goal = 1 }, { goal = 3 }]")
    result = solved(mlopt.problem(path))
    assert result.value == pytest.approx(2 + (1 - 1) ** 2 + (1 - 3) ** 2, rel=1e-4)
    result.save(tmp_path / "r.h5")
    assert "∫" in mlopt.load(tmp_path / "r.h5").statement["function"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mean - goal", "mean - T", "objective.value: .* holds T"),
        ("mean - goal", "maen - 1", "mean"),
        ("mean - goal", "middle - 1", "integrals.mean: no value"),
        ("goal", "1/(mean - mean)", "divides by zero"),
    ],
)
def test_mistakes_in_a_file_are_named(tmp_path, old, new, message):
    (path := tmp_path / "p.toml").write_text(FILE.replace(old, new))
    with pytest.raises(InputError, match=message):
        mlopt.problem(path)


def test_mistakes_in_python_are_named():
    T, q, state = heated(square(4))
    with pytest.raises(InputError, match="sum of integrals"):
        integral(T).subject_to(state=state**2)
    with pytest.raises(InputError, match="holds q"):
        integral(T).apply(lambda value: value * q)
    with pytest.raises(InputError, match="at the start"):
        mlopt.minimize(integral(1 + T**2) / integral(T**2))


@pytest.mark.parametrize(("weight", "is_definite"), [(-0.01, True), (-1, False)])
def test_a_factorization_takes_negative_curvature_of_low_rank(weight, is_definite):
    matrix, ones = scipy.sparse.diags_array(np.arange(1.0, 9), format="csr"), np.ones((1, 8))
    solver = SymmetricSolver(matrix, ones, np.array([weight]), 1)
    assert solver.is_definite(None) == is_definite
    whole = (1 + solver.shift) * matrix.toarray() + weight
    assert whole @ solver.on(np.zeros(8, dtype=bool))(ones[0].copy()) == pytest.approx(1)
