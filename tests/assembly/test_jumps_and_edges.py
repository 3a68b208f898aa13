"""Coefficients that jump on cell faces, and densities whose domain ends at a bound."""

import numpy as np
import pytest
import sympy as sp
from helpers import level_of
from numpy.testing import assert_allclose

import mlopt
from mlopt import Field, dot, grad, integral, where


def domain_of(kind, dimension, cells=20):
    grid = mlopt.Grid([(0, 1)] * dimension, [cells, 3, 2][:dimension])
    return (
        grid
        if kind == "box"
        else mlopt.Mesh(grid.points.astype(np.float32), grid.simplices).refined(int(kind == "refined"))
    )


LAYERS = {
    "where": lambda x: where((x > 0.5) & (x < 0.55), 0.04, 50),
    "closed": lambda x: where((x >= 0.5) & (x <= 0.55), 0.04, 50),
    "heaviside": lambda x: 50 - 49.96 * (sp.Heaviside(x - 0.5) - sp.Heaviside(x - 0.55)),
    "floor": lambda x: where(sp.Eq(sp.floor(20 * x), 10), 0.04, 50),
}
DOMAINS = [("box", 1), ("box", 2), ("box", 3), ("mesh", 2), ("mesh", 3), ("refined", 2)]


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize(("kind", "dimension"), DOMAINS)
def test_layers_in_series_are_exact(kind, dimension, layer):
    domain = domain_of(kind, dimension, 20)
    x = domain.coordinates[0]
    T = Field(domain, boundary={x < 1e-6: 0, x > 1 - 1e-6: 1})
    result = mlopt.minimize(integral(LAYERS[layer](x) * dot(grad(T), grad(T)) / 2))
    assert result.converged and result.value == pytest.approx(0.5 / (0.95 / 50 + 0.05 / 0.04), rel=1e-6)


def test_a_jump_inside_a_term_and_in_a_weak_form():
    grid = domain_of("box", 2)
    x, T = grid.coordinates[0], Field(grid, "T", boundary={"left": 0, "right": 1})
    square = dot(grad(T), grad(T))
    assert mlopt.minimize(integral(where(x < 0.5, square, 9 * square))).value == pytest.approx(1.8, rel=1e-9)
    state = integral(where(x < 0.5, 1, 9) * dot(grad(T), grad(mlopt.test(T))))
    result = mlopt.minimize(integral(mlopt.Variable(grid, "unused") ** 2).subject_to(state=state))
    assert_allclose(result.fields["T"][10], 0.9, rtol=1e-9)


def test_smooth_factors_and_terms_without_derivatives_stay_at_the_corners():
    grid = mlopt.Grid([(0, 1)], 4)
    x, u = grid.coordinates[0], Field(grid, start=grid.coordinates[0])

    def value(density):
        level = level_of(integral(density))
        return level.evaluate(level.start()).value

    assert value(where(x < 0.5, x**2, 0) * grad(u)[0]) == pytest.approx(3 / 64)
    assert value(where(x < 0.5, 1, 0) * u) == pytest.approx(1 / 16)
    assert value(sp.Mod(x, 0.5) * grad(u)[0]) == pytest.approx(0.25)
    assert value(where(x > 0, u / x, 1) * grad(u)[0]) == pytest.approx(1)  # a guard is tested at the corner itself


@pytest.mark.parametrize(
    ("term", "top"),
    [
        (lambda u: (1 - u / 10) ** 1.5, 10),
        (lambda u: ((5 - u) / 3) ** 2.5, 5),
        (lambda u: (0.7 - 0.1 * u) ** 1.7, 6.999999999999999),
        (lambda u: (1 - (u / 49) ** 2) ** 1.5, 49),
    ],
)
def test_a_density_that_ends_at_a_bound_is_finite_there(term, top):
    assert np.isfinite(term(np.float64(top)))
    u = Field(mlopt.Grid([(0, 1)] * 2, 16), boundary=top, upper=top)
    result = mlopt.minimize(integral(dot(grad(u), grad(u)) / 2 + term(u) - 400 * u))
    assert result.converged and result.value == pytest.approx(-400 * top)


def test_diff_of_a_field_is_its_derivative():
    grid = mlopt.Grid([(0, 1)] * 2, 4)
    (x, y), u = grid.coordinates, Field(grid)
    ux, uy = grad(u)
    assert (u.diff(x), sp.diff(x * u**2, x), u.diff(sp.Symbol("y"))) == (ux, u**2 + 2 * x * u * ux, uy)
    assert sp.Matrix([u, y * u]).jacobian([x, y]) == sp.Matrix([[ux, uy], [y * ux, u + y * uy]])
    assert (u**2).diff(u) == 2 * u and (ux * u).diff(ux) == u
    for second in (lambda: u.diff(x, 2), lambda: ux.diff(y), lambda: mlopt.laplace(u).diff(x)):
        with pytest.raises(mlopt.InputError, match="first derivatives only"):
            second()
