import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from threading import Barrier

import numpy as np
import pytest
from black_boxes import STARTS, Recorded, beale, bowl, flaky, noisy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, OptimizeWarning, lsq_linear, minimize, rosen
from threadpoolctl import threadpool_info

import mlopt
from mlopt import InputError
from mlopt.derivative_free.evaluation.evaluator import Evaluator, Surroundings
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.problem import DesignVariable
from mlopt.derivative_free.start import first_scaling
from mlopt.derivative_free.stopping import stationarity
from mlopt.derivative_free.termination import SearchStatus

both = pytest.mark.parametrize("method", [mlopt.dfo, mlopt.trfd])
VARIANTS = [
    (mlopt.dfo, {}),
    *((mlopt.dfo, {"model": name}) for name in ("minimum-norm", "quadratic", "regression", "radial")),
    *((mlopt.dfo, {"geometry": name}) for name in ("lagrange", "wedge")),
    (mlopt.dfo, {"subproblem": "more-sorensen"}),
    (mlopt.dfo, {"batch": 3}),
    (mlopt.trfd, {}),
    (mlopt.trfd, {"regularization": True}),
]
every_variant = pytest.mark.parametrize(("method", "options"), VARIANTS, ids=lambda v: getattr(v, "__name__", str(v)))


@every_variant
@pytest.mark.parametrize("function", STARTS)
def test_every_part_finds_the_minimum(method, options, function):
    result = minimize(function, STARTS[function], method=method, options=options)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


@every_variant
def test_no_call_is_outside_the_bounds_or_repeated(method, options):
    function, bounds = Recorded(rosen), Bounds([-2, -1, 0.3], [0.5, 2, 0.3])
    result = minimize(function, [7, 1, 0], method=method, bounds=bounds, options=options)
    expected = minimize(rosen, [0.5, 1, 0.3], method="L-BFGS-B", bounds=bounds, tol=1e-14)
    points = np.array(function.points)
    assert ((bounds.lb <= points) & (points <= bounds.ub)).all()
    assert len(np.unique(points, axis=0)) == len(points) == result.nfev
    assert_array_equal(result.evaluations["x"], points)
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-5)


@every_variant
def test_beale_from_the_published_start(method, options):
    result = method(beale, [0.1, 0.1], radius=0.8, **options)
    assert result.success
    assert_allclose(result.x, [3, 0.5], atol=1e-4)


@both
@pytest.mark.parametrize("budget", [1, 2, 4, 23])
def test_the_budget_is_kept_and_the_best_point_returned(method, budget):
    function = Recorded(rosen)
    result = minimize(function, [-1.2, 1], method=method, options={"maxfev": budget})
    assert (len(function.points), result.success, result.status) == (budget, False, 1)
    assert result.fun == rosen(result.x) == min(map(rosen, function.points))


@both
@pytest.mark.parametrize("start", [(-1.2, 1), (0, 0), (1e-12, 1e-9)])
@pytest.mark.parametrize("unit", [1e-20, 1e12])
def test_scales_of_variables_and_values_do_not_matter(method, start, unit):
    sizes = np.array([1e-8, 1e6])
    result = method(lambda x: unit * rosen(x / sizes), start * sizes)
    assert result.success
    assert_allclose(result.x / sizes, 1, atol=1e-4)


@both
def test_a_start_at_zero_says_nothing_of_the_size(method):
    with np.errstate(over="ignore"):
        result = method(lambda x: bowl(x / 1e-8), np.zeros(2))
    assert result.success
    assert_allclose(result.x / 1e-8, 1, atol=1e-4)


@both
@pytest.mark.parametrize("seed", range(12))
def test_bounded_least_squares_agree_with_a_direct_solve(method, seed):
    random = np.random.default_rng(seed)
    matrix, data, sizes = random.normal(size=(5, 4)), random.normal(size=5), 10 ** random.uniform(-6, 6, 4)
    lower, upper = np.where(random.random((2, 4)) < 0.6, random.random((2, 4)), np.inf) * [[-1], [1]]
    bounds, start = Bounds(lower * sizes, upper * sizes), random.normal(size=4) * sizes
    result = method(lambda x: np.sum((matrix @ (x / sizes) - data) ** 2), start, bounds=bounds)
    assert result.success
    assert_allclose(result.x / sizes, lsq_linear(matrix, data, (lower, upper), method="bvls").x, atol=1e-5)


