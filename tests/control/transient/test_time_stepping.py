"""Forward runs, against exact solutions and steps written by hand."""

import numpy as np
import pytest
import sympy
from controls import PLATE, diffusion, square
from numpy.testing import assert_allclose
from sympy import cos, exp, pi, sin
from transients import SCHEMES, heat, line, t

import mlopt
from mlopt import Field, div, dot, dt, grad, inner, integral, test
from mlopt.core import tuning
from mlopt.linalg import direct

ORDERS = pytest.mark.parametrize(("scheme", "order"), list(zip(SCHEMES, (1, 2), strict=True)))


@pytest.mark.parametrize(("scheme", "theta"), list(zip(SCHEMES, (1, 0.5), strict=True)))
def test_a_mode_decays_by_the_scheme_s_own_factor(scheme, theta):
    (x,) = (grid := line(16)).coordinates
    result = mlopt.simulate(
        integral(heat(T := Field(grid, "T", boundary=0, initial=sin(pi * x)))), time=mlopt.Time(0.5, 10, scheme)
    )
    z = 0.05 * 4 * 16**2 * np.sin(np.pi / 32) ** 2
    assert_allclose(result.times, np.linspace(0, 0.5, 11))
    assert_allclose(result.evaluate(T, at=0.5), ((1 - (1 - theta) * z) / (1 + theta * z)) ** np.arange(11), rtol=1e-12)


@ORDERS
@pytest.mark.parametrize("domain", ["box", "quadrilaterals", "mesh", "solid"])
def test_orders_with_a_nonlinear_capacity_and_moving_boundary_values(scheme, order, domain):
    """The solution is linear in space, so all error is from the time."""
    domain = {
        "box": square(4),
        "quadrilaterals": mlopt.Grid([(0, 1), (0, 1)], 3, cell_type="quadrilateral"),
        "mesh": mlopt.read_mesh(PLATE),
        "solid": mlopt.Grid([(0, 1)] * 3, 3),
    }[domain]
    exact = (1 + domain.coordinates[0] / 4) * cos(2 * t)
    T = Field(domain, "T", boundary=exact, initial=exact)
    form = integral((dt(T + T**3) - (exact + exact**3).diff(t)) * test(T) + (1 + t) / 20 * diffusion(T))
    results = [mlopt.simulate(form, time=mlopt.Time(1.5, steps, scheme, start=0.5)) for steps in (20, 40)]
    errors = [np.abs(result.evaluate(T - exact)).max() for result in results]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def test_crank_nicolson_keeps_a_wave_s_energy():
    (x,) = (grid := line(40)).coordinates
    u, v = Field(grid, "u", boundary=0, initial=sin(pi * x)), Field(grid, "v", boundary=0, initial=0)
    form = integral((dt(u) - v) * test(v) + dt(v) * test(u) + diffusion(u))
    result = mlopt.simulate(form, time=mlopt.Time(1, 50, "crank-nicolson"))
    energy = result.integrate(v**2 + grad(u)[0] ** 2)
    assert_allclose(energy, energy[0], rtol=1e-11)
    assert_allclose(result.evaluate(u, at=0.5), np.cos(np.pi * result.times), atol=2e-3)


@ORDERS
def test_a_flow_s_pressure_needs_no_initial_value(scheme, order):
    """Taylor–Hood elements hold this solution of the Navier–Stokes equations exactly in space."""
    x, y = (grid := square(3)).coordinates
    exact, pressure = sympy.Matrix([y**2, x]) * exp(-t), (x - y) * sin(t)
    force = (
        exact.diff(t) + exact.jacobian([x, y]) * exact - sympy.Matrix([2 * exp(-t), 0]) + sympy.Matrix([1, -1]) * sin(t)
    )
    v, p = Field(grid, "v", components=2, degree=2, boundary=list(exact), initial=list(exact)), Field(grid, "p")
    form = (
        dot(dt(v) + grad(v) * v - force, test(v)) + inner(grad(v), grad(test(v))) - p * div(test(v)) - div(v) * test(p)
    )
    errors = []
    for time in (mlopt.Time(1, steps, scheme) for steps in (8, 16)):
        result = mlopt.simulate(integral(form), time=time)
        errors.append(np.abs(result.at(1).evaluate(p - pressure.subs(t, time.stage_times[-1]))).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    "source",
    [
        lambda x: exp(-40 * (x - t) ** 2),
        lambda x: mlopt.where(x < t + 0.01, 2, 0),
        lambda x: sympy.floor(3 * x + 2 * t + 0.01) + sympy.Mod(x + t, 0.37) + sympy.sign(x - t - 0.01),
        lambda x: sympy.Heaviside(t - x - 0.01) + sympy.ceiling(2 * t) * x + sympy.Max(x, t),
    ],
)
def test_sources_that_join_place_and_time(source):
    (x,) = (grid := line(10)).coordinates
    T = Field(grid, "T", initial=0)
    result = mlopt.simulate(integral((dt(T) - source(x)) * test(T)), time=mlopt.Time(1, 5))
    assert_allclose(np.diff(result.fields["T"], axis=0) / 0.2, result.evaluate(source(x) + 0 * T)[1:], atol=1e-12)


