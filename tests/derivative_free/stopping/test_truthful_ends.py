"""Points at which a model promises nothing more, and that are no minimum."""

import numpy as np
import pytest
from black_boxes import bowl
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares, rosen

import mlopt
from mlopt.derivative_free.stopping.noise_level import deviation

both = pytest.mark.parametrize("method", [mlopt.dfo, mlopt.trfd])
TIMES = np.linspace(0, 3000, 15)


@pytest.mark.parametrize(("small", "tol"), [(1e-5, None), (1e-7, None), (1e-3, 1e-3), (1e-4, 1e-2)])
def test_a_variable_that_shrinks_hides_no_other(small, tol):
    def function(x):
        return np.log(x[0] / small) ** 2 + (x[1] - 3) ** 2

    result = mlopt.dfo(function, [1, 1], bounds=[(1e-10, 10), (0, 10)], tol=tol)
    assert result.success
    assert_allclose(result.x, [small, 3], rtol=30 * (tol or 1e-6))


@np.errstate(over="ignore")
def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) - 2 * np.exp(-1e-3 * TIMES)


@both
def test_a_variable_that_belongs_within_the_tolerance_of_its_bound(method):
    result = method(lambda x: np.sum(decay(x) ** 2), [1, 0.1], bounds=[(0, 10), (0, 1)], tol=1e-3)
    assert result.success or method is mlopt.trfd
    assert not result.success or result.fun < 1e-3 or "x1" in result.message  # the last, on the plateau of fast decays


def thermistor(x):
    """Of the form of Meyer's problem, whose valley is narrow and curved."""
    temperatures = 50 + 5 * np.arange(16)
    data = 0.0056 * np.exp(6181 / (temperatures + 345)) + 3 * np.cos(np.arange(16) ** 2)
    with np.errstate(over="ignore"):
        return x[0] * np.exp(x[1] / (temperatures + x[2])) - data


def peaks(x):
    """Overlapping terms, as in Osborne's second problem."""
    t = np.linspace(0, 6, 40)
    with np.errstate(over="ignore"):
        fitted = x[0] * np.exp(-x[1] * t) + x[2] * np.exp(-x[3] * (t - x[4]) ** 2)
    return fitted - 1.3 * np.exp(-0.7 * t) - 0.6 * np.exp(-0.9 * (t - 2.4) ** 2) - 0.01 * np.sin(9 * t)


@both
@pytest.mark.parametrize("tol", [1e-2, 1e-3])
@pytest.mark.parametrize(
    ("residuals", "start"), [(decay, [1, 0.1]), (thermistor, [0.02, 4000, 250]), (peaks, [1, 0.6, 0.7, 3, 2])]
)
def test_a_loose_tolerance_does_not_stop_in_a_narrow_valley(method, tol, residuals, start):
    result = method(
        lambda x: np.sum(residuals(x).clip(-1e100, 1e100) ** 2), start, bounds=[(0, None)] * len(start), tol=tol
    )
    expected = least_squares(residuals, result.x, x_scale="jac", xtol=1e-14, ftol=1e-14, max_nfev=5000).x
    assert result.success or method is mlopt.trfd
    assert not result.success or np.allclose(result.x, expected, rtol=30 * tol)


@both
@pytest.mark.parametrize("digits", [3, 4, 5, 6, 8])
@pytest.mark.parametrize("start", [(-1.2, 1), (0, 0), (2, -1)])
def test_few_digits_give_the_least_value_or_no_success(method, digits, start):
    result = method(lambda x: float(f"{10 + rosen(x):.{digits}g}"), start)
    assert result.success or digits < 8 or method is mlopt.trfd
    assert not result.success or rosen(result.x) < 1.5 * 10.0 ** (2 - digits)


@both
@pytest.mark.parametrize("tiny", [1e-18, 1e-30, 1e-200])
def test_a_start_far_too_small_to_change_the_value(method, tiny):
    result = method(lambda x: (x[0] - 3) ** 2 + (x[1] - 4) ** 2, [tiny, 1], bounds=[(0, 10)] * 2)
    assert result.success
    assert_allclose(result.x, [3, 4], atol=1e-4)


def test_a_rounded_variable_is_moved_across_its_plateaus_and_named():
    with pytest.warns(mlopt.InputWarning, match="x0 does not change the value near"):
        result = mlopt.dfo(lambda x: (round(x[0]) - 7) ** 2 + (x[1] - 0.3) ** 2, [1, 1], bounds=[(1, 12), (0, 2)])
    assert result.success
    assert (round(result.x[0]), result.x[1]) == (7, pytest.approx(0.3, abs=1e-5))


@both
@pytest.mark.parametrize("bounds", [None, [(0, 5)] * 3, [(0, 5), (2, 3), (0, 5)]])
def test_a_variable_that_is_never_used_is_named(method, bounds):
    with pytest.warns(mlopt.InputWarning, match="x1 never changed the value"):
        result = method(lambda x: bowl(x[[0, 2]]), [0.5, 2, 2], bounds=bounds)
    assert result.success and "x1 never changed" in result.message
    assert_allclose(result.x[[0, 2]], 1, atol=1e-4)


@pytest.mark.parametrize(
    ("method", "options"),
    [(mlopt.dfo, {"model": "regression"}), (mlopt.dfo, {"maxfev": 20}), (mlopt.trfd, {"maxfev": 20}), (mlopt.dfo, {})],
)
def test_the_callback_sees_the_final_point(method, options):
    seen = []
    result = method(rosen, [-1.2, 1, 0.5], callback=seen.append, **options)
    assert_array_equal(seen[-1], result.x)


def test_an_exception_carries_the_best_point():
    def function(x):
        return bowl(x) if x[0] < 0.5 else 1 / 0

    with pytest.raises(ZeroDivisionError, match="best point so far") as caught:
        mlopt.dfo(function, [0, 0])
    result = caught.value.result
    assert not result.success and bowl(result.x) == result.fun < bowl([0, 0])


def test_the_table_of_differences_tells_noise_from_kinks_and_jumps():
    t, random = np.arange(8.0), np.random.default_rng(0)
    found = [deviation(t**2 + 0.01 * random.standard_normal(8)) for _ in range(200)]
    assert np.mean(np.greater(found, 0)) > 0.9
    assert np.sqrt(np.mean(np.square(found))) == pytest.approx(0.01, rel=0.15)
    assert [deviation(values) for values in (np.exp(t / 3), np.abs(t - 2.6), t**2 + (t > 3), np.log(t + 0.1) ** 2)] == [
        0
    ] * 4
