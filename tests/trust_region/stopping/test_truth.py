"""Points that look like solutions and are none."""

import numpy as np
import pytest
import reference
import scipy.sparse.linalg
import sympy
from helpers import unit_square

import mlopt
from mlopt import Field, dot, grad, integral


@pytest.mark.parametrize("strategy", ["fm", "mf"])
@pytest.mark.parametrize("metal", [1e8, 1e16])
def test_a_stiff_region_hides_no_soft_one(metal, strategy):
    def kinds(mesh):
        x, y = mesh.points[mesh.simplices].mean(axis=1).T
        return x < 0.25, (abs(x - 0.625) < 0.125) & (abs(y - 0.5) < 0.25)

    grid = mlopt.Grid([(0, 1)] * 2, 8)
    regions = dict(zip(("bar", "pad"), map(np.flatnonzero, kinds(grid)), strict=True))
    mesh = mlopt.Mesh(grid.points, grid.simplices, regions=regions).refined(3)
    (x, y), (X, Y) = mesh.coordinates, mesh.points.T
    u = Field(mesh, boundary={y < 1e-9: 0, y > 1 - 1e-9: 1, x > 1 - 1e-9: y})
    k = mlopt.by_region(mesh, {"bar": metal, "pad": 1e4}, 1)
    result = mlopt.minimize(integral(k * dot(grad(u), grad(u)) / 2 - 5 * u), strategy=strategy)

    ((U, (UX, UY)),) = reference.symbols(1)
    space = reference.Space(mesh.points, mesh.simplices, np.select(kinds(mesh), [metal, 1e4], 1.0))
    energy, free = reference.Integral(space, reference.K * (UX**2 + UY**2) / 2 - 5 * U, 1), (Y > 0) & (Y < 1) & (X < 1)
    exact = Y.copy()
    exact[free] -= scipy.sparse.linalg.spsolve(energy.hessian(Y)[free][:, free], energy.evaluate(Y)[2][free])
    assert result.converged and np.abs(result.fields["u"] - exact).max() < 1e-5


def test_a_large_power_is_right_in_its_flat_middle_or_not_converged():
    grid = mlopt.Grid([(-1, 1)] * 2, 64)
    x, y = grid.coordinates
    u = Field(grid, boundary=abs(x) ** (4 / 3) - abs(y) ** (4 / 3))
    for power, must_converge in ((10, True), (50, False)):
        result = mlopt.minimize(integral(dot(grad(u), grad(u)) ** (power // 2)))
        assert abs(result.fields["u"][32, 32]) < 1e-4 if result.converged else not must_converge  # by symmetry


@pytest.mark.parametrize("strategy", ["fm", "mf"])
@pytest.mark.parametrize(("share", "buckles"), [(0.6, False), (1.6, True)])
def test_a_column_buckles_above_eulers_load(share, buckles, strategy):
    """Coarse grids lock, so only the finest shows the negative curvature."""
    grid, length = mlopt.Grid([(0, 30), (0, 1)], [240, 8]), 30
    shortening = share * np.pi**2 / (3 * length)
    u = Field(grid, "u", boundary={"left": 0, "right": -shortening}, start=-shortening * grid.coordinates[0] / length)
    v = Field(grid, "v", boundary={"left": 0, "right": 0})
    F = sympy.eye(2) + sympy.Matrix([list(grad(u)), list(grad(v))])
    result = mlopt.minimize(integral(sum(e**2 for e in F) / 2 - 1 - sympy.log(F.det())), strategy=strategy)
    assert result.converged and (np.abs(result.fields["v"]).max() > 0.3) == buckles


@pytest.mark.parametrize("strategy", ["fm", "mf"])
def test_a_start_at_the_ground_state_is_not_called_infeasible(strategy):
    u, square, _, _ = unit_square(boundary=0, start=lambda x, y: 2 * np.sin(np.pi * x) * np.sin(np.pi * y))
    problem = integral(square / 2).subject_to(constraints=[mlopt.Constraint(integral(u**2), equal=1)])
    result = mlopt.minimize(problem, strategy=strategy)
    assert result.converged and result.value == pytest.approx((64 * np.sin(np.pi / 64)) ** 2, rel=1e-7)


@pytest.mark.parametrize("tol", [None, 1e-8])
@pytest.mark.parametrize("strategy", ["fm", "mf", "af"])
def test_a_saddle_that_one_step_from_a_convex_start_reaches(strategy, tol):
    line = mlopt.Grid([(0, 1)], 8)
    u, v = Field(line, "u"), Field(line, "v")
    result = mlopt.minimize(integral((u - 1) ** 2 + (1 - 2 * u) * v**2 + 2 * v**4), strategy=strategy, tol=tol)
    assert result.converged
    assert result.value == pytest.approx(-0.25)
