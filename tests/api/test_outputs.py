"""What a result can tell, and an earlier result as the start."""

from pathlib import Path

import numpy as np
import pytest
import sympy
from solids import bent, box, distorted, elastic, solved, square, stress

import mlopt
from mlopt import Field, InputError, grad, integral

PROBLEMS = Path(__file__).parents[2] / "problems"


def test_cooks_membrane():
    result = solved(mlopt.problem(PROBLEMS / "cook.toml"))
    assert result.outputs["rise"] == pytest.approx(7.77, rel=0.01)
    assert result.outputs["support"] == pytest.approx([0, -100], abs=1e-8 * 100)


def test_hertzs_cylinder():
    result = solved(mlopt.problem(PROBLEMS / "hertz.toml"))
    modulus = 1000 / (1 - 0.3**2)
    for step in result.steps:
        assert step["outputs"]["force"][0] == 0
        assert step["outputs"]["peak"] == pytest.approx(
            np.sqrt(-2 * step["outputs"]["force"][1] * modulus / np.pi), rel=0.02
        )
    force, nodes = -2 * result.outputs["force"][1], result.supports["pressure"]
    half_width, x = np.sqrt(4 * force / (np.pi * modulus)), result.domain.points[nodes, 0]
    inner = x < 0.9 * half_width
    hertz = 2 * force / (np.pi * half_width) * np.sqrt(1 - (x[inner] / half_width) ** 2)
    assert inner.sum() > 10
    assert result.fields["pressure"][nodes[inner], 1] == pytest.approx(hertz, rel=0.02)


def test_hertzs_sphere_in_axial_symmetry():
    mesh = mlopt.read_mesh(PROBLEMS.parent / "grids" / "cylinder.msh").refined(1)
    r, z = mesh.coordinates
    u = Field(mesh, components=2, degree=2, boundary={"axis": [0, "free"], "cut": ["free", -0.004]}, lower=["free", -z])
    strain = sympy.diag(mlopt.sym(grad(u)), u[0] / r)
    sigma = 2 * strain + 1.5 * mlopt.tr(strain) * mlopt.eye(3)
    result = solved(integral(sympy.pi * r * mlopt.inner(sigma, strain)))
    force, modulus = -result.reaction("cut")[1], 2.6 / 0.91
    assert -result.evaluate(sigma[1, 1], at=(0, 0)) == pytest.approx(
        (6 * force * modulus**2) ** (1 / 3) / np.pi, rel=0.02
    )


def beside_an_axis(side=1, size=1, axis=0):
    """As a CAD kernel leaves it: each coordinate is off by some roundings."""
    exact = distorted(2, 4)
    points = exact.points + np.random.default_rng(0).uniform(-3e-14, 3e-14, exact.points.shape)
    parts = {"axis": exact.part("left"), "rim": exact.part("right")}
    return mlopt.Mesh(points * [side * size, size] + [axis, 0], exact.simplices, parts).refined()


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("side", "size", "axis"), [(1, 1, 0), (-1, 1e-6, 0), (1, 1e6, 0), (1, 1, 0.3)])
def test_the_hoop_strain_on_an_axis_that_the_mesh_misses_by_rounding(degree, side, size, axis):
    mesh = beside_an_axis(side, size, axis)
    r = side * (mesh.coordinates[0] - axis)
    u = Field(mesh, degree=degree, boundary={"axis": 0, "rim": size / 10})
    result = solved(integral((square(grad(u)) + (u / r) ** 2) * r, quadrature=3))  # least for a uniform strain
    assert result.evaluate(u / r) == pytest.approx(0.1, rel=1e-4)
    assert result.evaluate(u / r, at=[(axis, z * size) for z in np.linspace(0, 1, 11)]) == pytest.approx(0.1, rel=1e-4)


def test_a_small_divisor_is_not_taken_for_zero():
    u = Field(box(2, 4), boundary={"left": 0, "right": 1})
    result = solved(integral(square(grad(u))))
    for text, value in (("1/(x + 1e-9)", 1e9), ("1/(u + 1e-15)", 1e15)):
        assert result.evaluate(text)[0] == pytest.approx(value)


@pytest.mark.parametrize("axis", [0, 0.3])
def test_a_flux_function_on_such_a_mesh(axis):
    mesh = beside_an_axis(axis=axis).refined(2)
    r = mesh.coordinates[0] - axis
    flux = Field(mesh, boundary={"axis": 0, "rim": 1})
    result = solved(integral(square(grad(flux)) / r))  # least for r², a uniform magnetic field
    assert result.value == pytest.approx(2, rel=0.01)


def test_a_flux_function_on_a_box_that_misses_the_axis_by_rounding():
    grid = mlopt.Grid([(0.3, 1.3), (0, 1)], 32)
    r = grid.coordinates[0] - 3 * 0.1  # below zero on the left side
    flux = Field(grid, boundary={"left": 0, "right": 1})
    assert solved(integral(square(grad(flux)) / r)).value == pytest.approx(2, rel=0.01)


def test_a_point_in_a_stretched_cell_whose_centre_is_far_away():
    grid = mlopt.Grid([(0, 1), (0, 1e-3)], (1, 4000))
    u = Field(mlopt.Mesh(grid.points, grid.simplices), lower=0)
    x, y = grid.coordinates
    result = solved(integral((u - x - 1e3 * y) ** 2))
    points = np.random.default_rng(0).uniform(0, (1, 1e-3), (20, 2))
    assert result.evaluate(u, at=points) == pytest.approx(points @ [1, 1e3], abs=1e-6)


