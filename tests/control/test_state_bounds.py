"""Pointwise bounds on states."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from controls import diffusion, square
from scipy.optimize import minimize
from solids import box, distorted, solved, stress

import mlopt
from mlopt import Constraint, Field, InputError, Variable, dot, grad, inner, integral, test

published = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "state_bounds.py"))["ours"]


@pytest.mark.parametrize(("kind", "value", "digit"), [("boundary", 0.188170, 1e-6), ("source", 0.05779031, 1e-8)])
def test_maurer_and_mittelmanns_values(kind, value, digit):
    result = solved(published(kind, 50))
    assert result.value == pytest.approx(value, abs=digit / 2)
    assert (result.fields["T"] - result.upper["T"]).max() <= 1e-8 * np.ptp(result.fields["T"])


@pytest.mark.parametrize("kind", ["boundary", "source"])
def test_without_regularization_it_is_the_limit(kind):
    """The least value cannot rise by more than the term that is added."""
    none, little = (solved(published(kind, 20, weight)) for weight in (0, 1e-4))
    assert 0 < little.value - none.value < 1e-4 * (2 if kind == "boundary" else 0.0005 * 4.5**2)


def heated(domain, degree=1, weight=1e-3, **bounds):
    T, q = Field(domain, "T", boundary={"left": 0}, degree=degree, **bounds), Field(domain, "q", lower=-5)
    objective = integral((T - 2 * domain.coordinates[0]) ** 2 + weight * q**2)
    return objective.subject_to(state=integral(diffusion(T) + (T**3 - q) * test(T))), q


@pytest.mark.parametrize("domain", [box(1, 12), distorted(2, 4), box(2, 4, True)], ids=repr)
def test_beside_a_constraint_it_agrees_with_slsqp(domain):
    (problem, q), (free, its_q) = heated(domain, upper=1), heated(domain)
    own = mlopt.reduced(free.subject_to(constraints=[Constraint(integral(its_q), upper=1.8)]))
    limits = [{"type": "ineq", "fun": lambda x: 1 - own.fields(x)["T"].ravel()}, *own.constraints]
    scale = 1e4  # SLSQP starts from the identity as its Hessian
    theirs = minimize(
        lambda x: scale * own.value(x),
        own.x0,
        jac=lambda x: scale * own.gradient(x),
        bounds=own.bounds,
        constraints=limits,
        method="SLSQP",
        tol=1e-12 * scale,
        options={"maxiter": 999},
    )
    for strategy in ("fm", "mf", "mr"):
        result = solved(problem.subject_to(constraints=[Constraint(integral(q), upper=1.8)]), strategy=strategy)
        assert result.value == pytest.approx(theirs.fun / scale, rel=1e-6)
        assert result.multipliers[0] > 0 and result.contact["T"].any()


@pytest.mark.parametrize("degree", [1, 2])
def test_the_multiplier_is_the_slope_of_the_value_and_is_saved(degree, tmp_path):
    low, middle, high = (solved(heated(square(12 // degree), degree, upper=limit)[0]) for limit in (0.999, 1, 1.001))
    middle.save(tmp_path / "r.h5")
    forces = mlopt.load(tmp_path / "r.h5").contact_forces["T"].values
    assert forces.sum() == pytest.approx((high.value - low.value) / 0.002, rel=1e-3)
    assert (middle.bound_multiplier("T") <= 0).all()


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_least_source_that_lifts_a_string_to_a_point(unit):
    """It is a multiple of Green's function, whose square has the integral 1/48. At the start the objective is zero."""
    x = (line := mlopt.Grid([(0, 1)], 200)).coordinates[0]
    T, q = Field(line, "T", boundary=0, lower=unit * (1 - 10 * abs(x - 0.5))), Field(line, "q")
    result = solved(integral(q**2).subject_to(state=integral(diffusion(T) - q * test(T))))
    assert result.value == pytest.approx(48 * unit**2, rel=1e-4)
    assert np.flatnonzero(result.contact["T"]).tolist() == [100]


def test_bounds_hold_where_a_control_sets_the_boundary_value():
    T = Field(grid := square(8), "T", boundary=(rim := Variable(grid, "rim")), lower=2)
    result = solved(integral(T**2).subject_to(state=integral(diffusion(T) - test(T))))
    assert result.variables[rim.name] == pytest.approx(2)


def test_the_least_force_that_keeps_a_beam_from_sagging():
    grid = mlopt.Grid([(0, 4), (0, 1)], (16, 4), cell_type="quadrilateral")
    u, f = Field(grid, components=2, boundary={"left": 0}, lower=["free", -0.1]), Field(grid, "f", lower=0)
    form = integral(inner(stress(u), grad(test(u))) + (0.01 - f) * test(u)[1])
    result = solved(integral(f**2 + 1e-9 * dot(u, u)).subject_to(state=form))
    assert result.fields["u"][..., 1].min() == pytest.approx(-0.1)


def test_bounds_that_no_control_can_keep_are_no_success():
    T, q = Field(grid := square(24), "T", boundary=0, upper=0.01), Field(grid, "q", lower=1)
    result = mlopt.minimize(integral(q**2).subject_to(state=integral(diffusion(T) - q * test(T))))
    assert "cannot be met" in result.message


def test_where_they_have_no_place_they_are_refused():
    T, rho = (
        Field(grid := square(4), "T", boundary=0, upper=1),
        Field(grid, "rho", degree=0, lower=0, upper=1, filter=1),
    )
    for make, message in [
        (lambda: mlopt.simulate(integral(diffusion(T) - test(T))), "forward solve"),
        (lambda: mlopt.minimize(integral(T).subject_to(state=integral(diffusion(T) - rho * test(T)))), "filter"),
        (lambda: mlopt.reduced(heated(grid, upper=1)[0]), "bounds on states"),
    ]:
        with pytest.raises(InputError, match=message):
            make()
