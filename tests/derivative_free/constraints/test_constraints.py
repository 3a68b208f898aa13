import numpy as np
import pytest
from black_boxes import Recorded, bowl, displaced, flaky, noisy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen

import mlopt
from mlopt import InputError

DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)


def reference(function, start, constraints, bounds=None):
    return minimize(function, start, method="SLSQP", bounds=bounds, constraints=constraints, tol=1e-14).x


def test_hock_and_schittkowskis_problem_71():
    constraints = [{"type": "ineq", "fun": lambda x: np.prod(x) - 25}, NonlinearConstraint(lambda x: x @ x, 40, 40)]
    function = Recorded(lambda x: x[0] * x[3] * np.sum(x[:3]) + x[2])
    result = minimize(function, [1, 5, 5, 1], method=mlopt.dfo, bounds=[(1, 5)] * 4, constraints=constraints)
    assert result.success and result.maxcv < 1e-6
    assert result.fun == pytest.approx(17.0140173, abs=1e-6)
    assert 1 <= np.min(function.points) <= np.max(function.points) <= 5
    assert result.constraints == {"constraint 0": pytest.approx(0, abs=1e-5), "constraint 1": pytest.approx(40)}


@pytest.mark.parametrize("method", [mlopt.dfo, mlopt.trfd])
@pytest.mark.parametrize("seed", range(8))
def test_linear_constraints_in_any_units_agree_with_slsqp(method, seed):
    random = np.random.default_rng(seed)
    matrix, inside, start = random.normal(size=(4, 4)), random.normal(size=4) / 2, random.normal(size=4)
    lower, upper = matrix @ inside - [0, np.inf, np.inf, 0.5], matrix @ inside + [0, 0.1, 0.3, 0.2]
    sizes, units = 10 ** random.uniform(-4, 4, 4), 10 ** random.uniform(-6, 6, 4)
    constraint = LinearConstraint(units[:, None] * matrix / sizes, units * lower, units * upper)
    result = method(lambda x: bowl(x / sizes), start * sizes, constraints=constraint)
    plain = [LinearConstraint(matrix[rows], lower[rows], upper[rows]) for rows in (slice(1), slice(1, None))]
    assert result.success
    assert_allclose(result.x / sizes, reference(bowl, inside, plain), atol=3e-5)


@pytest.mark.parametrize("options", [{}, {"model": "quadratic"}, {"geometry": "wedge"}, {"batch": 3}], ids=str)
@pytest.mark.parametrize("start", [(0, 0), (-3, 4), (0.6, 0.8)])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_curved_constraint_from_inside_and_outside(options, start, unit):
    result = mlopt.dfo(
        rosen, start, constraints=NonlinearConstraint(lambda x: unit * (x @ x), -np.inf, unit), **options
    )
    assert result.success
    assert_allclose(result.x, [0.7864151542, 0.6176983125], atol=1e-5)


def test_a_constraint_that_is_slack_changes_nothing_and_a_vertex_is_hit():
    assert_allclose(mlopt.dfo(rosen, [0, 0], constraints="x0^2 + x1^2 <= 9").x, 1, atol=1e-5)
    corner = mlopt.dfo(lambda x: -x[0] - x[1], [0, 0], constraints=["x[0] + 2*x[1] <= 4", "3*x0 + x1 <= 7"])
    assert corner.success
    assert_allclose(corner.x, [2, 1], atol=1e-9)


def test_constraints_alone_and_with_residuals():
    found = mlopt.dfo(lambda x: 0.0, [3, 1], constraints=["x0^2 + x1^2 == 2", "x0 == x1"])
    assert found.success
    assert_allclose(found.x, 1, atol=1e-6)
    fitted = mlopt.dfo(lambda x: x - [3, 4], [1, 0], residuals=True, constraints=DISC)
    assert_allclose(fitted.x, [0.6, 0.8], atol=1e-5)


def test_constraints_that_cannot_be_met_are_named():
    result = mlopt.dfo(bowl, [0, 0], constraints=["x0^2 + x1^2 <= 1", "x0*x1 >= 2"])
    assert (result.success, result.status) == (False, 6)
    assert "misses" in result.message and result.maxcv > 0.5


def test_a_run_that_is_cut_short_returns_its_best_feasible_point():
    result = mlopt.dfo(lambda x: -np.sum(x), [0.1, 0.1], constraints=DISC, maxfev=11)
    table = result.evaluations
    assert table["value"].min() < result.fun == table["value"][table["maxcv"] <= 1e-6].min()


def cantilever(error):
    """Width and height of least area under limits on stress and on the aspect; stresses are of order 1e8."""
    return lambda x: {"area": x[0] * x[1], "stress": 6e3 / (x[0] * x[1] ** 2) * (1 - error * (1 + x[1]))}


