"""What general assembly adds: periodic sides, points, data by cell, normals, mixed degrees and the axis."""

import numpy as np
import pytest
import sympy
from solids import bent, box, distorted, elastic, solved, square
from sympy import cos, pi, sin

import mlopt
from mlopt import Field, InputError, div, dot, grad, integral, where


@pytest.mark.parametrize(("cells", "whole", "degree"), [(64, False, 1), (37, True, 1), (21, False, 2), (16, True, 2)])
def test_periodic_sides(cells, whole, degree):
    grid = box(2, cells, whole, periodic=["x"])
    (x, y), u = grid.coordinates, Field(grid, degree=degree, boundary=0)
    exact = sin(2 * pi * x + 1) * sin(pi * y)
    result = solved(integral(square(grad(u)) / 2 - 5 * pi**2 * exact * u))
    assert np.array_equal(result.fields["u"][0], result.fields["u"][-1])
    assert result.integrate((u - exact) ** 2, quadrature=6) ** 0.5 < 2e-3
    assert result.work.smoothing < 70


def test_values_and_bounds_on_either_periodic_side_hold_on_both():
    grid = box(1, 4, periodic=["x"])
    (x,) = grid.coordinates
    u, v = Field(grid, boundary={"right": x}), Field(grid, "v", lower=x)
    result = solved(integral(square(grad(u)) + v**2))
    assert result.fields["u"] == pytest.approx(np.ones(5))
    assert result.fields["v"] == pytest.approx([1, 0.25, 0.5, 0.75, 1])


def test_loads_on_fixed_nodes_move_nothing():
    grid = mlopt.Grid([(0, 4), (0, 1)], (12, 3), cell_type="quadrilateral")
    u = Field(grid, components=2, degree=2, boundary={"left": 0, "top": ["free", 0]})
    result = solved(integral(elastic(u)) + integral(dot(u, mlopt.normal(grid)), "top") + integral(u[1], at=(4, 1)))
    assert not result.fields["u"].any()
    assert result.reaction("top") == pytest.approx([0, 5])


def test_a_laminate_in_a_periodic_cell_conducts_by_the_harmonic_mean():
    grid = box(2, 16, True, periodic=["x", "y"])
    u, conductivity = Field(grid), mlopt.data(grid, [[1.0], [4.0]], by_cell=True)
    assert solved(integral(conductivity * square(grad(u) + sympy.Matrix([1, 0])))).value == pytest.approx(1.6)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_point_load_between_nodes(degree):
    u = Field(box(1, 10), degree=degree, boundary=0)
    result = solved(integral(square(grad(u)) / 2) - integral(u, at=0.33))
    assert result.evaluate(u, at=[0.2, 0.7]) == pytest.approx([0.2 * 0.67, 0.33 * 0.3])
    assert [result.reaction(side) for side in ("left", "right")] == pytest.approx([-0.67, -0.33])


@pytest.mark.parametrize("domain", [bent(2), bent(3).refined(), box(3, 3, True)], ids=repr)
def test_the_divergence_theorem(domain):
    coordinates = sympy.Matrix(domain.coordinates)
    u = Field(domain, components=domain.dimension, degree=2)
    result = solved(integral(square(u - coordinates * coordinates[1])))
    assert result.integrate(1) == pytest.approx(1, rel=1e-12)
    assert result.integrate(dot(u, mlopt.normal(domain)), "all") == pytest.approx(result.integrate(div(u)), rel=1e-9)


def test_nitsches_method_needs_gradients_on_the_boundary():
    mesh = distorted(2, 4)
    (x, y), u = mesh.coordinates, Field(mesh, degree=2)
    gap = u - (x**2 - y**2)
    result = solved(
        integral(square(grad(u)) / 2) + integral(200 * gap**2 - dot(grad(u), mlopt.normal(mesh)) * gap, "all")
    )
    assert np.abs(result.evaluate(gap)).max() < 1e-7


def test_the_gradient_of_data():
    grid = box(2, 8)
    heights = np.random.default_rng(0).random(grid.shape)
    data = mlopt.data(grid, heights)
    u = Field(grid, boundary={"left": data})
    assert solved(integral(square(grad(u) - grad(data)))).fields["u"] == pytest.approx(heights, abs=1e-6)


