import numpy as np
import pytest
from helpers import generators
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator
from scipy.optimize import minimize

from mlopt.derivative_free import convex
from mlopt.derivative_free.evaluation.calls import Evaluation
from mlopt.derivative_free.evaluation.inequalities import Inequalities
from mlopt.derivative_free.evaluation.samples import Nearby, Samples
from mlopt.derivative_free.failures import separating_plane
from mlopt.derivative_free.models import interpolation, regression
from mlopt.derivative_free.models.geometry import POISEDNESS, Geometry, LagrangeGeometry, WedgeGeometry
from mlopt.derivative_free.models.polynomials import NewtonBasis, Quadratic, dimension, lagrange_polynomials, monomials
from mlopt.derivative_free.models.radial import Radial
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.subproblem import LinearConstraints, constrained_step, eigenvalue_step
from mlopt.linalg.more_sorensen import dense_step

WORKED = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)], dtype=float)
PROBES = np.random.default_rng(0).normal(size=(20, 2))


def worked_function(points):
    return points[:, 0] + points[:, 1] + 2 * points[:, 0] ** 2 + 3 * points[:, 1] ** 3


def worked_interpolant(points):
    """At 0, 1 and 2, the cube is 3y² − 2y."""
    return points[:, 0] - 5 * points[:, 1] + 2 * points[:, 0] ** 2 + 9 * points[:, 1] ** 2


def random_quadratic(rng, size, definite=False):
    root = rng.normal(size=(size, size))
    return Quadratic(rng.normal(size=size), root @ root.T + 0.1 * np.eye(size) if definite else root + root.T)


def nearby(points, values=None, lower=-np.inf):
    size = points.shape[1]
    samples = Samples(size)
    for point, value in zip(points, np.zeros(len(points)) if values is None else values, strict=True):
        samples.add(point, Evaluation(0, point, float(value), 0), point, Inequalities([]))
    return Nearby.of(
        samples, AffineScaling.around(points[0], np.ones(size), np.full(size, lower), np.full(size, np.inf))
    )


def test_the_worked_lagrange_polynomials():
    polynomials = lagrange_polynomials(WORKED)
    assert_allclose([polynomial(WORKED) for polynomial in polynomials], np.eye(6), atol=1e-13)
    interpolant = sum(value * p(PROBES) for value, p in zip(worked_function(WORKED), polynomials, strict=True))
    assert_allclose(interpolant, worked_interpolant(PROBES))


def test_the_worked_newton_polynomials():
    basis, (x, y) = NewtonBasis(2), PROBES.T
    assert basis.take(WORKED, 1e-3) == list(range(6))
    expected = [1 + 0 * x, x, y, (x**2 - x) / 2, x * y, (y**2 - y) / 2]
    assert_allclose([basis.polynomial(index)(PROBES) for index in basis.finished], expected, atol=1e-13)
    interpolant = basis.interpolant(WORKED, worked_function(WORKED))
    assert_allclose(interpolant(WORKED), worked_function(WORKED), atol=1e-13)
    assert_allclose(interpolant(PROBES), worked_interpolant(PROBES))


def test_six_points_on_a_circle_are_not_poised():
    basis, angles = NewtonBasis(2), np.arange(6.0)
    assert len(basis.take(np.column_stack([np.cos(angles), np.sin(angles)]), 1e-10)) == 5


@given(generators, st.integers(2, 5))
def test_the_minimum_norm_hessian_is_least_among_interpolants(rng, size):
    points = rng.normal(size=(2 * size + 1, size))
    first = lagrange_polynomials(points)[0]
    assert_allclose(first(points), np.eye(len(points))[0], atol=1e-7)
    for vanishing in np.linalg.svd(monomials(points))[2][len(points) :]:
        assert np.sum(first.hessian * Quadratic.from_coefficients(vanishing, size).hessian) == pytest.approx(
            0, abs=1e-6
        )


@pytest.mark.parametrize(("kind", "accuracy"), [(interpolation.FullQuadratic, 1e-9), (interpolation.Model, 1e-3)])
def test_enough_samples_give_a_quadratic_back(kind, accuracy):
    rng = np.random.default_rng(1)
    truth, points = random_quadratic(rng, 3), np.vstack([np.zeros(3), 0.1 * rng.normal(size=(14, 3))])
    fit = kind(3).fit(nearby(points, truth(points)), 1.0)
    assert_allclose(fit.quadratic.hessian, truth.hessian, atol=30 * accuracy)
    assert_allclose(fit.quadratic.gradient, truth.gradient, atol=accuracy)


def test_a_known_hessian_and_a_simplex_give_the_exact_slope():
    truth, near = random_quadratic(np.random.default_rng(2), 4), np.vstack([np.zeros(4), np.eye(4)])
    model, samples = interpolation.Model(4), nearby(near, truth(near))
    model.hessian = interpolation.ScaledHessian(samples.scaling, truth.hessian)
    assert_allclose(model.fit(samples, 1.0).quadratic.gradient, truth.gradient)


def test_the_radial_model_is_scipys_cubic_interpolant():
    points = np.vstack([np.zeros(2), PROBES[:8]])
    values = np.sin(points).sum(axis=1)
    fit, expected = (
        Radial(2).fit(nearby(points, values), 1.0),
        RBFInterpolator(points, values, kernel="cubic", degree=1),
    )
    assert_allclose([fit.change(probe) for probe in PROBES], expected(PROBES), atol=1e-9)
    assert_allclose(
        fit.quadratic.gradient, (expected(1e-6 * np.eye(2)) - expected(-1e-6 * np.eye(2))) / 2e-6, atol=1e-6
    )