@pytest.mark.parametrize(
    ("lower", "status"), [(0, SearchStatus.STALLED), (-np.inf, SearchStatus.STALLED), (1, SearchStatus.CONVERGED)]
)
def test_the_stationarity_check_needs_no_model_to_see_a_gradient_even_at_a_bound(lower, status):
    box = mlopt.BlackBox(
        {"a": DesignVariable(max(lower, 0), lower), "b": DesignVariable(1)}, [lambda x: np.sum((x - (0.5, 1)) ** 2)]
    )
    evaluator = Evaluator(box, SearchOptions(), Surroundings())
    probe = stationarity.Probe.of(first_scaling(evaluator, None), 1e-6 * np.array([(0.6, 0.8), (-0.8, 0.6)]))
    assert stationarity.check(evaluator, 0, probe, 1e-6) is status


@both
@pytest.mark.parametrize("seed", range(4))
def test_random_failures_are_survived(method, seed):
    result = method(flaky(rosen, seed), np.zeros(3))
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)
    assert len(result.failures) == np.isnan(result.evaluations["value"]).sum() > 0


@both
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e30])
def test_a_region_that_fails_poisons_nothing(method, bad):
    result = method(lambda x: bad if x[1] > 1.1 else rosen(x), [-1.2, 1])
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


def test_the_search_slides_around_an_obstacle():
    result = mlopt.dfo(lambda x: np.nan if np.hypot(x[0], x[1] - 0.1) < 1 else (x[0] - 3) ** 2 + x[1] ** 2, [-2, 0])
    assert result.success
    assert_allclose(result.x, [3, 0], atol=1e-5)


@both
def test_a_start_that_fails_is_left(method):
    assert_allclose(method(lambda x: np.nan if x[0] <= 0 else bowl(x), [0, 0]).x, 1, atol=1e-5)


@both
@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: np.nan, "nothing could be evaluated"),
        (lambda x: x[0] + x[1] ** 2, "unbounded"),
        (lambda x: np.nan if x[0] + 2 * x[1] > 2 else bowl(x), "points that fail"),
        (lambda x: 10 * abs(x[1] - x[0] ** 2) + (1 - x[0]) ** 2, "smooth"),
        (lambda x: 1.0, "every evaluation gave the same value"),
    ],
)
def test_what_is_no_minimum_is_not_called_one(method, function, words):
    result = method(function, [-1.2, 1])
    assert not result.success
    assert words in result.message


@both
@pytest.mark.parametrize("rounded", [lambda v: float(f"{v:.6g}"), lambda v: float(f"{v:.5f}"), np.float32])
def test_values_with_few_digits_converge_to_those_digits(method, rounded):
    result = method(lambda x: rounded(bowl(x)), STARTS[bowl])
    assert result.success
    assert bowl(result.x) < 3 + 3e-5


@both
def test_edge_cases_of_the_variables(method):
    assert method(lambda x: (x[0] - 2) ** 2, 0).x == pytest.approx([2])
    assert_array_equal(method(np.sum, [0.5] * 3, bounds=[(0, 1)] * 3).x, 0)
    assert method(np.sum, [1, 2], bounds=[(3, 3), (4, 4)]).fun == 7
    assert method(lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1, 0]).fun < 1e-10


@pytest.mark.parametrize("options", [{"noise": 1e-3}, {"model": "regression"}, {}])
def test_a_noisy_run_stops_at_the_noise_and_is_not_fooled_by_luck(options):
    results = [mlopt.dfo(noisy(bowl, 1e-3, seed), STARTS[bowl], **options) for seed in range(6)]
    chosen = np.array([bowl(result.x) - 3 for result in results])
    luckiest = [bowl(r.evaluations["x"][r.evaluations["value"].argmin()]) - 3 for r in results]
    assert all(result.success and "noise" in result.message and result.nfev < 500 for result in results)
    assert np.median([result.noise for result in results]) == pytest.approx(1e-3, rel=0.4)
    assert chosen.max() < 1e-3
    assert chosen.mean() < np.mean(luckiest)
    assert np.mean([result.fun - 3 for result in results]) == pytest.approx(0, abs=5e-4)


@pytest.mark.parametrize("options", [{"method": mlopt.trfd}, {"method": mlopt.dfo, "options": {"model": "quadratic"}}])
def test_a_method_that_cannot_see_through_noise_says_so(options):
    result = minimize(noisy(bowl, 1e-3, 0), [-1.2, 1], **options)
    assert not result.success and "smooth" in result.message


