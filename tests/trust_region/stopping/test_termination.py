import numpy as np
import pytest
from helpers import level_of, unit_square

import mlopt
from mlopt import integral
from mlopt.core.reductions import is_within

every_strategy = pytest.mark.parametrize("strategy", ["fm", "mf", "mr", "af"])


@every_strategy
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_combustion_past_the_fold_has_no_minimum(strategy, preset):
    result = mlopt.minimize(mlopt.problem("dssc", 64, lam=7.5), strategy=strategy, preset=preset)
    assert not result.converged
    assert "no minimum" in result.message
    assert result.levels[-1].iterations < 20


@every_strategy
def test_a_net_load_without_a_fixed_side_has_no_minimum(strategy):
    u, slope_squared, *_ = unit_square()
    assert "no minimum" in mlopt.minimize(integral(slope_squared / 2 - u), strategy=strategy).message


def test_a_huge_but_bounded_decrease_is_a_minimum():
    u, slope_squared, *_ = unit_square(8, boundary=0, upper=1e6, start=1)
    result = mlopt.minimize(integral(slope_squared - 1e3 * u**8))
    assert result.converged
    assert result.fields["u"].max() == 1e6


@every_strategy
def test_a_tolerance_below_rounding_is_not_called_converged(strategy):
    result = mlopt.minimize(mlopt.problem("dssc", 32), strategy=strategy, tol=1e-20)
    assert not result.converged
    assert "rounding" in result.message
    assert result.criticality < 1e-12


def test_a_kink_at_the_solution_is_not_called_converged():
    u, slope_squared, x, _ = unit_square(8, boundary=0)
    assert not mlopt.minimize(integral(slope_squared + abs(u + u**3) - 2 * x * u), max_iterations=200).converged


@pytest.mark.parametrize("strategy", ["fm", "mf"])
def test_the_huge_curvature_at_a_kink_passes_for_no_rounding_floor(strategy):
    u, slope_squared, x, _ = unit_square(24, start=lambda x, y: x * y)
    variation = mlopt.minimize(integral(slope_squared**0.5 + 30 * (u - x) ** 2), strategy=strategy, max_iterations=400)
    assert not variation.converged
    almost_kinked = integral(slope_squared + abs(u - 0.5) ** 1.1 - x * u)
    assert "no minimum" not in mlopt.minimize(almost_kinked, strategy=strategy, max_iterations=20).message


@pytest.mark.parametrize("strategy", ["fm", "mf"])
def test_a_flat_start_with_infinite_curvature_is_left(strategy):
    def solve(height):
        u, slope_squared, *_ = unit_square(24, boundary=height, start=height)
        return mlopt.minimize(integral(slope_squared**0.75 - 3 * u), strategy=strategy)

    raised, plain = solve(1), solve(0)
    assert raised.converged and plain.fields["u"].max() > 0.01
    np.testing.assert_allclose(raised.fields["u"] - 1, plain.fields["u"], atol=1e-8)


def assert_is_a_true_report(result, objective):
    level, point = level_of(objective), result.fields["u"].ravel()
    assert not result.converged
    assert is_within(point, level.bounds)
    assert result.value == level.evaluate(point).value < level.evaluate(level.start()).value


@pytest.mark.parametrize(("limit", "word"), [({"max_seconds": 1e-9}, "time"), ({"max_iterations": 1}, "iteration")])
def test_a_limit_returns_the_best_point_on_the_finest_grid(limit, word):
    objective = mlopt.problem("mins-bc", 40)
    result = mlopt.minimize(objective, **limit)
    assert word in result.message
    assert_is_a_true_report(result, objective)


@pytest.mark.parametrize("unknowns", [9**2, 39**2])
def test_an_interrupt_carries_the_best_point(unknowns):
    def interrupt(row):
        if row.unknowns == unknowns and row.iteration == 1:
            raise KeyboardInterrupt

    objective = mlopt.problem("mins-bc", 40)
    with pytest.raises(mlopt.Interrupted) as caught:
        mlopt.minimize(objective, callback=interrupt)
    assert_is_a_true_report(caught.value.result, objective)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "fmm"}, "Did you mean 'fm'"),
        ({"tol": 0}, "tol must be a positive number"),
        ({"tol": np.nan}, "tol must be a positive number"),
        ({"threads": 1.5}, "whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(mlopt.InputError, match=message):
        mlopt.minimize(mlopt.problem("p2d", 4), **options)
