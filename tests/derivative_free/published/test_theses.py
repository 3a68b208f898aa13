import numpy as np
import pytest
from black_boxes import beale, bowl, displaced
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen

import mlopt
from mlopt.derivative_free.models.polynomials import Quadratic
from mlopt.derivative_free.published import negash


def test_davars_first_iteration_has_the_published_spacing_and_radii():
    points = mlopt.trfd(lambda x: 50 * x @ x, [3.0, 4.0], preset="paper").evaluations["x"]
    assert_allclose(points[1:3] - points[0], 1e-5 / np.sqrt(2) * np.eye(2), atol=1e-14)
    assert_allclose(np.linalg.norm(points[3:6] - points[0], axis=1), [20, 10, 5])


@pytest.mark.parametrize("bounds", [None, [(-2, 0.5), (-2, 2)]])
def test_davars_method_converges(bounds):
    result = mlopt.trfd(bowl, [-1.2, 0], bounds=bounds, preset="paper")
    assert result.success
    assert_allclose(result.x, mlopt.dfo(bowl, [-1.2, 0], bounds=bounds).x, atol=1e-4)


def test_negashs_method_on_his_example():
    result = mlopt.dfo(beale, [0.1, 0.1], radius=0.8, model="regression", preset="paper")
    assert_allclose(result.evaluations["x"][1:5], [(0.9, 0.1), (0.1, 0.9), (-0.7, 0.1), (0.1, -0.7)])
    assert_allclose(result.x, [3, 0.5], atol=1e-2)


def test_negashs_update_keeps_a_model_that_is_exact_in_one_variable():
    exact, steps = Quadratic(np.array([2.0]), np.array([[3.0]])), np.array([[0.1], [0.5], [-1.0], [2.0]])
    model = negash.updated(exact, steps, exact(steps), 1.0)
    assert_allclose([model.gradient[0], model.hessian[0, 0]], [2, 3])


def test_on_several_levels_the_preset_is_version_3b():
    levels, costs = displaced(rosen, 2)
    runs = [mlopt.mdfo(levels, [0, 0], costs=costs, **way) for way in ({"preset": "paper"}, {"version": "3b"})]
    assert_array_equal(*(run.evaluations["x"] for run in runs))


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_trfd_in_sets_returns_its_last_step_at_a_limit(preset):
    options = {"projections": [lambda x: x.clip(-5, 5)], "maxiter": 1, "preset": preset}
    assert mlopt.trfd(lambda x: np.sum((x - 1) ** 2), [0.0, 0.0], **options).fun < 2


@pytest.mark.parametrize(("scale", "limit"), [(1e-8, 9), (1, 9), (1, 2)])
def test_published_trfd_in_sets_succeeds_only_at_a_minimum(scale, limit):
    options = {"projections": [lambda x: x.clip(-limit, limit)], "preset": "paper"}
    result = mlopt.trfd(lambda x: scale * np.sum((x - 5) ** 2), [0.0, 0.0], **options)
    assert result.success == np.allclose(result.x, min(limit, 5), atol=1e-3) == (scale == 1)
