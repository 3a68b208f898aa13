"""Controls that hide their error, or whose coarse levels mislead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sympy import exp, log, pi, sign, sin, sqrt

import mlopt
from mlopt import Field, dot, grad, integral


def forward(state):
    return mlopt.minimize(integral(mlopt.Variable(state.domain, "unused") ** 2).subject_to(state=state)).fields


@pytest.mark.parametrize("strategy", ["fm", "mf"])
def test_a_coefficient_that_spans_decades_is_right_where_it_is_small(strategy):
    grid = mlopt.Grid([(0, 1)] * 2, 24)
    x, y = grid.coordinates
    u, prior = Field(grid, "u", boundary={"left": 0, "right": 1}), exp(-12 * y)
    q = Field(grid, "q", lower=prior / 100, start=prior * (2 + sin(5 * x)))
    problem = integral((u - x) ** 2 + 1e-3 * log(q / prior) ** 2)
    result = mlopt.minimize(
        problem.subject_to(state=integral(q * dot(grad(u), grad(mlopt.test(u))))), strategy=strategy
    )
    assert result.converged
    assert_allclose(result.fields["q"] / np.exp(-12 * grid.axes[1]), 1, atol=0.05)  # P1 leaves u a little off x


def test_a_constant_start_under_total_variation_is_left():
    grid = mlopt.Grid([(0, 1)] * 2, 12)
    x, y = grid.coordinates
    u, f = Field(grid, "u", boundary=0), Field(grid, "f", start=1)
    cost = (u - 0.04 * sin(2 * pi * x) * sin(pi * y)) ** 2 / 2 + 1e-5 * sqrt(dot(grad(f), grad(f)) + 1e-18)
    problem = integral(cost).subject_to(state=integral(dot(grad(u), grad(mlopt.test(u))) - f * mlopt.test(u)))
    results = [mlopt.minimize(problem, strategy=strategy) for strategy in ("fm", "mf")]
    best_constant = 0.04**2 / 8  # by symmetry it is zero
    assert all(result.converged and result.value < best_constant / 2 for result in results)
    assert results[0].value == pytest.approx(results[1].value, rel=1e-6)


def test_a_bang_bang_control_stops():
    """Without a cost on the control. The adjoint is a multiple of `wave`, and the control is its sign."""
    grid = mlopt.Grid([(0, 1)] * 2, 48)
    x, y = grid.coordinates
    u, f = Field(grid, "u", boundary=0), Field(grid, "f", lower=-1, upper=1)
    wave, v = sin(2 * pi * x) * sin(4 * pi * y), mlopt.test(u)
    problem = integral((u - wave) ** 2 / 2).subject_to(state=integral(dot(grad(u), grad(v)) - (f - sign(wave)) * v))
    result = mlopt.minimize(problem, max_iterations=20)
    exact = np.outer(np.sin(2 * np.pi * grid.axes[0]), np.sin(4 * np.pi * grid.axes[1]))
    assert result.converged and result.value == pytest.approx(1 / 8, rel=1e-9)
    assert_allclose(result.fields["f"][abs(exact) > 0.01], np.sign(exact[abs(exact) > 0.01]))


def test_levels_that_cannot_hold_a_wave_get_little_and_the_medium_is_found():
    grid = mlopt.Grid([(0, 1)] * 2, 32)
    x, y = grid.coordinates
    a, b, m, k = Field(grid, "a"), Field(grid, "b"), Field(grid, "m"), 14

    def waves(medium):
        inside = sum(dot(grad(u), grad(mlopt.test(u))) - k**2 * (1 + medium) * u * mlopt.test(u) for u in (a, b))
        absorbed = integral(k * (b * mlopt.test(a) - a * mlopt.test(b)), over="all")
        return integral(inside - 100 * exp(-150 * ((x - 0.3) ** 2 + (y - 0.3) ** 2)) * mlopt.test(a)) + absorbed

    seen = forward(waves(0.1 * x * y))
    misfit = (a - mlopt.data(grid, seen["a"])) ** 2 + (b - mlopt.data(grid, seen["b"])) ** 2
    cost = integral(misfit) + integral(1e-8 * dot(grad(m), grad(m)))
    result = mlopt.minimize(cost.subject_to(state=waves(m)), max_iterations=25)
    assert result.converged and result.value <= 1e-8 * 0.01 * 2 / 3  # which the true medium has
    assert all(level.iterations <= 8 for level in result.levels[:-1])
