"""Penalized densities without a `filter`."""

import pytest
from solids import box, solved

import mlopt
from mlopt import Constraint, Field, dot, grad, integral, test
from mlopt.api.discretization import Discretization
from mlopt.core import tuning


@pytest.mark.slow
@pytest.mark.parametrize(("case", "most"), [("heat", 8.4e-5), ("stokes", 30.1), ("mbb", 230.8)])
def test_the_reported_cases_are_no_worse_than_by_optimality_criteria(shared, case, most):
    result = solved(mlopt.problem(shared / "cases" / "control" / f"topology_{case}.toml"))
    assert most / 2 < result.value <= most
    assert result.constraints[0].value == pytest.approx(result.constraints[0].upper, rel=1e-5)


def conduction(law, upper=1, is_smoothed=False, limited="a"):
    T, s = Field(grid := box(2, 12), "T", boundary={"left": 0}), Field(grid, "s", start=0.5)
    a = Field(grid, "a", lower=0, upper=upper, start=0.5)
    form = law(s if is_smoothed else a) * dot(grad(T), grad(test(T))) - test(T)
    form += dot(grad(s), grad(test(s))) / 100 + (s - a) * test(s) if is_smoothed else 0
    limit = Constraint(integral({"a": a, "T": a * T}[limited]), upper=0.4)
    return integral(T + dot(grad(a), grad(a)) / 100).subject_to(state=integral(form), constraints=[limit])


def cubic(density):
    return 0.5 + density**3


def test_which_problems_are_layouts():
    for problem in (conduction(cubic), conduction(cubic, is_smoothed=True)):
        assert Discretization(problem).minimizer
    for problem in (conduction(lambda a: 0.5 + a), conduction(cubic, upper=3), conduction(cubic, limited="T")):
        assert not Discretization(problem).minimizer


@pytest.mark.parametrize("budget", [2, tuning.LAYOUT_ITERATIONS])
def test_newtons_optimum_and_multiplier_are_reached_even_if_moving_asymptotes_give_up(budget, monkeypatch):
    problem = conduction(lambda a: (0.1 + a) ** 0.5)
    newton = solved(problem, radius_update="retrospective")
    monkeypatch.setattr(tuning, "LAYOUT_ITERATIONS", budget)
    result = solved(problem)
    assert result.value == pytest.approx(newton.value, rel=2e-6)
    assert result.multipliers == pytest.approx(newton.multipliers, rel=1e-3)
    assert result.fields["a"] == pytest.approx(newton.fields["a"], abs=1e-3)


def test_such_a_problem_keeps_its_tolerance_and_its_taylor_test():
    assert solved(conduction(cubic), tol=1e-9).criticality <= 1e-9
    assert mlopt.check_gradient(conduction(cubic)).passed
