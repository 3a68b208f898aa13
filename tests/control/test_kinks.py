"""abs, max and min of a field or a control, which are taken exactly."""

import numpy as np
import pytest
import sympy
from controls import diffusion, square
from scipy.optimize import LinearConstraint, minimize
from solids import box, distorted, solved

import mlopt
from mlopt import Constraint, Field, Variable, dot, grad, integral, test


def test_the_reported_l1_problem(shared):
    result = solved(mlopt.problem(shared / "cases" / "control" / "l1_abs.toml"))
    assert result.value == pytest.approx(0.01687144075, abs=1e-11)
    assert np.mean(result.fields["f"][1:-1, 1:-1] == 0) == pytest.approx(0.6, abs=0.005)


@pytest.mark.parametrize("strategy", ["fm", "mr", "mf", "af"])
def test_a_dead_core_has_the_exact_profile(strategy):
    """−u″ + 8 sign(u) = 0 has u = 4 (1/2 − x)² left of the middle, and 0 right of it."""
    u = Field(line := mlopt.Grid([(0, 1)], 200), boundary={"left": 1, "right": 0}, start=0.3)
    result = solved(integral(dot(grad(u), grad(u)) / 2 + 8 * abs(u)), strategy=strategy)
    assert result.fields["u"] == pytest.approx(4 * np.maximum(0.5 - line.axes[0], 0) ** 2, abs=1e-4)
    assert not result.fields["u"][101:].any()
    assert result.value == pytest.approx(8 / 3, rel=1e-4)
    assert result.reaction("left") == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("domain", [box(2, 12), distorted(2, 12), box(3, 5)], ids=repr)
def test_without_coupling_it_is_soft_thresholding_with_a_dead_zone(domain):
    u, (x, y) = Field(domain, upper=1.2), domain.coordinates[:2]
    kinks = sympy.Max(u - y / 2, 0) - 0.5 * (1 + y) * sympy.Min(2 * u, -0.4)
    result = solved(integral((u - 8 * x + 4) ** 2 / 2 + kinks))
    wanted, y = 8 * domain.points[:, 0] - 4, domain.points[:, 1]
    expected = wanted - (wanted - y / 2).clip(0, 1) + (-0.2 - wanted).clip(0, 1 + y)
    assert result.fields["u"].ravel() == pytest.approx(expected.clip(None, 1.2), abs=1e-9)


def tracking(control, form, over, extra=0, constraints=()):
    T = Field(control._domain, "T", boundary={"left": 0})
    x, y = control._domain.coordinates
    smooth = integral((T - sympy.sin(5 * x) * y) ** 2) + integral(1e-3 * control**2, over)
    return (smooth + extra).subject_to(state=integral(diffusion(T) + T**3 * test(T)) - form(T), constraints=constraints)


@pytest.mark.parametrize("kind", ["source", "by cell", "flux", "variable", "constrained", "scaled"])
def test_controls_agree_with_slsqp_on_the_split_problem(kind):
    grid, over, at = square(5), "top" if kind == "flux" else None, 0.5
    if kind == "variable":
        q = Variable(grid, "q")
    elif kind == "scaled":
        q = Field(grid, "q", lower=0.1, start=1 + grid.coordinates[0], boundary={"right": 2})
    else:
        q = Field(grid, "q", degree=int(kind != "by cell"), lower=-3)
    limits = [Constraint(integral(q), lower=0.8)] * (kind == "constrained")
    form, price = (lambda T: integral(q * test(T), over)), 0.01
    problem = tracking(q, form, over, integral(price * abs(q - at), over), limits)
    result, smooth = solved(problem), mlopt.reduced(tracking(q, form, over, 0, limits))
    assert mlopt.check_gradient(problem).gradient_order > 1.9
    size, weights = smooth.x0.size, price * smooth.mass * (1 if kind != "variable" else 1 / smooth.mass)
    given = price * 1.5 * 0.1 * (kind == "scaled")

    def objective(parts):
        gradient = smooth.gradient(point := at + parts[:size] - parts[size:])
        value = smooth.value(point) + np.tile(weights, 2) @ parts + given
        return value, np.append(weights + gradient, weights - gradient)

    others = [LinearConstraint(np.append(smooth.mass, -smooth.mass), 0.8 - at)] * len(limits)
    bounds = [(0, None)] * size + [(0, at - low) for low in np.broadcast_to(smooth.bounds.lb, size)]
    theirs = minimize(
        objective, np.zeros(2 * size), jac=True, method="SLSQP", bounds=bounds, constraints=others, tol=1e-14,
        options={"maxiter": 1000},
    )  # fmt: skip
    assert result.value == pytest.approx(theirs.fun, rel=1e-7)


def test_a_start_just_beside_the_kinks_is_no_solution():
    T, q = Field(grid := square(16), "T", boundary=0), Field(grid, "q", start=1e-13)
    objective = integral((T + 1) ** 2 + 1e-3 * q**2 + 1e-3 * abs(q))
    problem = objective.subject_to(state=integral(diffusion(T) - q * test(T)))
    assert solved(problem, strategy="mf").value == pytest.approx(solved(problem).value, rel=1e-9)
    assert solved(problem).fields["q"].min() < -10


def test_a_weight_by_cell():
    weights, line = np.array([1.0, 3.0, 0.5, 2.0]), mlopt.Grid([(0, 1)], 4)
    u = Field(line)
    result = solved(integral((u - 2) ** 2 / 2 + mlopt.data(line, weights, by_cell=True) * abs(u)))
    at_nodes = np.convolve(np.pad(weights, 1, mode="edge"), [0.5, 0.5], "valid")
    assert result.fields["u"] == pytest.approx(2 - at_nodes, abs=1e-8)


def test_a_weight_by_region_on_a_part():
    grid = square(4)
    mesh = mlopt.Mesh(grid.points, grid.simplices, regions={"body": np.arange(len(grid.simplices))})
    u, side = Field(mesh), mesh.coordinates[0] <= 0
    smooth = integral(dot(grad(u), grad(u)) / 2 + (u - 1) ** 2 / 2)
    by_region = solved(smooth + integral(mlopt.by_region(mesh, {"body": 0.3}) * abs(u), over=side))
    assert by_region.fields["u"] == pytest.approx(solved(smooth + integral(0.3 * u, over=side)).fields["u"], abs=1e-7)