@pytest.mark.parametrize("stated", [None, 0.05])
def test_regression_finds_the_noise_and_sees_through_it(stated):
    rng = np.random.default_rng(3)
    truth, steps = random_quadratic(rng, 2), rng.uniform(-1, 1, (150, 2))
    values = truth(steps) + rng.normal(0, 0.05, 150)
    gradients, _, noise, errors = regression.regress(steps, values[:, None], np.ones(150), stated)
    assert noise == pytest.approx(0.05, rel=0.2)
    assert np.std(values - errors[:, 0] - truth(steps)) < 0.015
    assert_allclose(gradients[0], truth.gradient, atol=0.05)


@pytest.mark.parametrize("kind", [Geometry, LagrangeGeometry])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("lower", [-np.inf, 0])
def test_geometry_steps_make_points_on_a_line_poised_within_the_bounds(kind, degree, lower):
    line, flat = np.outer([0, 0.5, 1], [0.6, 0.6, 0.5]), Quadratic(np.zeros(3), np.zeros((3, 3)))
    steps = np.array(kind(degree).improving_steps(nearby(line, lower=lower), 1.0, flat))
    assert len(steps) <= dimension(3, degree) - 2
    assert steps.min() >= lower - 1e-12
    assert np.linalg.norm(steps, axis=1).max() <= 1 + 1e-9
    assert np.linalg.cond(monomials(np.vstack([line, steps]), degree)) < 1e3
    assert Geometry(degree).improving_steps(nearby(np.vstack([line, steps]), lower=lower), 1.0, flat) == []


def test_lagrange_geometry_replaces_the_point_that_spoils_the_set():
    points, flat = np.array([(0, 0), (1, 0), (0.9, 0.05)]), Quadratic(np.zeros(2), np.zeros((2, 2)))
    (step,) = LagrangeGeometry(1).improving_steps(nearby(points), 1.0, flat)
    assert max(np.linalg.norm(p.gradient) for p in lagrange_polynomials(points, 1)) > POISEDNESS
    assert max(np.linalg.norm(p.gradient) for p in lagrange_polynomials(np.vstack([points[:2], step]), 1)) < 2


def test_a_wedge_turns_a_step_off_the_line_of_the_samples():
    model = Quadratic(np.array([1.0, 0]), np.zeros((2, 2)))
    step = WedgeGeometry(1).adjusted(np.array([-1.0, 0]), nearby(np.array([(0, 0), (1.0, 0)])), 1.0, model)
    assert abs(step[1]) >= 0.39
    assert model(step) <= -0.5


@pytest.mark.parametrize("solve", [eigenvalue_step, dense_step])
@given(generators, st.sampled_from(["definite", "indefinite", "hard"]), st.sampled_from([0.01, 1, 100]))
def test_ball_steps_meet_the_conditions_of_a_global_minimum(solve, rng, kind, radius):
    model = random_quadratic(rng, 5, kind == "definite")
    curvatures, directions = np.linalg.eigh(model.hessian)
    gradient = model.gradient - (kind == "hard") * (model.gradient @ directions[:, 0]) * directions[:, 0]
    step = solve(model.hessian, gradient, radius)
    shift = -step @ (gradient + model.hessian @ step) / (step @ step)
    assert_allclose(model.hessian @ step + shift * step, -gradient, atol=1e-4 * max(radius, 1))
    assert shift >= max(0, -curvatures[0]) - 1e-5
    assert np.linalg.norm(step) <= radius * (1 + 1e-8)
    assert abs(shift) < 1e-7 or np.linalg.norm(step) == pytest.approx(radius, rel=1e-6)


@given(generators)
def test_steps_in_a_box_and_a_ball_agree_with_slsqp(rng):
    model, room = random_quadratic(rng, 4, definite=True), rng.uniform(0, 1, 8) * (rng.random(8) < 0.8) + 1e-9
    ball = {"type": "ineq", "fun": lambda s: 0.5 - s @ s}
    bounds = list(zip(-room[4:], room[:4], strict=True))
    expected = minimize(model, np.zeros(4), method="SLSQP", bounds=bounds, constraints=ball, tol=1e-12).fun
    step = constrained_step(model, 0.5**0.5, LinearConstraints(np.vstack([np.eye(4), -np.eye(4)]), room))
    sets = [convex.onto_ball(np.zeros(4), 0.5**0.5), lambda s: s.clip(-room[4:], room[:4])]
    projected = convex.fista(model, lambda s: convex.dykstra(s, sets, 1e-11), 1e-7)
    assert (model(step), model(projected)) == pytest.approx((expected, expected), abs=1e-6)


def test_dykstra_finds_the_nearest_point_where_alternating_projections_do_not():
    sets = [lambda x: np.array([x[0], min(x[1], 0)]), lambda x: x - max(x.sum(), 0) / 2]
    assert_allclose(convex.dykstra(np.array([1.0, 1.0]), sets, 1e-12), [0, 0], atol=1e-9)


def test_a_wall_separates_only_what_can_be_separated():
    inside = np.array([(0, -1.0), (0, 1), (-1, 0)])
    normal, distance = separating_plane(inside, np.array([(0.6, -1.0), (0.6, 1)]))
    assert_allclose(normal, [1, 0], atol=1e-5)
    assert 0 < distance < 0.6
    assert separating_plane(inside, np.array([(-0.3, 0.0)])) is None