@pytest.mark.parametrize("options", [{}, {"noise": 1e-2}])
@pytest.mark.parametrize("seed", range(3))
def test_noisy_residuals(options, seed):
    times, random = np.linspace(0, 2, 12), np.random.default_rng(seed)

    def misfit(x):
        return x[0] * np.exp(x[1] * times) - 2 * np.exp(-times) + 1e-2 * random.standard_normal(12)

    result = mlopt.dfo(misfit, [1, 0], residuals=True, **options)
    assert result.success and result.noise
    assert_allclose(result.x, [2, -1], atol=0.02)


def test_residuals_save_evaluations():
    def residuals(x):
        return np.append(10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1])

    result = mlopt.dfo(residuals, np.zeros(6), residuals=True)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)
    assert result.nfev < mlopt.dfo(rosen, np.zeros(6)).nfev / 3


def test_residuals_that_do_not_vanish():
    times, data = np.linspace(0, 2, 12), np.cos(np.arange(12.0)) + 2
    result = mlopt.dfo(lambda x: x[0] * np.exp(x[1] * times) - data, [1, 0], residuals=True)
    expected = minimize(lambda x: np.sum((x[0] * np.exp(x[1] * times) - data) ** 2), [1, 0], tol=1e-9)
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-5)


def test_elements_make_the_count_independent_of_the_size():
    def links(x):
        return np.exp(x[:-1] - 1) - x[:-1] + (x[1:] - x[:-1]) ** 2

    def solve(size):
        bounds = [(None, None)] * (size - 1) + [(1, 1)]
        return mlopt.dfo(links, np.zeros(size), bounds=bounds, elements=[(i, i + 1) for i in range(size - 1)])

    small, large = solve(5), solve(50)
    assert large.success
    assert_allclose(large.x, 1, atol=1e-5)
    assert large.nfev < min(3 * small.nfev, 2 * 50)


@np.errstate(over="ignore")
def springs(x):
    return np.sinh(2 * np.diff(x)) ** 2 + (np.exp(x[:-1] - 1) - 1) ** 2


@pytest.mark.parametrize(
    ("start", "scales"),
    [
        (np.where(np.arange(16) == 5, 1e-4, 0.5), 1),
        (np.where(np.arange(16) == 5, 1e-12, 0.5), 1),
        (np.full(16, 1e-9), 1),
        (np.zeros(16), 10 ** (2 * np.cos(np.arange(16)))),
        (np.zeros(16), 10 ** (6 * np.cos(np.arange(16)))),
    ],
)
def test_elements_with_starts_that_misstate_the_sizes(start, scales):
    result = mlopt.dfo(lambda x: 100 + springs(x / scales), start, elements=[(i, i + 1) for i in range(15)])
    assert result.success
    assert_allclose(result.x / scales, 1, atol=1e-4)
    assert result.nfev < 300


def test_elements_share_the_calls_that_look_across_plateaus():
    def solve(size):
        return mlopt.dfo(lambda x: 100 + springs(x), np.full(size, 1e-9), elements=list(pairwise(range(size))))

    small, large = solve(8), solve(40)
    assert large.success
    assert_allclose(large.x, 1, atol=1e-4)
    assert large.nfev < 2 * small.nfev


def test_elements_with_a_tenth_of_the_calls_failing():
    random = np.random.default_rng(0)
    result = mlopt.dfo(
        lambda x: springs(x) * (np.nan if random.random() < 0.1 else 1),
        0.5 * np.cos(np.arange(16)),
        elements=[(i, i + 1) for i in range(15)],
    )
    assert result.failures
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize("regularization", [False, True])
def test_trfd_on_convex_sets(regularization):
    sets = [lambda x: x / max(1, np.linalg.norm(x)), lambda x: x - max(x[0] - x[1] + 0.2, 0) / 2 * np.array([1, -1, 0])]
    constraints = {"type": "ineq", "fun": lambda x: [1 - x @ x, x[1] - x[0] - 0.2]}
    iterates, options = [], {"projections": sets, "regularization": regularization}
    result = minimize(bowl, [-3, 1, 0], method=mlopt.trfd, callback=iterates.append, options=options)
    assert result.success
    assert_allclose(result.x, minimize(bowl, [0, 0, 0], constraints=constraints, tol=1e-13).x, atol=1e-5)
    assert min(min(constraints["fun"](x)) for x in iterates) > -1e-8


