"""Stokes and Navier–Stokes states."""

from pathlib import Path

import numpy as np
import pytest
import sympy
from flows import cavity, channel, flow, stirred
from solids import box, distorted, solved
from sympy import cos, pi, sin

import mlopt
from mlopt import Constraint, Field, div, dot, grad, inner, integral, test
from mlopt.control.jacobian import Jacobian
from mlopt.io.figures.panels import field_panels


def simulated(form):
    result = mlopt.simulate(form)
    assert result.converged, result.message
    return result


@pytest.mark.parametrize("inertia", [0, 20])
@pytest.mark.parametrize("make", [lambda n: box(2, n), lambda n: box(2, n, True), lambda n: distorted(2, n)])
def test_orders_on_a_manufactured_flow_with_a_pressure_of_mean_zero(make, inertia):
    errors = []
    for domain in map(make, (16, 32)):
        x, y = axes = sympy.Matrix(domain.coordinates)
        stream, pressure = (sin(pi * x) * sin(pi * y)) ** 2, cos(pi * x) * sympy.exp(y)
        exact = sympy.Matrix([stream.diff(y), -stream.diff(x)])
        force = inertia * exact.jacobian(axes) * exact + axes.applyfunc(pressure.diff)
        v, p, form = flow(domain, 0, force=force - exact.diff(x, 2) - exact.diff(y, 2), inertia=inertia)
        result = simulated(form)
        assert result.linear_solver == "multigrid" and abs(result.integrate(p)) < 1e-10
        errors.append(np.sqrt([result.integrate(dot(v - exact, v - exact)), result.integrate((p - pressure) ** 2)]))
    assert (np.log2(errors[0] / errors[1]) > [2.7, 1.8]).all()


def test_the_driven_cavity_at_reynolds_100():
    """Ghia, Ghia and Shin (1982) have −0.2109 here; spectral methods find −0.2140."""
    v, _, form = flow(box(2, 32), {"top": [1, 0], "left": 0, "right": 0, "bottom": 0}, viscosity=0.01, inertia=1)
    assert simulated(form).evaluate(v[0], at=(0.5, 0.4531)) == pytest.approx(-0.214, abs=1e-3)


@pytest.mark.parametrize("viscosity", [1e-9, 1, 1e9])
def test_an_outlet_sets_the_pressure(viscosity):
    _, p, form = channel(box(2, 24), viscosity=viscosity)
    assert simulated(form).evaluate(p, at=(0, 0.3)) == pytest.approx(8 * viscosity, rel=1e-7)


@pytest.mark.parametrize("physics", [{}, {"viscosity": 0.02, "inertia": 1}, {"drag": 1e4}], ids=str)
def test_cycles_do_not_grow_with_the_mesh(physics, monkeypatch):
    sizes, cycled, counts = [], Jacobian._cycled, []
    monkeypatch.setattr(
        Jacobian, "_cycled", lambda own, load, side: (sizes.append(load.size), cycled(own, load, side))[1]
    )
    for cells in (12, 24, 48, 96):
        assert simulated(cavity(box(2, cells), **physics)[2]).linear_solver == "multigrid"
        counts.append(sizes.count(max(sizes)))
    assert counts[0] > 5 and max(counts) <= 1.5 * counts[0]


def test_in_space():
    x, y, z = (grid := box(3, 6)).coordinates
    v, p, form = flow(grid, [y**2, z**2, x**2])
    result = simulated(form)
    assert result.integrate((p - 2 * (x + y + z) + 3) ** 2 + (v[0] - y**2) ** 2) < 1e-14


def test_the_published_control_of_stokes_flow():
    assert solved(stirred(30, interpolated=True)).value == pytest.approx(0.2264483, abs=5e-8)


def lid_control(balanced):
    x, y = (grid := box(2, 10)).coordinates
    c = Field(grid, "c")
    v, p, form = flow(grid, {"all": 0, "top": [0, 4 * x * (1 - x) * c]}, viscosity=0.1, inertia=1)
    objective = integral((v[1] - x) ** 2 + 1e-3 * (p - y) ** 2) + integral(1e-2 * c**2, "top")
    return objective.subject_to(state=form, constraints=[Constraint(integral(v[1], "top"), equal=0)] * balanced)


@pytest.mark.parametrize("make", [lambda: stirred(14, viscosity=0.1, inertia=1), lambda: lid_control(False)])
def test_taylor_test(make):
    assert mlopt.check_gradient(make()).passed


def test_a_control_may_not_make_mass():
    result = solved(lid_control(True))
    assert abs(result.constraints[0].value) < 1e-8
    assert "by a constraint" in mlopt.minimize(lid_control(False)).message


def test_a_net_flow_into_an_enclosure_is_no_success_and_a_little_is_warned_of():
    y = (grid := box(2, 8)).coordinates[1]

    def through(factor):
        return flow(grid, {"all": 0, "left": [y * (1 - y), 0], "right": [factor * y * (1 - y), 0]})[2]

    result = mlopt.simulate(through(2))
    assert not result.converged and "differ by 0.167" in result.message
    with pytest.warns(mlopt.InputWarning, match="uniform source"):
        simulated(through(1.001))


def test_a_stabilized_pair_needs_no_pin_either():
    y = (grid := box(2, 24)).coordinates[1]
    v, p = Field(grid, "v", components=2, boundary=0), Field(grid, "p")
    form = inner(grad(v), grad(test(v))) - p * div(test(v)) - div(v) * test(p) + test(v)[1]
    result = simulated(integral(form - 1e-4 * dot(grad(p + y), grad(test(p)))))
    assert result.integrate((p + y - 0.5) ** 2) < 1e-16


@pytest.mark.slow
def test_the_diffuser_of_borrvall_and_petersson(tmp_path):
    """Optimality criteria reach 32.56 on this discretization."""
    text = (Path(__file__).parents[2] / "problems" / "diffuser.toml").read_text()
    (path := tmp_path / "p.toml").write_text(text.replace("filter =", "#"))
    assert solved(mlopt.problem(path, cells=24), tol=0.1).value == pytest.approx(32.56, abs=0.02)


def test_a_velocity_is_not_drawn_as_a_displacement():
    panels = field_panels(simulated(cavity(box(2, 4))[2]))
    assert len(panels) == 2
