"""Answers against exact solutions and direct solves."""

from itertools import product

import numpy as np
import pytest
import sympy as sp
from helpers import five_point, generators, level_of, unit_square
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import spsolve

import mlopt
from mlopt import dot, grad, integral, where
from mlopt.core.reductions import is_within
from mlopt.trust_region import strategies
from mlopt.trust_region.options import Options

VARIANTS = [
    *(
        {"strategy": strategy, "preset": preset, "cycle": cycle}
        for strategy, preset, cycle in product(("fm", "mf"), ("default", "paper"), ("v", "w", "free"))
    ),
    *({"strategy": strategy, "preset": preset} for strategy, preset in product(("mr", "af"), ("default", "paper"))),
]
every_variant = pytest.mark.parametrize("variant", VARIANTS, ids=lambda variant: "-".join(variant.values()))
every_strategy = pytest.mark.parametrize("strategy", ["fm", "mf", "mr", "af"])


@every_variant
def test_poisson_matches_a_direct_solve(variant):
    u, slope_squared, *_ = unit_square(37, boundary=0)
    result = mlopt.minimize(integral(slope_squared / 2 - u), **variant)
    assert result.converged
    assert_allclose(
        result.fields["u"][1:-1, 1:-1].ravel(), spsolve(five_point(37), np.full(36**2, 37.0**-2)), atol=1e-8
    )


@every_variant
def test_a_string_on_the_floor_matches_its_exact_shape(variant):
    grid = mlopt.Grid([(-1, 1)], 52)
    u = mlopt.Field(grid, "u", boundary=0.25, lower=0, start=1)
    result = mlopt.minimize(integral(dot(grad(u), grad(u)) / 2 + 2 * u), tol=1e-10, **variant)
    x = grid.axes[0]
    assert result.converged
    assert_allclose(result.fields["u"], np.maximum(abs(x) - 0.5, 0) ** 2, atol=1e-9)
    assert np.all(result.contact["u"][abs(x) < 0.49] == -1)
    assert not result.contact["u"][abs(x) > 0.51].any()


@every_variant
def test_a_nonconvex_start_reaches_the_wall_profile_of_a_double_well(variant):
    grid = mlopt.Grid([(0, 1)], 201)
    (x,) = grid.coordinates
    u = mlopt.Field(grid, "u", boundary=sp.tanh(4 * x), start=x / 10)
    result = mlopt.minimize(integral(dot(grad(u), grad(u)) / 16 + (u**2 - 1) ** 2), **variant)
    assert result.converged
    assert_allclose(result.fields["u"], np.tanh(4 * grid.axes[0]), atol=1e-4)


@pytest.mark.parametrize("cells", [(29, 13), (2, 50), (64, 1), (7, 5, 11)])
def test_free_sides_and_odd_grids_give_the_exact_parabola(cells):
    grid = mlopt.Grid([(0, 2), (0, 0.01), (0, 0.01)][: len(cells)], cells)
    u = mlopt.Field(grid, "u", boundary={"left": 1})
    result = mlopt.minimize(integral(dot(grad(u), grad(u)) / 2 - u))
    x = grid.axes[0]
    assert result.converged
    assert_allclose(result.fields["u"].T, np.broadcast_to(1 + 2 * x - x**2 / 2, grid.shape[::-1]), atol=1e-4)


@every_strategy
def test_all_sides_free_with_a_balanced_load(strategy):
    u, slope_squared, x, _ = unit_square(64)
    result = mlopt.minimize(integral(slope_squared / 2 - sp.pi**2 * sp.cos(sp.pi * x) * u), strategy=strategy)
    shape = result.fields["u"] - result.fields["u"].mean()
    assert result.converged
    assert_allclose(shape[:, 32], np.cos(np.pi * result.domain.axes[0]), atol=1e-3)


@every_strategy
def test_a_start_on_a_saddle_point_is_left(strategy):
    u, slope_squared, *_ = unit_square(48, boundary=0, start=0)
    result = mlopt.minimize(integral(slope_squared / 500 + (u**2 - 1) ** 2), strategy=strategy)
    assert result.converged
    assert abs(result.fields["u"][24, 24]) == pytest.approx(1, abs=1e-6)


@every_strategy
def test_a_zero_solution_is_reached(strategy):
    _, slope_squared, *_ = unit_square(boundary=0, start=1)
    result = mlopt.minimize(integral(slope_squared), strategy=strategy)
    assert result.converged
    assert abs(result.fields["u"]).max() < 1e-17


def test_a_soft_region_beside_a_stiff_one_is_solved_too():
    grid = mlopt.Grid([(0, 1)], 200)
    (x,) = grid.coordinates
    u = mlopt.Field(grid, "u", boundary=0)
    level = level_of(objective := integral(where(x < 0.5, 1e9, 1) * (dot(grad(u), grad(u)) / 2 - u)))
    inner = slice(1, -1)
    exact = np.linalg.solve(
        level.hessian(level.start()).dense()[inner, inner], -level.evaluate(level.start()).gradient[inner]
    )
    assert_allclose(mlopt.minimize(objective, strategy="mf").fields["u"][inner], exact, atol=1e-7)


def test_a_coarse_grid_without_a_minimum_decides_nothing():
    assert not mlopt.minimize(mlopt.problem("dssc", 4, lam=6.8)).converged
    result = mlopt.minimize(mlopt.problem("dssc", 64, lam=6.8))
    assert result.converged
    assert result.fields["u"].max() == pytest.approx(1.3235, abs=2e-3)  # the lower branch, just before its fold


class Recording:
    """A level that keeps every iterate it was asked for."""

    def __init__(self, level):
        self.level, self.iterates = level, []

    def __getattr__(self, name):
        return getattr(self.level, name)

    def evaluate(self, point):
        self.iterates.append(self.level.evaluate(point))
        return self.iterates[-1]


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_nan_at_a_trial_point_shrinks_the_step(preset):
    u, slope_squared, *_ = unit_square(16, start=1)
    level = Recording(level_of(integral(slope_squared - sp.log(u) + 200 * u)))
    outcome = strategies.solve(lambda: level, Options(strategy="mf", preset=preset))
    assert any(not np.isfinite(iterate.value) for iterate in level.iterates)
    assert_allclose(outcome.iterate.point, 1 / 200)


@settings(max_examples=25)
@given(st.tuples(st.integers(2, 24), st.integers(2, 24)), generators, st.sampled_from(VARIANTS))
def test_trial_points_are_feasible_and_accepted_steps_never_raise_the_objective(cells, rng, variant):
    height, wells, load = rng.uniform(0.1, 1), rng.uniform(0, 30), rng.uniform(-3, 3)
    u, slope_squared, x, _ = unit_square(
        cells,
        boundary={"left": 0},
        lower=lambda x, y: -height * (1 + np.sin(9 * x * y)),
        upper=height,
        start=lambda x, y: rng.normal(size=x.shape),
    )
    level = Recording(level_of(integral(sp.sqrt(1 + slope_squared) + wells * (u**2 - 0.25) ** 2 + load * x * u)))
    outcome = strategies.solve(lambda: level, Options(tol=1e-9, max_iterations=60, **variant))
    assert all(is_within(iterate.point, level.bounds) for iterate in level.iterates)
    values = np.array([row.value for row in outcome.monitor.history if row.unknowns == level.unknowns])
    assert np.all(np.diff(values) <= 2e-14 * outcome.iterate.magnitude)


def test_the_same_input_gives_the_same_bits():
    first, second = (mlopt.minimize(mlopt.problem("mins-bc", 45)) for _ in range(2))
    assert_array_equal(first.fields["u"], second.fields["u"])