@pytest.mark.parametrize("nodes", [[0, 1e-13, 1e-10, 1e-7, 1e-4, 0.1, 1], [-1, 1e-13, 1], [1e-9, 1]])
def test_nodes_that_are_meant_to_lie_near_an_axis_stay_there(nodes):
    grid = mlopt.Grid([(0, len(nodes) - 1), (0, 1e-3)], (len(nodes) - 1, 1))
    points = np.column_stack([np.take(nodes, grid.points[:, 0].astype(int)), grid.points[:, 1]])
    assert np.array_equal(mlopt.Mesh(points, grid.simplices).points, points)


def test_the_lugs_reactions_balance_its_load():
    result = solved(mlopt.problem(PROBLEMS / "lug.toml"))
    assert result.outputs["eye_area"] == pytest.approx(2 * np.pi * 9 * 10, rel=1e-3)
    load = result.outputs["eye_area"] * np.array([0, 5, 20])
    assert result.outputs["support"] == pytest.approx(-load, abs=1e-8 * load.max())
    assert result.fields["von_mises"] == pytest.approx(result.evaluate("sqrt(1.5*inner(deviator, deviator))"))


@pytest.mark.parametrize("degree", [1, 2])
def test_a_membrane_rests_on_an_obstacle_with_its_load(degree):
    u = Field(box(2, 32 // degree), degree=degree, boundary=0, lower=-0.02)
    result = solved(integral(square(grad(u)) / 2 + 3 * u))
    assert result.bound_multiplier()[(16 // degree,) * 2] == pytest.approx(3, rel=1e-5)
    held = result.integrate(mlopt.data(result.domain, result.bound_multiplier()))
    assert held + result.reaction("all") == pytest.approx(3, rel=1e-2 if degree == 2 else 1e-8)


@pytest.mark.parametrize("domain", [box(3, 3), box(2, 5, True), distorted(3, 3), bent(2, 3)], ids=repr)
def test_values_and_gradients_anywhere(domain):
    x, y = domain.coordinates[:2]
    u, exact = Field(domain, degree=2), 1 + 2 * y + (0 if domain.is_curved else x * y)
    result = solved(integral((u - exact) ** 2))
    points = np.random.default_rng(0).uniform(0.2, 0.95, (4, 5, domain.dimension))
    points[0, 0] = domain.points[-1]
    assert np.abs(result.evaluate([u - exact, grad(u)[1] - exact.diff(y)], at=points)).max() < 1e-5
    assert result.evaluate("u*x", at=points) == pytest.approx(result.evaluate(u, at=points) * points[..., 0])
    with pytest.raises(InputError, match="lies outside"):
        result.evaluate(u, at=[1.3] * domain.dimension)


def test_questions_without_an_answer_name_the_cause():
    u = Field(box(2, 4), boundary={"left": 0})
    result = solved(integral(square(grad(u)) + u))
    for ask, message in [
        (lambda: result.evaluate(Field(box(2, 4), "v")), "v, which is not one of this result's fields"),
        (lambda: result.reaction("right"), "no boundary value on right"),
        (result.bound_multiplier, "no forces of bounds"),
        (lambda: result.evaluate("normal"), "only on the boundary's facets"),
        (lambda: result.evaluate(mlopt.laplace(u)), "laplace"),
        (lambda: result.with_fields(u=u), "has a field u already"),
        (lambda: mlopt.minimize(integral(Field(box(2, 4), "v") ** 2), start=result), "none of this problem's fields"),
    ]:
        with pytest.raises(InputError, match=message):
            ask()


def wells(cells, tilt, degree):
    u = Field(box(2, cells), degree=degree)
    return integral(square(grad(u)) + (u**2 - 1) ** 2 + tilt * u)


@pytest.mark.parametrize(("cells", "degree"), [(8, 1), (13, 2), (8, 0)])
def test_a_start_keeps_its_branch_on_any_grid(cells, degree):
    earlier = solved(integral((Field(box(2, cells), degree=degree) - 1) ** 2))
    assert solved(wells(8, 0.1, 1)).fields["u"].max() < 0 < solved(wells(8, 0.1, 1), start=earlier).fields["u"].min()


def test_a_start_at_the_answer_costs_little():
    u = Field(distorted(2, 8).refined(), components=2, degree=2, boundary={"left": 0})
    first = solved(energy := integral(elastic(u) + u[1]))
    again = solved(energy, start=first)
    assert again.work.smoothing < first.work.smoothing / 3
    assert first.with_fields(stress=stress(u)).fields["stress"].shape == (first.domain.size, 2, 2)


def test_a_reaction_has_the_components_that_other_parts_fix_on_it():
    u = Field(box(2, 6), components=2, boundary={"all": ["free", 0], "left": [0, "free"]})
    result = solved(integral(square(grad(u[0])) / 2 + square(grad(u[1])) / 2 - 2 * u[0] - 3 * u[1]))
    assert result.reaction("all") == pytest.approx([-2, -3])
    assert result.reaction("left") == pytest.approx([-2, result.reaction("right")[1]])
    assert result.reaction("right")[1] < -0.75
