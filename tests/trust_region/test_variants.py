"""Every part with every kind of problem."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from helpers import generators, level_of, random_box
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import mlopt
from mlopt import InputError, dot, grad, integral
from mlopt.core.bounds import Bounds
from mlopt.core.protocols import Iterate
from mlopt.linalg.more_sorensen import dense_step
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.monitor import Monitor
from mlopt.trust_region.options import Options
from mlopt.trust_region.presets import algorithm
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.radius import Retrospective
from mlopt.trust_region.rmtr import RadiusRule, TrialPoint
from mlopt.trust_region.steps.coarse_objectives import CorrectedLevel
from mlopt.trust_region.stopping.measures import BackwardError

GRID = mlopt.Grid([(0, 1), (0, 1)], (22, 17))
MESH = mlopt.read_mesh(Path(__file__).parents[1] / "io" / "meshes" / "square-22.msh").refined(2)
VARIANTS = [
    {"coarse_model": "galerkin"},
    {"coarse_model": "first-order"},
    {"coarse_model": "second-order"},
    {"coarse_model": "second-order", "cycle": "w"},
    {"prolongation": "cubic"},
    {"prolongation": "spline"},
    {"prolongation": "cubic", "coarse_model": "first-order"},
    {"criticality": "outer", "weights": (1, 0.5, 0.25)},
    {"criticality": "inner"},
    {"radius_update": "retrospective"},
    {"radius_update": "retrospective", "coarse_model": "second-order"},
    {"radius_update": "retrospective", "strategy": "af"},
    {"recursion": "mgopt"},
    {"recursion": "mgopt", "coarse_model": "galerkin"},
    {"recursion": "euclidean"},
    {"recursion": "euclidean", "cycle": "free", "radius_update": "retrospective"},
    {"recursion": "more-sorensen"},
]


@cache
def case(kind, domain):
    """The objective, and its minimum by SciPy."""
    x, y = domain.coordinates
    obstacle = 0.5 - 6 * ((x - 0.5) ** 2 + (y - 0.5) ** 2) if kind == "bounded" else None
    u = mlopt.Field(domain, boundary={x < 1e-9: 0, x > 1 - 1e-9: y / 2}, lower=obstacle, start=0.1)
    slope = dot(grad(u), grad(u))
    objective = integral(slope / 50 + (u**2 - 1) ** 2 if kind == "nonconvex" else sp.sqrt(1 + slope) + u / 2)
    level = level_of(objective)
    bounds = np.column_stack([np.broadcast_to(level.bounds.lower, domain.size), np.full(domain.size, np.inf)])

    def function(point):
        iterate = level.evaluate(point)
        return iterate.value, iterate.gradient

    return objective, minimize(function, level.start(), jac=True, bounds=bounds, options={"ftol": 0, "gtol": 1e-12}).x


@pytest.mark.parametrize("variant", VARIANTS, ids=lambda variant: "-".join(map(str, variant.values())))
@pytest.mark.parametrize("kind", ["convex", "bounded", "nonconvex"])
@pytest.mark.parametrize(
    ("domain", "base"),
    [(GRID, {"strategy": "mf"}), (GRID, {"preset": "paper", "strategy": "mf"}), (MESH, {})],
    ids=["box", "paper", "mesh"],
)
def test_every_variant_reaches_the_same_minimum(domain, base, kind, variant):
    objective, expected = case(kind, domain)
    options = {"tol": 1e-10} | base | variant
    if domain is MESH and "prolongation" in variant:
        refusal = f"{variant['prolongation']} prolongation is for boxes"
    elif kind == "bounded" and variant.get("recursion") in ("euclidean", "more-sorensen"):
        refusal = f"{variant['recursion']} is for problems without bounds"
    else:
        result = mlopt.minimize(objective, **options)
        assert result.converged and result.criticality <= 1e-10
        assert_allclose(result.fields["u"].ravel(), expected, atol=1e-5)
        return
    with pytest.raises(InputError, match=refusal):
        mlopt.minimize(objective, **options)


@pytest.mark.parametrize("variant", [variant for variant in VARIANTS if "strategy" not in variant], ids=str)
def test_every_multilevel_part_keeps_its_work_from_growing(variant):
    small, large = (mlopt.minimize(mlopt.problem("dssc", n), strategy="mf", tol=1e-6, **variant) for n in (32, 128))
    assert large.work.smoothing < 2 * small.work.smoothing


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "af", "coarse_model": "first-order"}, "coarse_model first-order needs strategy fm or mf"),
        ({"strategy": "mr", "recursion": "mgopt"}, "recursion mgopt needs strategy fm or mf"),
        ({"recursion": "euclidean", "coarse_model": "second-order"}, "euclidean works on Galerkin models"),
        ({"recursion": "mgopt", "radius_update": "retrospective"}, "mgopt has no trust region"),
        ({"weights": (1, 1, 1)}, "weights belong to the backward errors"),
        ({"criticality": "outer"}, "outer needs a tol"),
        ({"criticality": "inner", "tol": 1, "weights": (1, 0, 1)}, "positive"),
        ({"stratgy": "fm"}, "Did you mean 'strategy'"),
    ],
)
def test_senseless_combinations_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        mlopt.minimize(mlopt.problem("p2d", 8), **options)


def test_a_coarse_objective_needs_a_coarser_level():
    with pytest.raises(InputError, match="first-order coarse model needs the objective on a coarser level"):
        mlopt.minimize(case("convex", MESH.parent.parent)[0], recursion="mgopt")


@pytest.mark.parametrize("second_order", [False, True])
def test_corrected_levels_agree_with_the_galerkin_model(second_order):
    fine = level_of(mlopt.problem("mins-sb", 16))
    point = fine.interpolate(fine, np.random.default_rng(0).random(17**2) / 9)
    hessian = fine.hessian(point)
    transfer = fine.transfer(hessian, adapted=False)
    hierarchy = HessianHierarchy(hessian, transfer, fine.unknowns, Monitor(fine.unknowns)).coarse()
    galerkin = QuadraticModel(hierarchy, transfer.restrict(fine.evaluate(point).gradient), Bounds(), Bounds.ball(1))
    model = CorrectedLevel(fine.coarser(), fine.coarser().start(), transfer.sigma, galerkin, second_order)
    assert_allclose(model.evaluate(model.start()).gradient, galerkin.gradient, atol=1e-15)
    assert np.allclose(model.hessian(model.start()).dense(), hierarchy.operator.dense(), atol=1e-14) == second_order


@given(generators, st.sampled_from(["definite", "indefinite", "hard"]), st.sampled_from([0.01, 1.0, 100.0]))
def test_more_sorensen_meets_the_conditions_of_a_global_minimum(rng, kind, radius):
    axes, curvatures = (
        np.linalg.qr(rng.normal(size=(6, 6)))[0],
        np.sort(rng.uniform(0.1, 5, 6)) - 5 * (kind != "definite"),
    )
    hessian, gradient = axes * curvatures @ axes.T, axes @ (rng.normal(size=6) * (np.arange(6) >= (kind == "hard")))
    step = dense_step(hessian, gradient, radius)
    shift = -step @ (gradient + hessian @ step) / (step @ step)
    assert np.linalg.norm(step) <= radius * (1 + 1e-12)
    assert_allclose(hessian @ step + shift * step, -gradient, atol=1e-6 * (1 + radius))
    assert shift >= max(0, -curvatures[0]) - 1e-6
    assert shift < 1e-9 or np.linalg.norm(step) == pytest.approx(radius)


@given(generators)
def test_backward_errors_are_norms_of_the_projected_gradient(rng):
    bounds = random_box(30, rng, infinite=0.3)
    point, gradient = bounds.project(rng.normal(size=30)), rng.normal(size=30)
    projected = 0.2 * (bounds.project(point - 0.7 / 0.2 * gradient) - point)
    for total, order in ((np.sum, 1), (np.max, np.inf)):
        measured = BackwardError(total, (0.7, 0.2, 0.2))(Iterate(point, 0.0, gradient, 0.0), bounds)
        assert measured == pytest.approx(np.linalg.norm(projected, order))


def test_inexact_bounds_let_a_backward_error_stop_sooner():
    exact, loose = (
        mlopt.minimize(
            mlopt.problem("dept", 64), strategy="af", preset="paper", criticality="outer", weights=weights, tol=1e-3
        )
        for weights in ((1, 1, 1), (1, 1e-4, 1e-4))
    )
    assert loose.converged and loose.work.smoothing < exact.work.smoothing


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_poor_step_is_accepted_and_keeps_the_radius(preset):
    trial = TrialPoint(Iterate(np.ones(1), 0.0, np.zeros(1), 0.0), length=1.0, ratio=0.1, achieved=1.0, size=1.0)
    assert trial.successful
    assert algorithm(Options(preset=preset)).policy.radius.update(1.0, trial) == 1


def test_the_retrospective_radius_follows_the_new_model():
    class Stiff:
        def times(self, vector):
            return 1000 * vector

    trial = TrialPoint(Iterate(np.ones(1), 0.0, np.zeros(1), 0.0), length=1.0, ratio=1.0, achieved=1.0)
    for rule, expected in ((RadiusRule(1.0, 0.9, 0.05), 2), (Retrospective(1.0, 0.9, 0.05), 0.5)):  # it promises 500
        assert rule.update(1.0, rule.graded(trial, np.ones(1), Stiff)) == expected


def test_the_active_set_settles_when_the_contact_set_stops_changing():
    def solve(**options):
        return mlopt.minimize(mlopt.problem("dpjb", 40), strategy="mf", preset="paper", tol=1e-9, **options)

    result = solve()
    settled = result.active_set_settled
    assert 1 < settled < result.levels[-1].iterations
    assert np.array_equal(solve(max_iterations=settled).contact["u"], result.contact["u"])
    assert not np.array_equal(solve(max_iterations=settled - 1).contact["u"], result.contact["u"])
    assert mlopt.minimize(mlopt.problem("p2d", 8)).active_set_settled is None
