from functools import cache
from math import factorial

import numpy as np
import pytest
import sympy as sp
from helpers import assert_derivatives_match_differences, cell_counts, generators, level_of, unit_square
from hypothesis import given, settings

import mlopt
from mlopt import dot, grad, where
from mlopt.forms.codegen import generate
from mlopt.forms.terms import sort_terms
from mlopt.problems.catalog import CATALOG

# Densities of the value u, the gradient p and the position x, for any dimension.
DENSITIES = {
    "weighted": lambda u, p, x: (2 + sp.cos(x[0])) * (dot(p, p) / 2 + x[-1] * u**3) - sp.exp(u) + x[0] ** 2,
    "coupled": lambda u, p, x: sp.sqrt(1 + (1 + u**2) * dot(p, p) + x[-1] ** 2) + sp.sin(u * x[0]) * p[0],
    "branches": lambda u, p, x: (
        abs(u) ** 3 + sp.Max(p[-1], x[0], u) ** 2 + where((u > 0.2) & ~(x[0] > 0.3), u**2, -u) + dot(p, p) ** 1.7
    ),
}


@cache
def plain_density(name, dimension):
    u, p, x = sp.Symbol("u"), sp.symbols(f"p:{dimension}"), sp.symbols(f"x:{dimension}")
    return sp.lambdify([u, p, x], DENSITIES[name](u, p, x))


def plain_energy(name, grid, point):
    """Each simplex's volume times the mean of the density over its corners."""
    dimension, points, simplices = len(grid.cells), grid.points, grid.simplices
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    slopes = np.linalg.solve(edges, (point[simplices[:, 1:]] - point[simplices[:, :1]])[..., None])[..., 0]
    values = [plain_density(name, dimension)(point[c], slopes.T, points[c].T) for c in simplices.T]
    return np.mean(values, axis=0) @ np.linalg.det(edges) / factorial(dimension)


def free_level(name, cells):
    grid = mlopt.Grid([(0, 1), (-1, 1), (0, 0.5)][: len(cells)], cells)
    u = mlopt.Field(grid, "u")
    return level_of(mlopt.integral(DENSITIES[name](u, grad(u), grid.coordinates)))


@pytest.mark.parametrize("name", DENSITIES)
@settings(max_examples=15)
@given(cells=cell_counts, rng=generators)
def test_value_matches_a_plain_sum_and_derivatives_match_differences(name, cells, rng):
    level = free_level(name, cells)
    point, direction = rng.normal(size=(2, level.unknowns))
    assert level.evaluate(point).value == pytest.approx(plain_energy(name, level.grid, point), rel=1e-12)
    assert_derivatives_match_differences(level, point, direction)


@pytest.mark.parametrize("cells", [(9001,), (70, 131), (19, 23, 17)])
def test_blocks_that_end_inside_a_line(cells):
    level = free_level("weighted", cells)
    point, direction = np.random.default_rng(0).normal(size=(2, level.unknowns))
    assert level.evaluate(point).value == pytest.approx(plain_energy("weighted", level.grid, point), rel=1e-11)
    assert_derivatives_match_differences(level, point, direction)


@pytest.mark.parametrize("name", [entry.name for entry in CATALOG if entry.cells])
@settings(max_examples=3)
@given(rng=generators)
def test_built_in_derivatives_match_differences(name, rng):
    level = level_of(mlopt.problem(name, 7))
    point, direction = 0.02 * rng.normal(size=(2, level.start().size))
    assert_derivatives_match_differences(level, point, direction)


@pytest.mark.parametrize("power", [1.5, 3, 3.3])
def test_powers_of_the_gradient_are_finite_on_a_flat_field(power):
    u, slope_squared, *_ = unit_square(4)
    level = level_of(mlopt.integral(slope_squared ** (power / 2) + u**2))
    point = np.ones(25)
    assert level.evaluate(point).gradient.sum() == pytest.approx(2)
    assert np.all(level.hessian(point).diagonal > 0)


@pytest.mark.parametrize(("name", "change"), [("dpjb", {"ecc": 0.7}), ("dept", {"c": 1}), ("dodc", {"lam": 0.02})])
def test_parameters_and_sizes_share_their_kernels(name, change):
    def sources(objective):
        return [generate(terms, False).text for terms in sort_terms(objective.densities[None], objective.fields)]

    assert sources(mlopt.problem(name, 8)) == sources(mlopt.problem(name, 13, **change))


@settings(max_examples=10)
@given(cell_counts.filter(lambda cells: min(cells) > 1), generators)
def test_a_density_with_a_laplacian_is_a_sum_over_the_inner_nodes(cells, rng):
    grid = mlopt.Grid([(0, 1), (-1, 1), (0, 0.5)][: len(cells)], cells)
    u, x = mlopt.Field(grid, "u", boundary=1), grid.coordinates[0]
    level = level_of(mlopt.integral((mlopt.laplace(u) + x * grad(u)[0] - u**2) ** 2 + u))
    nodal, inner = rng.normal(size=grid.shape), (slice(1, -1),) * len(cells)
    laplacian = sum(
        (np.roll(nodal, 1, a) - 2 * nodal + np.roll(nodal, -1, a)) / h**2 for a, h in enumerate(grid.spacing)
    )
    residual = laplacian + grid.positions()[0] * np.gradient(nodal, grid.spacing[0], axis=0) - nodal**2
    assert level.evaluate(nodal.ravel()).value == pytest.approx(
        (residual**2 + nodal)[inner].sum() * np.prod(grid.spacing)
    )
    assert_derivatives_match_differences(level, nodal.ravel(), rng.normal(size=grid.size))


@pytest.mark.parametrize(
    ("density", "is_convex"),
    [
        (lambda u, v: sp.sqrt(dot(grad(u), grad(u))) + v**2, True),  # singular at every point
        (lambda u, v: (grad(u)[0] + grad(v)[1]) ** 2 + (u - v) ** 4, True),
        (lambda u, v: dot(grad(u), grad(u)) - 1e-6 * u**2 + v**2, False),
        (lambda u, v: 1e20 * dot(grad(u), grad(u)) - 1e-20 * grad(v)[0] ** 2, False),
        (lambda u, v: grad(u)[0] ** 2 + grad(v)[0] ** 2 + 2.001 * grad(u)[0] * grad(v)[0], False),
    ],
)
def test_convexity_at_every_quadrature_point(density, is_convex):
    grid = mlopt.Grid([(0, 1)] * 2, 20)
    level = level_of(mlopt.integral(density(mlopt.Field(grid, "u"), mlopt.Field(grid, "v"))))
    point = np.tile(np.repeat(np.exp(grid.axes[0]), 21), 2) + 1e-12 * np.random.default_rng(0).random(882)
    assert level.is_convex_at(point) == is_convex
