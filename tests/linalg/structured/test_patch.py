import numpy as np
import pytest
from helpers import level_of
from numpy.testing import assert_allclose

import mlopt
from mlopt import dot, grad, where
from mlopt.api.discretization import Discretization
from mlopt.core.bounds import Bounds
from mlopt.core.reductions import is_within
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.monitor import Monitor


def hessian_with(flaw, cells):
    grid = mlopt.Grid([(0, 1)] * len(cells), cells)
    u, inside = mlopt.Field(grid, boundary=0), sum((axis - 0.5) ** 2 for axis in grid.coordinates) < 0.02
    level = level_of(mlopt.integral(dot(grad(u), grad(u)) + where(inside, 1, 0) * flaw(grad(u))))
    return level.hessian(level.start()), grid


FLAWS = {
    "along an axis": lambda g: 100 * g[0] ** 2,
    "askew": lambda g: 50 * (g[0] - g[1]) ** 2,
    "jump": lambda g: 1e3 * dot(g, g),
}


@pytest.mark.parametrize("cells", [(40, 33), (12, 13, 14)])
@pytest.mark.parametrize("flaw", FLAWS)
def test_the_patch_is_found_and_solved_exactly(flaw, cells, monkeypatch):
    monkeypatch.setattr("mlopt.core.tuning.SMALL_PATCH", 10**5)  # whatever it costs
    hessian, grid = hessian_with(FLAWS[flaw], cells)
    patch, matrix, rng = hessian.patch(), hessian.dense(), np.random.default_rng(0)
    nodes, first = patch._nodes, rng.normal(size=grid.size)
    assert np.linalg.norm(grid.points[nodes] - 0.5, axis=1).max() < 0.15 + 3 / min(cells)
    step, gradient, expected = np.zeros(grid.size), first.copy(), np.zeros(grid.size)
    expected[nodes] = -np.linalg.solve(matrix[np.ix_(nodes, nodes)], first[nodes])
    assert patch.relax(step, gradient, Bounds()) == pytest.approx(-first @ expected / 2)
    assert_allclose(step, expected, atol=1e-6 * np.abs(expected).max())

    bounds = Bounds(np.where(rng.random(grid.size) < 0.2, 0, -np.abs(expected).max() / 3), np.inf)
    step, gradient = np.zeros(grid.size), first.copy()
    decrease = patch.relax(step, gradient, bounds)
    assert is_within(step, bounds) and not step[bounds.lower == 0].any()
    assert_allclose(gradient, first + matrix @ step, atol=1e-9)
    assert 0 < decrease == pytest.approx(-step @ (first + gradient) / 2)


@pytest.mark.parametrize("cells", [(40, 40), (200, 10), (12, 13, 14)])
def test_an_even_stencil_has_none_however_stretched(cells):
    assert hessian_with(lambda g: 0, cells)[0].patch() is None


def test_work_on_a_steep_surface_grows_slowly():
    coarse, fine = (mlopt.minimize(mlopt.problem("mins-bc", cells), tol=1e-8) for cells in (256, 1024))
    assert fine.converged and fine.work.smoothing < 2 * coarse.work.smoothing


@pytest.mark.parametrize("cells", [(30,), (9, 14), (4, 3, 5)])
def test_a_small_level_is_solved_whole(cells):
    hessian, grid = hessian_with(lambda g: 5 * g[0] ** 2, cells)
    free, step = hessian.diagonal > 0, np.zeros(grid.size)
    load = np.random.default_rng(0).normal(size=grid.size) * free
    hessian.direct().relax(step, -load, Bounds())
    assert_allclose(step[free], np.linalg.solve(hessian.dense()[np.ix_(free, free)], load[free]), rtol=1e-6)
    assert hessian_with(lambda g: 0, [30 * count for count in cells[:2]])[0].direct() is None


def test_levels_below_a_jump_have_patches_even_if_they_are_built_first():
    u = mlopt.Field(grid := mlopt.Grid([(0, 1), (0, 1)], 128), boundary=0)
    stiffness = mlopt.where(grid.coordinates[0] < 0.37, 1, 1e4)
    level = Discretization(mlopt.integral(stiffness * mlopt.dot(mlopt.grad(u), mlopt.grad(u)) - u)).finest
    hessian = level.hessian(level.start())
    top = HessianHierarchy(hessian, level.transfer(hessian, True), level.unknowns, Monitor(level.unknowns))
    assert top.coarse().coarse().patch