def test_data_by_cell_carry_over_to_refinements():
    mesh, values = distorted(2, 3), np.arange(18.0)
    q = Field(fine := mesh.refined(2), "q", degree=0, upper=mlopt.data(fine, values, by_cell=True))
    assert solved(integral((q - 7) ** 2)).fields["q"] == pytest.approx(np.minimum(values, 7).repeat(16))


@pytest.mark.parametrize("domain", [box(2, 12), box(2, 12, True), distorted(2, 12)], ids=repr)
def test_fields_of_three_degrees_in_one_energy(domain):
    x, y = domain.coordinates
    u, v, w = Field(domain, degree=2, boundary=x**2), Field(domain, "v"), Field(domain, "w", degree=0)
    result = solved(integral(square(grad(u)) / 2 + 2 * u + (v - grad(u)[0]) ** 2 + (w - grad(v)[0]) ** 2 + 0 * y))
    assert np.abs(result.evaluate([u - x**2, v - 2 * x, w - 2])).max() < 1e-5
    assert result.fields["w"].shape == domain.cell_shape


@pytest.mark.parametrize("degree", [1, 2])
def test_a_spinning_disc_needs_no_guard_on_its_axis(degree):
    grid = box(1, 200 if degree == 1 else 20)
    (r,), u = grid.coordinates, Field(grid, degree=degree, boundary={"left": 0})
    radial, hoop = grad(u)[0], u / r
    result = solved(integral(((radial**2 + hoop**2 + 0.6 * radial * hoop) / (2 * 0.91) - r * u) * r))
    assert result.evaluate(u, at=1) == pytest.approx(0.7 / 4, rel=1e-4)
    assert result.evaluate((radial + 0.3 * hoop) / 0.91)[0] == pytest.approx(3.3 / 8, rel=2e-3)


def test_a_guarded_singularity_keeps_the_vertex_rule():
    grid = box(1, 8)
    (r,), u = grid.coordinates, Field(grid, boundary={"left": 0})
    assert solved(integral(r * square(grad(u)) + where(r > 0, u**2 / r, 0) - u)).quadrature is None


@pytest.mark.parametrize("kind", ["box", "mesh"])
def test_a_vector_gives_what_its_components_did(kind):
    domain = box(2, 12) if kind == "box" else distorted(2, 6).refined()
    x, y = domain.coordinates
    vector = Field(domain, components=2, boundary={"left": [0, 0], "top": ["free", -0.1]}, lower=["free", -0.02 - y])
    apart = sympy.Matrix(
        [
            Field(domain, "a", boundary={"left": 0}),
            Field(domain, "b", boundary={"left": 0, "top": -0.1}, lower=-0.02 - y),
        ]
    )
    first, second = (
        solved(integral(where(x < 0.5, 1, 9) * elastic(u) + cos(x) * u[0] ** 4 + u[1]) + integral(y * u[0], "right"))
        for u in (vector, apart)
    )
    assert first.value == pytest.approx(second.value, rel=1e-11)
    assert first.fields["u"][..., 1] == pytest.approx(second.fields["b"], abs=1e-7)


def test_a_net_load_within_quadrature_error_is_removed_and_a_larger_one_refused():
    grid = box(2, 6, True)
    (x, _), u = grid.coordinates, Field(grid, degree=2)
    with pytest.warns(mlopt.InputWarning, match="within quadrature error"):
        result = solved(integral(square(grad(u)) / 2 - (sympy.exp(3 * x) - (np.exp(3) - 1) / 3) * u))
    assert np.ptp(result.fields["u"]) == pytest.approx((np.exp(3) - 1) * (1 / 6 - 1 / 9) + 1 / 3, rel=1e-5)
    with pytest.warns(mlopt.InputWarning, match="more than quadrature explains"):
        assert not mlopt.minimize(integral(square(grad(u)) - u)).converged


@pytest.mark.parametrize(
    "options",
    [
        {"strategy": "mr"},
        {"strategy": "af"},
        {"cycle": "w"},
        {"preset": "paper", "tol": 1e-7},
        {"recursion": "euclidean"},
    ],
    ids=str,
)
def test_variants_agree(options):
    u = Field(box(2, 8, True), components=2, degree=2, boundary={"left": 0})
    energy = integral(elastic(u) + u[1])
    assert solved(energy, **options).value == pytest.approx(solved(energy).value, rel=1e-8)


