import numpy as np
import pytest
from black_boxes import STARTS, Recorded, bowl, displaced, flaky, noisy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, rosen
from scipy.stats import gmean
from simulators import SIMULATORS

import mlopt

VERSIONS = ("1", "2", "3a", "3b", "4a", "4b")
START = STARTS[bowl]


def cost_to_close(result, least, first):
    table = result.evaluations
    closed = (table["level"] == len(result.levels) - 1) & (table["value"] <= least + 1e-7 * (first - least))
    assert closed.any()
    return sum(result.levels[level]["cost"] for level in table["level"][: closed.argmax() + 1])


@pytest.mark.parametrize(
    "options",
    [
        *({"version": version} for version in VERSIONS),
        *({"version": version, "cycle": form} for version in ("default", "3b", "4b") for form in ("v", "w")),
        *({"strategy": strategy} for strategy in ("mr", "mf", "af")),
        *({"model": name} for name in ("minimum-norm", "quadratic", "regression", "radial")),
        {"geometry": "wedge"},
        {"batch": 4},
    ],
    ids=str,
)
def test_every_variant_reaches_the_finest_optimum_within_the_bounds(options):
    levels, costs = displaced(bowl)
    levels, bounds = list(map(Recorded, levels)), [(-1, 0.8), (-1, 3), (-1, 3)]
    result = mlopt.mdfo(levels, START[:3], bounds, costs, **options)
    assert result.success
    assert_allclose(result.x, minimize(bowl, START[:3], bounds=bounds, tol=1e-14).x, atol=1e-5)
    for level, counts in zip(levels, result.levels, strict=True):
        assert len({point.tobytes() for point in level.points}) == len(level.points) == counts["evaluations"]
        assert all(point.min() >= -1 and point[0] <= 0.8 for point in level.points)
    assert result.cost == pytest.approx(sum(len(f.points) * cost / 64 for f, cost in zip(levels, costs, strict=True)))


@pytest.mark.slow
@pytest.mark.parametrize("function", STARTS)
def test_the_default_costs_less_than_every_version(function):
    levels, costs = displaced(function)
    spent = {v: mlopt.mdfo(levels, STARTS[function], costs=costs, version=v).cost for v in ("default", *VERSIONS)}
    assert min(spent, key=spent.get) == "default"


@pytest.mark.slow
def test_on_the_benchmarks_simulators_the_default_costs_a_fifth_of_cobyqa():
    shares = []
    for problem in (SIMULATORS[name] for name in ("drum", "predators", "heaters", "slide")):
        result = mlopt.mdfo(problem.levels, problem.start, problem.bounds, problem.costs)
        values, first = [], problem.levels[-1](problem.start)

        def finest(x, values=values, problem=problem):
            values.append(problem.levels[-1](x))
            return values[-1]

        options = {"scale": True, "initial_tr_radius": 0.3}
        least = minimize(finest, problem.start, method="COBYQA", bounds=problem.bounds, options=options).fun
        peers_cost = np.argmax(np.array(values) <= least + 1e-7 * (first - least)) + 1
        shares.append(cost_to_close(result, least, first) / peers_cost)
    assert gmean(shares) <= 1 / 5


@pytest.mark.parametrize("form", ["v", "w", "free"])
def test_a_recursion_reaches_down_through_all_levels(form):
    levels, costs = displaced(rosen)
    visited = mlopt.mdfo(levels, STARTS[rosen], costs=costs, strategy="mf", cycle=form).evaluations["level"]
    assert list(dict.fromkeys(visited)) == [3, 2, 1, 0]


def test_the_forms_and_versions_are_different_methods():
    levels, costs = displaced(rosen)
    ways = [{"version": version} for version in VERSIONS] + [{"version": "4a", "cycle": form} for form in "vw"]
    runs = {mlopt.mdfo(levels, STARTS[rosen], costs=costs, **way).evaluations["x"].tobytes() for way in ways}
    assert len(runs) == len(ways)


USELESS = {
    "constant": lambda f: lambda x: 1.0,
    "NaN": lambda f: lambda x: np.nan,
    "elsewhere": lambda f: lambda x: np.sum((x + 3) ** 2),
    "waves": lambda f: lambda x: np.sum(np.sin(40 * x)),
    "upside down": lambda f: lambda x: -f(x),
    "far too steep": lambda f: lambda x: 1e6 * f(x + 0.1),
    "far too flat": lambda f: lambda x: 1e-6 * f(x + 0.1),
    "noise": lambda f: noisy(lambda x: 0, 1, 0),
}


@pytest.mark.parametrize("kind", USELESS)
@pytest.mark.parametrize("function", STARTS)
@pytest.mark.parametrize("costs", [[1, 2], [1, 4, 16, 64]], ids=len)
def test_useless_levels_cost_at_most_twice_the_single_level(kind, function, costs):
    result = mlopt.mdfo([USELESS[kind](function)] * (len(costs) - 1) + [function], STARTS[function], costs=costs)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)
    assert result.cost <= 2 * mlopt.dfo(function, STARTS[function]).nfev


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("kind", ["NaN", "constant", "far too steep"])
def test_the_versions_are_not_misled_either(version, kind):
    result = mlopt.mdfo([USELESS[kind](bowl), bowl], [0, 0], version=version)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)


