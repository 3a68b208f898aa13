from pathlib import Path

import numpy as np
import pytest
import skfem
import sympy as sp
from helpers import assert_derivatives_match_differences, cell_counts, generators, level_of
from hypothesis import given, settings
from numpy.testing import assert_allclose
from skfem.models.elasticity import linear_elasticity

import mlopt
from mlopt import dot, grad, integral

PLATE = mlopt.read_mesh(Path(__file__).parents[2] / "grids" / "plate.msh")


def coupled(domain):
    x = domain.coordinates[0]
    u, v = mlopt.Field(domain, "u", boundary={x <= 0: 1}), mlopt.Field(domain, "v")
    inside = (2 + x) * dot(grad(u), grad(v)) + sp.sqrt(1 + v**2 + x * dot(grad(u), grad(u))) + x * sp.exp(u - v)
    return integral(inside) + 2 * integral(x * u * v**2, over="all") - integral(sp.sin(v), over=x >= 1)


@settings(max_examples=15)
@given(cell_counts.filter(lambda cells: len(cells) > 1), generators)
def test_a_box_and_its_simplices_as_a_mesh_assemble_alike(cells, rng):
    grid = mlopt.Grid([(0, 1), (-1, 1), (0, 0.5)][: len(cells)], cells)
    on_grid, on_mesh = level_of(coupled(grid)), level_of(coupled(mlopt.Mesh(grid.points, grid.simplices)))
    point, direction = rng.normal(size=(2, 2 * grid.size))
    assert on_mesh.evaluate(point).value == pytest.approx(on_grid.evaluate(point).value, abs=1e-10)
    assert_allclose(on_mesh.evaluate(point).gradient, on_grid.evaluate(point).gradient, atol=1e-11)
    assert_allclose(on_mesh.hessian(point).dense(), on_grid.hessian(point).dense(), atol=1e-11)
    assert_derivatives_match_differences(on_mesh, point, direction)


def l2_error(result, exact):
    error = result.fields["u"].ravel() - exact(*result.domain.points.T)
    return np.sqrt(result.domain.nodal_volumes().ravel() @ error**2)


def test_second_order_convergence_to_scherks_surface():
    def error(cells):
        grid = mlopt.Grid([(-1.2, 1.2), (-1, 1)], cells)
        x, y = grid.coordinates
        u = mlopt.Field(grid, boundary=sp.log(sp.cos(y) / sp.cos(x)))
        result = mlopt.minimize(integral(sp.sqrt(1 + dot(grad(u), grad(u)))))
        return l2_error(result, lambda x, y: np.log(np.cos(y) / np.cos(x)))

    assert_allclose(-np.diff(np.log2([error(64), error(128), error(256)])), 2, atol=0.02)


def test_second_order_convergence_to_the_logarithm_on_a_refined_mesh():
    def error(times):
        x, y = PLATE.coordinates
        u = mlopt.Field(PLATE.refined(times), boundary=sp.log((x - 0.5) ** 2 + (y - 0.5) ** 2) / 2)
        return l2_error(
            mlopt.minimize(integral(dot(grad(u), grad(u)))), lambda x, y: np.log(np.hypot(x - 0.5, y - 0.5))
        )

    assert_allclose(-np.diff(np.log2([error(2), error(3), error(4)])), 2, atol=0.05)


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("strategy", ["fm", "mf", "mr"])
@pytest.mark.parametrize(
    "domain", [mlopt.Grid([(0, 2), (0, 1)], (31, 18)), PLATE, PLATE.refined(1)], ids=["box", "algebraic", "refined"]
)
def test_elasticity_matches_scikit_fem(domain, strategy, preset):
    x, y = domain.coordinates
    u = mlopt.Field(domain, "u", boundary={x <= 0: 0})
    v = mlopt.Field(domain, "v", boundary={x <= 0: 0, y <= 0: -x / 10})
    (ux, uy), (vx, vy) = grad(u), grad(v)
    result = mlopt.minimize(
        integral(ux**2 + vy**2 + (uy + vx) ** 2 / 2 + 3 * (ux + vy) ** 2 / 2), strategy=strategy, preset=preset
    )

    xs, ys = domain.points.T
    basis = skfem.Basis(
        skfem.MeshTri(domain.points.T.copy(), domain.simplices.T.copy()), skfem.ElementVector(skfem.ElementTriP1())
    )
    fixed = np.concatenate([basis.nodal_dofs[0, xs <= 0], basis.nodal_dofs[1, (xs <= 0) | (ys <= 0)]])
    values = basis.zeros()
    values[basis.nodal_dofs[1]] = -xs / 10
    expected = skfem.solve(*skfem.condense(linear_elasticity(3, 1).assemble(basis), x=values, D=fixed))
    assert result.converged
    assert_allclose([field.ravel() for field in result.fields.values()], expected[basis.nodal_dofs], atol=2e-7)


def test_a_source_by_region_is_integrated_exactly():
    grid = mlopt.Grid([(0, 1), (0, 1)], 4)
    left = np.flatnonzero(grid.points[grid.simplices, 0].mean(axis=1) < 0.25)
    mesh = mlopt.Mesh(grid.points, grid.simplices, regions={"left": left}).refined(2)
    u = mlopt.Field(mesh)
    level = level_of(integral(mlopt.by_region(mesh, {"left": 8}, otherwise=0) * u))
    assert level.evaluate(mesh.points[:, 0].copy()).value == pytest.approx(8 * 0.25**2 / 2)


def test_work_on_a_mesh_with_an_obstacle_hardly_grows():
    def work(times):
        u = mlopt.Field(PLATE.refined(times), boundary=0, lower=-0.06 + 0.02 * (PLATE.coordinates[0] - 1.3) ** 2)
        return mlopt.minimize(integral(dot(grad(u), grad(u)) / 2 + 2 * u), tol=1e-8).work.smoothing

    assert work(6) <= 1.5 * work(4)  # a million nodes against 60,000


def test_a_mesh_without_inner_nodes_can_be_refined_into_one_with():
    mesh = mlopt.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]]).refined(5)
    u = mlopt.Field(mesh, boundary=mesh.coordinates[0])
    assert_allclose(mlopt.minimize(integral(dot(grad(u), grad(u)))).fields["u"], mesh.points[:, 0], atol=1e-7)
