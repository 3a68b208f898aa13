import numpy as np
import pytest
import scipy.optimize
import skfem
from controls import diffusion, square
from helpers import five_point, generators, matrix_of, random_box, random_stencil, unit_square
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu
from sympy import cos, pi, sqrt

import mlopt
from mlopt import Constraint, Field, dot, grad, integral, test
from mlopt.api.discretization import Discretization
from mlopt.core.reductions import is_within
from mlopt.linalg.low_rank import LowRankUpdate

STRATEGIES = ["fm", "mf", "mr", "af"]


def solved(objective, *constraints, **options):
    result = mlopt.minimize(objective.subject_to(constraints=constraints), **options)
    assert result.converged, result.message
    return result


@pytest.mark.parametrize("height", [0.1, 0.6])
def test_the_least_area_over_a_disc_is_the_spherical_cap(height):
    radius, volume, errors = (1 + height**2) / (2 * height), np.pi * height * (3 + height**2) / 6, []
    for refinements in (4, 5, 6):
        disc = skfem.MeshTri.init_circle(refinements)
        u = Field(mlopt.Mesh(disc.p.T, disc.t.T), boundary=0)
        result = solved(integral(sqrt(1 + dot(grad(u), grad(u)))), Constraint(integral(u), equal=volume))
        cap = np.sqrt(radius**2 - (result.domain.points**2).sum(axis=1)) + height - radius
        assert result.violation < 1e-7 * volume
        errors.append([np.abs(result.fields["u"] - cap).max() / height, abs(result.multipliers[0] * radius / 2 + 1)])
    assert np.all(np.array(errors[-1]) < 5e-4)
    assert np.all(np.divide(errors[:-1], errors[1:]) > 3)
    assert result.value == pytest.approx(2 * np.pi * radius * height, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        *({"strategy": strategy} for strategy in STRATEGIES),
        {"tol": 1e-6},
        {"cycle": "w"},
        {"preset": "paper", "tol": 1e-7},
        {"recursion": "mgopt", "tol": 1e-7},
        {"coarse_model": "second-order", "tol": 1e-7},
        {"recursion": "euclidean", "tol": 1e-7},
        {"recursion": "more-sorensen", "tol": 1e-7},
    ],
    ids=str,
)
def test_linear_constraints_against_a_direct_solve(options):
    """One equality, an inequality that binds from each side, and one that does not."""
    u, squared, x, y = unit_square(16, boundary=0)
    limits = [{"equal": 0.1}, {"upper": 0.04}, {"lower": 0.06, "upper": 1}, {"lower": -3, "upper": 3}]
    constraints = [Constraint(integral(f * u), **limit) for f, limit in zip((1, x, y, x * y), limits, strict=True)]
    result = solved(integral(squared / 2 - u), *constraints, **options)
    X, Y = (axis[1:-1, 1:-1].ravel() for axis in np.meshgrid(*result.domain.axes, indexing="ij"))
    rows = np.array([np.ones_like(X), X, Y]) / 16**2
    system = np.block([[five_point(16).toarray(), rows.T], [rows, np.zeros((3, 3))]])
    exact = np.linalg.solve(system, np.append(rows[0], [0.1, 0.04, 0.06]))
    assert_allclose(result.fields["u"][1:-1, 1:-1].ravel(), exact[:-3], atol=1e-6)
    assert_allclose(result.multipliers, [*exact[-3:], 0], rtol=1e-4)
    assert result.multipliers[1] > 0 > result.multipliers[2]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_first_eigenvalue_from_a_start_of_zero(strategy):
    u, squared, *_ = unit_square(40, boundary=0)
    result = solved(integral(squared), Constraint(integral(u**2), equal=1), strategy=strategy)
    eigenvalue = 8 * 40**2 * np.sin(np.pi / 80) ** 2
    assert (result.value, result.multipliers[0]) == pytest.approx((eigenvalue, -eigenvalue), rel=1e-6)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_constraint_settles_what_free_sides_leave_open(strategy):
    u, squared, x, _ = unit_square(64)
    energy = integral(squared / 2 - (pi**2 * cos(pi * x) + 3) * u)  # unbounded without it
    result = solved(energy, Constraint(integral(u), equal=2), strategy=strategy)
    assert_allclose(result.fields["u"][:, 32], 2 + np.cos(np.pi * result.domain.axes[0]), atol=1e-3)
    assert result.multipliers == pytest.approx([3])


@pytest.mark.parametrize("strategy", ["fm", "mf"])
def test_a_hanging_chain_is_a_catenary(strategy):
    u = Field(mlopt.Grid([(-1, 1)], 400), boundary=0, start=-0.1)
    length = sqrt(1 + grad(u)[0] ** 2)
    result = solved(integral(u * length), Constraint(integral(length), equal=2 * np.sinh(1)), strategy=strategy)
    assert_allclose(result.fields["u"], np.cosh(result.domain.axes[0]) - np.cosh(1), atol=1e-4)


def test_a_linear_objective():
    u, squared, *_ = unit_square(32, boundary=0)
    result = solved(integral(u), Constraint(integral(squared), upper=1))
    assert result.value == pytest.approx(-np.sqrt(splu(five_point(32)).solve(np.ones(31**2)).sum()) / 32**2, rel=1e-6)


def test_work_does_not_grow_with_the_grid():
    def work(cells):
        u, squared, *_ = unit_square(cells, boundary=0, upper=0.17)
        return solved(integral(sqrt(1 + squared)), Constraint(integral(u), equal=0.1)).work.smoothing

    assert work(300) <= work(60) < 200


