"""Forward solves, and controls on general elements."""

import numpy as np
import pytest
import sympy
from solids import box, distorted, elastic, solved, square, stress
from sympy import pi, sin

import mlopt
from mlopt import Field, InputError, div, dot, grad, inner, integral, simulate, test


@pytest.mark.parametrize("domain", [box(2, 24, True), distorted(2, 24), distorted(3, 6)], ids=repr)
def test_a_weak_form_gives_the_minimum_of_its_energy(domain):
    u = Field(domain, components=domain.dimension, degree=2, boundary={"left": 0})
    result = simulate(integral(inner(stress(u), grad(test(u))) + test(u)[1]))
    assert result.converged
    assert result.linear_solver == "multigrid"
    assert result.quadratic["u"] == pytest.approx(solved(integral(elastic(u) + u[1])).quadratic["u"], abs=1e-7)
    assert result.reaction("left") == pytest.approx(np.eye(domain.dimension)[1], abs=1e-8)


def bratu(factor):
    T = Field(box(1, 2000), "T", degree=2, boundary=0)
    return integral(dot(grad(T), grad(test(T))) - factor * sympy.exp(T) * test(T))


def test_a_nonlinear_equation_and_one_without_a_solution():
    first = simulate(bratu(1))
    assert first.evaluate("T", at=0.5) == pytest.approx(0.14053921440, rel=1e-8)
    assert simulate(bratu(1.01), start=first).work.solves < simulate(bratu(1.01), threads=1).work.solves + 2
    failed = simulate(bratu(4))
    assert not failed.converged
    assert "may have no solution" in failed.message


def test_poiseuille_flow_on_taylor_hood_elements():
    grid = box(2, 16)
    x, y = grid.coordinates
    v, p = (
        Field(grid, "v", components=2, degree=2, boundary={"left": [y * (1 - y), 0], "bottom": 0, "top": 0}),
        Field(grid, "p"),
    )
    result = simulate(integral(inner(grad(v), grad(test(v))) - p * div(test(v)) - div(v) * test(p)))
    assert result.linear_solver == "multigrid"
    assert np.abs(result.evaluate([v[0] - y * (1 - y), v[1], p - 2 * (1 - x)])).max() < 1e-9


def test_other_fields_stay_at_their_starts():
    grid = box(1, 8)
    T, q = Field(grid, "T", boundary=0), mlopt.Variable(grid, "q", start=8)
    form = integral(dot(grad(T), grad(test(T))) - q * test(T))
    assert simulate(form).evaluate([T, q], at=0.5) == pytest.approx([1, 8])
    with pytest.raises(InputError, match="call minimize"):
        simulate(integral(T**2).subject_to(state=form))


@pytest.mark.parametrize("kind", ["simplices", "whole", "mesh"])
@pytest.mark.parametrize(("of_state", "of_control"), [(1, 0), (2, 0), (2, 1), (2, 2), (1, 2)])
def test_a_control_has_the_order_of_its_elements(kind, of_state, of_control):
    found = []
    for times in (2, 3):
        domain = distorted(2, 3).refined(times) if kind == "mesh" else box(2, 3 * 2**times, kind == "whole")
        x, y = domain.coordinates
        T, q, mode = (
            Field(domain, "T", degree=of_state, boundary=0),
            Field(domain, "q", degree=of_control),
            sin(pi * x) * sin(pi * y),
        )
        form = integral(dot(grad(T), grad(test(T))) - q * test(T))
        result = solved(integral((2 * pi**2 * T - mode) ** 2 + q**2).subject_to(state=form))
        found.append(result.integrate((q - mode / 2) ** 2, quadrature=6) ** 0.5)
    assert np.log2(found[0] / found[1]) == pytest.approx(min(of_state, of_control) + 1, abs=0.15)


@pytest.mark.slow
def test_adjoints_of_vectors_boundary_controls_cells_and_points():
    grid = box(2, 6, True, periodic=["y"])
    push, stiffness = Field(grid, "push", components=2), Field(grid, "k", degree=0, lower=0.1, start=1)
    u = Field(grid, components=2, degree=2, boundary={"left": push})
    form = integral(stiffness**3 * inner(stress(u), grad(test(u)))) + integral(
        dot(mlopt.normal(grid), test(u)), "right"
    )
    cost = (
        integral(square(u - sympy.Matrix([0.2, 0.1])), at=(0.7, 0.4))
        + integral(square(push), "left")
        + integral(stiffness**2)
    )
    assert mlopt.check_gradient(cost.subject_to(state=form)).passed
    result = solved(cost.subject_to(state=form))
    assert result.fields["u"][0] == pytest.approx(result.fields["push"][0])
    assert (result.fields["u_adjoint"].shape, result.fields["k"].shape) == ((7, 7, 2), (6, 6))


def test_a_controls_bound_has_the_multiplier_that_its_gradient_gives():
    grid = box(1, 50)
    T, q = Field(grid, "T"), Field(grid, "q", degree=0, upper=1)
    result = solved(
        integral((T - 3) ** 2 / 2).subject_to(state=integral(dot(grad(T), grad(test(T))) + (T - q) * test(T)))
    )
    assert result.bound_multiplier("q") == pytest.approx(np.full(50, -2.0))


@pytest.mark.parametrize("cells", [4, 24, 40])
@pytest.mark.parametrize("held", [{"left": [0, "free"]}, {"left": ["free", 0], "bottom": [0, "free"]}])
def test_a_body_that_can_slide_or_turn_has_no_solution(held, cells):
    u = Field(box(2, cells), components=2, degree=2, boundary=held)
    result = simulate(integral(inner(stress(u), grad(test(u))) + test(u)[1]))
    assert not result.converged
    assert "boundary value missing" in result.message