LIMITS = {"minimize": "area", "constraints": ["stress <= 2e8", "x1 <= 4*x0"], "bounds": [(1e-3, 0.5)] * 2}
HEIGHT = (4 * 6e3 / 2e8) ** (1 / 3)


@pytest.mark.parametrize("strategy", ["fm", "mr", "af"])
def test_outputs_on_several_levels(strategy):
    levels = [cantilever(error) for error in (0.2, 0.05, 0)]
    result = mlopt.mdfo(levels, [0.1, 0.1], costs=[1, 10, 100], strategy=strategy, **LIMITS)
    assert result.success
    assert_allclose(result.x, [HEIGHT / 4, HEIGHT], rtol=1e-5)
    assert result.outputs == pytest.approx({"area": HEIGHT**2 / 4, "stress": 2e8}, rel=1e-5)


def test_coarse_levels_pay_under_constraints():
    (levels, costs), start = displaced(bowl), np.full(4, 0.2)
    result = mlopt.mdfo(levels, start, costs=costs, constraints=DISC)
    assert result.success
    assert_allclose(result.x, reference(bowl, start, DISC), atol=1e-5)
    assert result.cost < mlopt.dfo(bowl, start, constraints=DISC).cost


@pytest.mark.parametrize("digits", [5, 7])
def test_outputs_with_few_digits(digits):
    def printed(x):
        return {name: float(f"{value:.{digits}g}") for name, value in cantilever(0)(x).items()}

    result = mlopt.dfo(printed, [0.1, 0.1], **LIMITS)
    assert result.success
    assert_allclose(result.x, [HEIGHT / 4, HEIGHT], rtol=10.0 ** (2 - digits))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("of_value", "of_constraint"), [(1e-3, 0), (0, 1e-3)])
def test_noise(seed, of_value, of_constraint):
    constraint = NonlinearConstraint(noisy(DISC.fun, of_constraint, seed), -np.inf, 1)
    result = mlopt.dfo(noisy(bowl, of_value, seed), np.full(3, 0.2), constraints=constraint)
    assert result.success
    assert result.x @ result.x < 1 + 1e-6 + 3 * of_constraint
    assert bowl(result.x) < bowl(reference(bowl, result.x, DISC)) + 5e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_constraint_that_fails_now_and_then(seed):
    result = mlopt.dfo(bowl, np.full(3, 0.2), constraints=NonlinearConstraint(flaky(DISC.fun, seed), -np.inf, 1))
    assert result.success and "constraint 0 has the value nan" in result.failures.values()
    assert_allclose(result.x, reference(bowl, result.x, DISC), atol=1e-5)


def test_journals_and_result_files_keep_outputs_and_constraints(tmp_path):
    function, own = Recorded(cantilever(0)), {"journal": tmp_path / "run.journal", **LIMITS}
    mlopt.dfo(function, [0.1, 0.1], maxfev=9, **own)
    with pytest.raises(InputError, match="different problem: its list of constraints"):
        mlopt.dfo(function, [0.1, 0.1], resume=True, **own | {"constraints": "stress <= 1e8"})
    result = mlopt.dfo(function, [0.1, 0.1], resume=True, **own)
    assert_array_equal(function.points, mlopt.dfo(cantilever(0), [0.1, 0.1], **LIMITS).evaluations["x"])
    result.save(tmp_path / "run.h5")
    loaded = mlopt.load(tmp_path / "run.h5")
    assert (loaded.outputs, loaded.constraints, loaded.maxcv) == (result.outputs, result.constraints, result.maxcv)
    assert_array_equal(loaded.evaluations, result.evaluations)
    loaded.export(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text().startswith("level,x0,x1,value,seconds,maxcv,area,stress,failure")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constraints": ["x0 >= 2", "x0 + 1 <= 2"]}, "no point within the bounds meets"),
        ({"constraints": "x0 + x1"}, "must compare with"),
        ({"constraints": "stress <= 1"}, "unknown name 'stress'"),
        ({"constraints": LinearConstraint([1, 2, 3], 0, 1)}, "must have 2 columns"),
        ({"constraints": NonlinearConstraint(np.sum, 1, 0)}, "no number lies between"),
        ({"constraints": NonlinearConstraint(np.sin, 0, [1, 2, 3])}, "has 2 values"),
        ({"constraints": {"fun": np.sum}}, "needs a 'type'"),
        ({"constraints": np.sum}, "must be a LinearConstraint"),
        ({"constraints": DISC, "method": "trfd"}, "only linear constraints"),
        ({"constraints": DISC, "version": "3b"}, "need the default version"),
        ({"minimize": "mass"}, "must return a dict of outputs"),
        ({"minimize": "aera", "levels": [cantilever(0)]}, "Did you mean 'area'"),
        ({"levels": [cantilever(0)]}, "say which output to minimize"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(InputError, match=words):
        mlopt.mdfo(**{"levels": [bowl], "x0": [1, 1]} | options)