def test_a_volume_that_only_fine_grids_can_hold():
    u, squared, *_ = unit_square(64, boundary=0, upper=1)
    assert solved(integral(squared), Constraint(integral(u), equal=0.95)).violation < 1e-7


@pytest.mark.parametrize("strategy", ["fm", "mf", "af"])
@pytest.mark.parametrize("case", ["bounds", "contradiction", "sign"])
def test_constraints_that_cannot_be_met(case, strategy):
    u, squared, x, _ = unit_square(20, boundary=0, upper=1 if case == "bounds" else None)
    constraints, least = {
        "bounds": ([Constraint(integral(u), lower=2)], 2 - 0.95**2),
        "contradiction": ([Constraint(integral(u), lower=1), Constraint(integral(u), upper=0.5)], 0.25),
        "sign": ([Constraint(integral((u - x * (1 - x)) ** 2), upper=-1)], 1),
    }[case]
    result = mlopt.minimize(integral(squared - u).subject_to(constraints=constraints), strategy=strategy)
    assert not result.converged and "cannot be met" in result.message
    assert result.violation == pytest.approx(least, rel=0.1)


def test_an_unbounded_objective_stays_so():
    u, squared, *_ = unit_square(16)
    result = mlopt.minimize(integral(squared - u).subject_to(constraints=[Constraint(integral(u), lower=1)]))
    assert not result.converged and "unbounded" in result.message


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_constraints_on_control_and_state_against_slsqp(strategy):
    cells, size = 8, 49
    T, q = Field(grid := square(cells), "T", boundary=0), Field(grid, "q", boundary=0, lower=0, upper=22)
    objective = integral((T - 1) ** 2 / 2 + 1e-4 * q**2 / 2).subject_to(state=integral(diffusion(T) - q * test(T)))
    limits = Constraint(integral(q), upper=11), Constraint(integral(T**2), upper=0.3)
    result = solved(objective, *limits, strategy=strategy)
    response, volume = np.linalg.inv(five_point(cells).toarray()) / cells**2, 1 / cells**2
    peer = scipy.optimize.minimize(
        lambda c: 1e4 * volume * (np.sum((response @ c - 1) ** 2) + 1e-4 * c @ c) / 2,
        np.ones(size),
        jac=lambda c: 1e4 * volume * (response @ (response @ c - 1) + 1e-4 * c),
        method="SLSQP",
        bounds=[(0, 22)] * size,
        constraints=[
            {"type": "ineq", "fun": lambda c: 11 - volume * c.sum(), "jac": lambda c: np.full(size, -volume)},
            {
                "type": "ineq",
                "fun": lambda c: 0.3 - volume * np.sum((response @ c) ** 2),
                "jac": lambda c: -2 * volume * response @ response @ c,
            },
        ],
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    control, adjoint = (result.fields[name][1:-1, 1:-1].ravel() for name in ("q", "T_adjoint"))
    assert_allclose(control, peer.x, atol=1e-3)
    assert min(result.multipliers) > 0
    inside = (control > 0) & (control < 22)  # there the Lagrangian is stationary
    assert_allclose((1e-4 * control + result.multipliers[0])[inside], adjoint[inside], rtol=1e-6)


def test_a_temperature_that_the_source_cannot_reach():
    T, q = Field(grid := square(32), "T", boundary=0), Field(grid, "q", upper=1)
    form, hot = integral(diffusion(T) - q * test(T)), Constraint(integral(T), lower=1)
    result = mlopt.minimize(integral(q**2).subject_to(state=form, constraints=[hot]))
    assert not result.converged and "cannot be met" in result.message


@given(generators)
def test_sweeps_with_outer_products_keep_their_books(rng):
    stencil, matrix = random_stencil((5, 6), rng, definite=True)
    vectors, weights = rng.normal(size=(2, 30)), 10 ** rng.uniform(-4, 4, 2)
    operator, dense = LowRankUpdate(stencil, vectors, weights), matrix.toarray() + (vectors.T * weights) @ vectors
    assert_allclose(operator.dense(), dense)
    assert_allclose(matrix_of(lambda unit: operator.column(int(unit.argmax()))[1], 30), dense, atol=1e-10)
    step, first, box = np.zeros(30), rng.normal(size=30), random_box(30, rng)
    gradient = first.copy()
    decrease = operator.sweep(step, gradient, box, backward=bool(rng.integers(2)))
    assert is_within(step, box) and decrease > 0
    assert_allclose(gradient, first + dense @ step, atol=1e-9)
    assert decrease == pytest.approx(-step @ (first + dense @ step / 2))


@pytest.mark.parametrize(("power", "multiplier", "is_convex"), [(1, -50, True), (2, 50, True), (2, -50, False)])
def test_a_lagrangian_is_convex_if_no_curved_constraint_has_a_negative_multiplier(power, multiplier, is_convex):
    u = Field(mlopt.Grid([(0, 1), (0, 1)], 6), boundary=0)
    problem = integral(dot(grad(u), grad(u)) / 2).subject_to(constraints=[Constraint(integral(u**power), equal=0)])
    level = Discretization(problem).finest
    level.penalties.multipliers, point = np.array([multiplier], dtype=float), level.start()
    assert level.is_convex_at(point) == is_convex == (np.linalg.eigvalsh(level.hessian(point).dense())[0] > -1e-12)