def test_a_constraint_on_an_integral_of_a_quadratic_vector():
    u = Field(distorted(2, 8), components=2, degree=2, boundary={"left": [0, "free"], "bottom": ["free", 0]})
    result = solved(integral(elastic(u)).subject_to(constraints=[mlopt.Constraint(integral(div(u)), equal=0.1)]))
    assert (result.value, *result.multipliers) == pytest.approx((2.5 * 0.1**2 / 2, -0.25), rel=1e-6)
    assert result.reaction("left") == pytest.approx([0, 0], abs=1e-6)


def test_bounds_hold_at_the_middles_of_edges():
    grid = box(1, 4)
    u = Field(grid, degree=2, boundary=0, lower=0.5 - 200 * (grid.coordinates[0] - 0.375) ** 2)
    assert solved(integral(square(grad(u)))).quadratic["u"][3] == 0.5


def test_derivatives_of_a_neo_hookean_solid_with_a_follower_term():
    mesh = bent(2)
    u, p = Field(mesh, components=2, degree=2, boundary={"left": 0}), Field(mesh, "p", degree=0)
    stretch = mlopt.eye(2) + grad(u) / 50
    energy = integral(
        mlopt.inner(stretch, stretch) - sympy.log(mlopt.det(stretch)) * (1 + p**2) + mlopt.tr(mlopt.inv(stretch))
    )
    energy += integral(square(stretch * mlopt.normal(mesh)) * u[0], "top") + integral(u[1] ** 3 * p, at=(0.4, 0.5))
    assert mlopt.check_gradient(energy).passed


def unit(**keywords):
    return Field(box(2, 4), **keywords)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: unit(degree=3), "must be 0, 1 or 2"),
        (lambda: unit(degree=0, boundary=0), "degree 0, and so no nodes on the boundary"),
        (lambda: grad(unit(degree=0)), "degree 0, and so no gradient"),
        (lambda: unit(components=2, boundary=[0, 0, 0]), "each of 2 components, but has 3"),
        (lambda: unit(components=0), "components must be"),
        (lambda: div(unit(components=3)), "an entry for each of 2 axes"),
        (lambda: mlopt.tr(unit(components=2)), "needs a square matrix"),
        (lambda: integral(unit(components=2)), "scalar expression"),
        (lambda: integral(unit() * mlopt.normal(box(2, 4))[0]), "only in an integral over a part"),
        (lambda: integral(unit(), at=(0, 1, 2)), "needs 2 finite coordinates"),
        (lambda: integral(u := unit(), quadrature=2) + integral(u, quadrature=4), "one quadrature"),
        (lambda: mlopt.minimize(integral(unit() ** 2, at=(0.5, 1.01))), r"\(0.5, 1.01\) lies outside"),
        (lambda: mlopt.minimize(integral(mlopt.laplace(unit(degree=2, boundary=0)) ** 2)), "laplace .* degree 0 or 2"),
        (lambda: mlopt.minimize(integral(unit(degree=2) ** 2), prolongation="cubic"), "cubic prolongation"),
        (lambda: mlopt.minimize(integral(unit(degree=2) ** 2), recursion="mgopt"), "first-order coarse model"),
        (lambda: mlopt.functional(unit(degree=2), print), "scalar field of degree 1"),
        (
            lambda: Field(box(2, 4, periodic=["y"]), boundary={"top": 0, "bottom": 1}),
            "periodic sides bottom and top are one",
        ),
        (lambda: mlopt.Grid([(0, 1)] * 2, 4, cell_type="hexahedron"), "cell type in 2-D"),
        (lambda: mlopt.Grid([(0, 1)] * 2, 4, periodic=["z"]), "axis"),
        (lambda: mlopt.data(distorted(2, 2), np.ones(9), by_cell=True), r"has the shape \(8,\)"),
        (lambda: unit(lower=mlopt.data(box(2, 4), np.ones((4, 4)), by_cell=True)), "cannot hold data by cell"),
        (lambda: mlopt.minimize(integral(Field(box(3, 2000), components=3, degree=2)[0] ** 2)), "GB of memory"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("degree", [1, 2])
def test_more_sorensen_shifts_a_hessian_of_blocks(degree):
    u = Field(box(2, 8, True), degree=degree, start=0.1)
    result = mlopt.minimize(integral(square(grad(u)) + (u**2 - 4) ** 2), recursion="more-sorensen", strategy="mf")
    assert result.converged
    assert np.abs(result.fields["u"]) == pytest.approx(2, rel=1e-6)