def test_a_coarse_level_cannot_lead_into_a_worse_basin_than_the_starts():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 - 0.3 * x[0]

    result = mlopt.mdfo([lambda x: wells(x) + 9 * (x[0] + 1) ** 2, wells], [0.9])
    assert result.x == pytest.approx(np.roots([4, 0, -4, -0.3]).max(), abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_a_tenth_of_the_calls_may_fail(seed):
    levels, costs = displaced(bowl)
    result = mlopt.mdfo([flaky(level, (seed, n)) for n, level in enumerate(levels)], START, costs=costs)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)


def test_the_same_inputs_give_the_same_run_whatever_the_calls_took():
    first, second = (mlopt.mdfo(displaced(bowl)[0], START).evaluations for _ in range(2))
    assert_array_equal(first[["level", "x", "value"]], second[["level", "x", "value"]])


@pytest.mark.parametrize("budget", [1, 1.3, 4, 9.5])
def test_the_limit_on_cost_leaves_a_finest_value(budget):
    levels, costs = displaced(bowl)
    result = mlopt.mdfo(levels, START, costs=costs, max_cost=budget)
    assert budget - 1 < result.cost <= budget
    assert (result.fun, result.status) == (bowl(result.x), 1)


def test_printed_digits_do_not_end_the_run_early():
    levels, costs = displaced(bowl, 2)
    result = mlopt.mdfo([lambda x, f=f: float(f"{f(x):.6g}") for f in levels], START, costs=costs)
    assert result.success
    assert bowl(result.x) < 3 + 3e-5


def test_the_last_digits_of_an_iterative_solver_are_no_roughness():
    levels, costs = displaced(bowl)
    result = mlopt.mdfo([noisy(level, 1e-10, n) for n, level in enumerate(levels)], START, costs=costs)
    assert result.success
    assert bowl(result.x) < 3 + 1e-8


def test_noisy_levels():
    levels, costs = displaced(bowl)
    result = mlopt.mdfo([noisy(level, 1e-4, n) for n, level in enumerate(levels)], START, costs=costs, noise=1e-4)
    assert result.success
    assert bowl(result.x) < 3 + 1e-4
    assert result.cost < mlopt.dfo(noisy(bowl, 1e-4, 0), START, noise=1e-4).nfev


def test_residuals_whose_number_grows_with_the_level():
    def level(count):
        times = np.arange(count) / count
        return lambda x: (x[0] * (1 + x[1] / count) ** (count * times) + x[2] - np.sin(3 * times)) / count**0.5

    levels = [level(count) for count in (16, 64, 256)]
    result = mlopt.mdfo(levels, [-1, -5, 1], costs=[1, 4, 16], residuals=True)
    assert result.success
    assert result.fun == pytest.approx(
        minimize(lambda x: np.sum(levels[-1](x) ** 2), result.x, tol=1e-10).fun, rel=1e-9
    )
    assert result.cost < mlopt.dfo(levels[-1], [-1, -5, 1], residuals=True).nfev


def test_elements_on_several_levels():
    levels, costs = displaced(lambda x: np.exp(x[:-1] - 1) - x[:-1] + (x[1:] - x[:-1]) ** 2, 3)
    result = mlopt.mdfo(levels, np.zeros(12), costs=costs, elements=[(i, i + 1) for i in range(11)])
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize("factor", [0.1, 0.6, 3, 10, 100])
def test_coarse_values_on_another_scale_cost_little_more(factor):
    def cost(factor):
        result = mlopt.mdfo([lambda x: factor * bowl(x - 0.02), bowl], np.full(6, 2.0), [(0, 4)] * 6, [1, 50])
        assert_allclose(result.x, 1, atol=1e-5)
        return result.cost

    assert cost(factor) < min(1.5 * cost(1), mlopt.dfo(bowl, np.full(6, 2.0), bounds=[(0, 4)] * 6).nfev)


def test_levels_that_are_meshed_anew_for_each_design():
    def remeshed(level, error):
        return lambda x: level(x) + error * np.sin(1e3 * np.floor(x / 1e-3) @ np.arange(1, 5))

    levels, costs = displaced(bowl, 3)
    levels = [remeshed(level, 1e-3 / 4**n) for n, level in enumerate(levels)]
    result, alone = mlopt.mdfo(levels, START, costs=costs), mlopt.dfo(levels[-1], START)
    assert result.success and alone.success
    assert bowl(result.x) < 3 + 3e-4
    assert result.cost < alone.cost


def rippled(x):
    return np.sum((x - 1) ** 2 / 20 - np.cos(2 * (x - 1)))


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("starts", [12, [(4, 4), (1.4, 0.5), (-2, 1)]])
def test_several_starts_find_the_lowest_basin_mostly_on_coarse_levels(count, starts):
    levels, costs = displaced(rippled, count)
    problem = levels, [4.2, -2.1], [(-3, 5)] * 2, costs
    one, several = mlopt.mdfo(*problem), mlopt.mdfo(*problem, starts=starts)
    assert one.success and one.fun > -1.9
    assert several.success
    assert_allclose(several.x, 1, atol=1e-5)
    assert count == 1 or several.nfev < one.nfev + 10


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_coarse_level_that_misleads_leaves_no_stale_answer(seed):
    random = np.random.default_rng(seed)
    levels = [lambda x: 1e4 * np.sum((x - 1) ** 2) + random.standard_normal(), lambda x: np.sum((x - 1.2) ** 2)]
    result = mlopt.mdfo(levels, [0, 0], costs=[1, 1000])
    assert result.success
    assert_allclose(result.x, 1.2, atol=1e-2)
