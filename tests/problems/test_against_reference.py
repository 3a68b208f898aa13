"""The built-in energies, stated again for the reference on scikit-fem."""

import numpy as np
import pytest
import reference
import scipy.optimize
from reference import X, Y
from sympy import Piecewise, cos, exp, sin, sqrt

import mlopt

((U, (UX, UY)),) = reference.symbols(1)
SQUARE = UX**2 + UY**2
LOW, HIGH = 0.008, 0.032  # the squared slopes between which dodc mixes its materials
DENSITIES = {
    "p2d": SQUARE / 2 - 2 * (X - X**2 + Y - Y**2) * U,
    "dept": SQUARE / 2 - 5 * U,
    "dpjb": (1 + 0.1 * cos(X)) ** 3 * SQUARE / 2 - 0.1 * sin(X) * U,
    "dssc": SQUARE / 2 - 5 * exp(U),
    "dodc": U
    + Piecewise((SQUARE, SQUARE <= LOW), (2 * sqrt(LOW * SQUARE) - LOW, SQUARE < HIGH), (SQUARE / 2 + LOW, True)),
    "membr": SQUARE / 2 + U,
    **dict.fromkeys(("mins-sb", "mins-ob", "mins-bc", "mins-dmsa"), sqrt(1 + SQUARE)),
}


def enneper(x, y):
    """The height over (x, y), from the parameter w with x − iy = w − w̄³/3."""
    w = scipy.optimize.fixed_point(lambda w: x - 1j * y + w.conj() ** 3 / 3, x - 1j * y, xtol=1e-15, method="iteration")
    return (w**2).real


def bounds(name, x, y):
    is_fixed = x == 0 if name == "membr" else (x == 0) | (y == 0) | (x == x.max()) | (y == y.max())
    lower, upper, given = np.full((3, x.size), [[-np.inf], [np.inf], [0.0]])
    if name == "dept":
        lower = -(upper := np.min([x, y, 1 - x, 1 - y], axis=0))
    elif name == "dpjb":
        lower[:] = 0
    elif name == "membr":
        lower[x == 1] = np.sqrt(1 - (y[x == 1] - 0.5) ** 2) - 1.3
    elif name == "mins-ob":
        given = np.sin(4 * np.pi * x) + 0.1 * np.sin(120 * np.pi * x)
    elif name == "mins-dmsa":
        given[is_fixed] = enneper(x[is_fixed] - 0.5, y[is_fixed] - 0.5)
    elif name.startswith("mins"):
        given = x - x**2
        lower[(name == "mins-bc") & (np.maximum(abs(x - 0.5), abs(y - 0.5)) <= 1 / 18)] = np.sqrt(2)
    return np.where(is_fixed, given, lower), np.where(is_fixed, given, upper)


@pytest.mark.parametrize("cells", [61, 128])
@pytest.mark.parametrize("name", DENSITIES)
def test_an_independent_discretization_agrees(name, cells):
    result = mlopt.minimize(mlopt.problem(name, cells), tol=1e-8)
    assert result.converged and result.criticality <= 1e-8

    width, height = (2 * np.pi, 20) if name == "dpjb" else (1, 1)
    x, y = (
        axis.ravel()
        for axis in np.meshgrid(*(np.linspace(0, end, cells + 1) for end in (width, height)), indexing="ij")
    )
    first = np.arange(x.size).reshape(cells + 1, -1)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([np.add(first, corners) for corners in ([0, cells + 1, 1], [cells + 2, 1, cells + 1])])
    u, (lower, upper) = result.fields["u"].ravel(), bounds(name, x, y)
    value, _, gradient = reference.Integral(reference.Space(np.c_[x, y], triangles), DENSITIES[name], 1).evaluate(u)
    assert np.abs(u - u.clip(lower, upper)).max() < 1e-13
    assert value == pytest.approx(result.value, rel=1e-13)
    room = np.where(gradient > 0, u - lower, upper - u).clip(0, 1)
    assert np.abs(gradient) @ room == pytest.approx(result.criticality, abs=1e-11)