def test_reactions_balance_the_heat_that_is_stored():
    T = Field(square(6), "T", boundary={"left": sin(3 * t)}, initial=0)
    result = mlopt.simulate(integral(heat(T)), time=mlopt.Time(1, 8))
    assert_allclose(result.reaction("left")[1:], np.diff(result.integrate(T)) * 8, atol=1e-12)
    assert_allclose(result.integrate("dt(T)"), result.reaction("left"), atol=1e-12)


@pytest.mark.parametrize(
    "limits", [{"BAND_FLOPS": 0}, {"CHEAP_DIRECT": {2: 0}}, {"BAND_FLOPS": 0, "FACTORIZATION_SOLVES": 3}]
)
def test_all_linear_solvers_take_the_same_steps(limits, monkeypatch):
    x, y = (grid := square(40)).coordinates
    T = Field(grid, "T", boundary={"left": t}, initial=x * y)
    form = integral(dt(T) * test(T) + (1 + T**2) * diffusion(T) + sin(5 * t) * grad(T)[1] * test(T))
    banded = mlopt.simulate(form, time=mlopt.Time(0.5, 6))
    for name, value in limits.items():
        monkeypatch.setattr(tuning, name, value)
    other = mlopt.simulate(form, time=mlopt.Time(0.5, 6))
    assert other.linear_solver == ("multigrid" if "CHEAP_DIRECT" in limits else "factorization")
    assert_allclose(other.fields["T"], banded.fields["T"], atol=1e-9)


def test_a_linear_equation_is_factorized_once(monkeypatch):
    made, own = [], direct.splu
    monkeypatch.setattr(direct, "splu", lambda *given, **more: made.append(1) or own(*given, **more))
    T = Field(square(64), "T", boundary=sin(t), initial=0)
    assert mlopt.simulate(integral(heat(T) - t * test(T)), time=mlopt.Time(1, 9)).converged
    assert len(made) == 1


def test_a_failed_step_is_named_and_those_before_it_are_kept(tmp_path):
    T = Field(line(4), "T", initial=1)  # which blows up at t = 1
    result = mlopt.simulate(integral(heat(T) - T**2 * test(T)), time=mlopt.Time(2, 20))
    assert not result.converged
    assert "on step 6 of 20, from t = 0.5 to 0.6, Newton's method" in result.message
    assert result.fields["T"].shape == (6, 5)
    result.save(tmp_path / "r.h5")
    assert_allclose(mlopt.load(tmp_path / "r.h5").evaluate("T", at=0.5)[1], (1 - 0.6**0.5) / 0.2)
    result.plot()


@ORDERS
@pytest.mark.parametrize("degree", [1, 2])
def test_orders_when_a_time_dependent_control_sets_the_boundary_value(scheme, order, degree):
    (x,) = (grid := line(8)).coordinates
    q = mlopt.Variable(grid, "q", start=sin(2 * t), time_dependent=True)
    T = Field(grid, "T", degree=degree, boundary={"left": 0, "right": q}, initial=0)
    form = integral(heat(T) - 2 * x * cos(2 * t) * test(T))
    results = [mlopt.simulate(form, time=mlopt.Time(2, steps, scheme)) for steps in (10, 20)]
    errors = [abs(result.evaluate(T, at=0.5)[-1] - np.sin(4) / 2) for result in results]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


def test_a_flow_into_an_enclosure_is_noticed_on_any_step():
    _, y = (grid := square(3)).coordinates
    sides = {"all": 0, "left": [mlopt.where(t < 0.3, y * (1 - y), 0), 0]}
    v, p = Field(grid, "v", components=2, degree=2, boundary=sides, initial=0), Field(grid, "p")
    form = dot(dt(v), test(v)) + inner(grad(v), grad(test(v))) - p * div(test(v)) - div(v) * test(p)
    result = mlopt.simulate(integral(form), time=mlopt.Time(1, 4))
    assert not result.converged
    assert "at t = 0.25, p has no boundary value, and the flows in and out differ by 0.167" in result.message
    assert_allclose(result.fields["p"][0], result.fields["p"][1])