@both
def test_scipys_conventions(method):
    seen = []

    def stop(intermediate_result):
        seen.append(intermediate_result.fun)
        if len(seen) == 3:
            raise StopIteration

    def spoiling(x, shift):
        value, x[:] = np.array([bowl(x - shift)]), np.nan
        return value

    assert_allclose(minimize(spoiling, [0, 0], args=(2,), method=method, tol=1e-8).x, 3, atol=1e-6)
    halted = minimize(bowl, [0, 0], method=method, callback=stop)
    assert (halted.status, halted.nit, seen) == (99, 3, sorted(seen, reverse=True))
    assert minimize(bowl, [0, 0], method=method, options={"maxiter": 2}).nit == 2
    with pytest.warns(OptimizeWarning, match="maxfevs"):
        minimize(bowl, [0, 0], method=method, options={"maxfevs": 5})
    with pytest.warns(RuntimeWarning, match="does not use derivatives"):
        minimize(bowl, [0, 0], method=method, jac=lambda x: x)


@both
def test_independent_points_run_together_and_change_nothing(method):
    meeting, count = Barrier(2, timeout=20), iter(range(10**6))

    def function(x):
        if next(count) in (1, 2):  # the first two around the start
            meeting.wait()
        return bowl(x)

    with ThreadPoolExecutor(3) as executor:
        together = method(function, [0.5, 2], executor=executor)
    assert_array_equal(together.evaluations["x"], method(bowl, [0.5, 2]).evaluations["x"])


def test_the_function_keeps_its_callers_settings():
    def settings():
        return np.geterr(), [pool["num_threads"] for pool in threadpool_info()]

    before, seen = settings(), []
    mlopt.dfo(lambda x: seen.append(settings()) or bowl(x), [0, 0], maxfev=7)
    assert [*seen, settings()] == [before] * 8
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning, match="divide"):
        mlopt.dfo(lambda x: 1 / x[0], [0.0])


def test_an_interrupt_hands_over_the_best_point():
    def function(x):
        if x[0] > 0.5:
            raise KeyboardInterrupt
        return bowl(x)

    with pytest.raises(mlopt.Interrupted) as caught:
        mlopt.dfo(function, [0, 0])
    assert bowl(caught.value.result.x) == caught.value.result.fun < bowl([0, 0])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mlopt.dfo(bowl, [0, np.nan]), "x0 must be"),
        (lambda: mlopt.dfo(bowl, [0, 0], bounds=[(1, 0), (0, 1)]), "no number lies"),
        (lambda: mlopt.dfo(lambda x: x, [0, 0]), "residuals=True"),
        (lambda: mlopt.dfo(lambda x: None, [0, 0]), "not NoneType"),
        (lambda: mlopt.dfo(bowl, [0, 0], model="regresion"), "Did you mean 'regression'"),
        (lambda: mlopt.dfo(bowl, [0, 0], radius=[1, 2, 3]), "each of the 2 variables"),
        (lambda: mlopt.dfo(bowl, [0, 0], radius=0), "positive"),
        (lambda: mlopt.dfo(bowl, [0, 0], noise=1, model="radial"), "needs the regression model"),
        (lambda: mlopt.dfo(bowl, [0, 0], executor=4), "executor must be"),
        (lambda: mlopt.dfo(bowl, [0, 0], resume=True), "needs the journal"),
        (lambda: mlopt.dfo(lambda x: x, [0, 0], elements=[(0,), (2,)]), "numbered 0 to 1"),
        (lambda: mlopt.dfo(lambda x: x, [0, 0], elements=[(0,), (0,)]), "variable 1 is in no element"),
        (lambda: mlopt.dfo(lambda x: x, [0, 0], elements=[(0, 1)]), "1 elements, but the function returned 2"),
        (lambda: mlopt.dfo(lambda x: x[: 1 + (x[0] > 0)], [0, 0], residuals=True), "2 numbers, and 1 before"),
        (lambda: mlopt.trfd(bowl, [0], projections=[lambda x: x.clip(1), lambda x: x.clip(None, 0)]), "in common"),
        (lambda: mlopt.mdfo(bowl, [0, 0]), "list of functions"),
        (lambda: mlopt.mdfo([bowl, bowl], [0, 0], costs=[1]), "one a level"),
        (lambda: mlopt.mdfo([bowl], [0, 0], version="5"), "unknown version"),
        (lambda: mlopt.mdfo([bowl], [0, 0], budget=5), "unknown option"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
