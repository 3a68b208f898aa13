"""Quadratic energies with bounds."""

from collections.abc import Sequence

from sympy import Min, cos, oo, pi, sin, sqrt

from mlopt import Field, Grid, InputError, Integral, dot, grad, integral, where


def dept(cells: int | Sequence[int] = 256, *, c: float = 5.0) -> Integral:
    """Elastic-plastic torsion of a square bar, twisted by c a unit length."""
    grid = Grid([(0, 1), (0, 1)], cells)
    x, y = grid.coordinates
    distance = Min(x, 1 - x, y, 1 - y, evaluate=False)
    u = Field(grid, "u", boundary=0, lower=-distance, upper=distance, start=1)
    return integral(dot(grad(u), grad(u)) / 2 - c * u)


def dpjb(cells: int | Sequence[int] = 256, *, ecc: float = 0.1, b: float = 10.0) -> Integral:
    """Oil pressure in a journal bearing of eccentricity ecc and length 2b."""
    if not abs(ecc) < 1:
        raise InputError(f"ecc must lie between -1 and 1, or the shaft would touch the bearing; got {ecc:g}")
    if not b > 0:
        raise InputError(f"b is half the bearing's length and must be positive; got {b:g}")
    grid = Grid([(0, 2 * pi), (0, 2 * b)], cells)
    x, _ = grid.coordinates
    u = Field(grid, "u", boundary=0, lower=0, start=1)
    return integral((1 + ecc * cos(x)) ** 3 * dot(grad(u), grad(u)) / 2 - ecc * sin(x) * u)


def membr(cells: int | Sequence[int] = 256) -> Integral:
    """A membrane held on one side, whose far edge sinks onto an obstacle."""
    grid = Grid([(0, 1), (0, 1)], cells)
    x, y = grid.coordinates
    obstacle = where(x >= 1, sqrt(1 - (y - 0.5) ** 2) - 1.3, -oo)
    u = Field(grid, "u", boundary={"left": 0}, lower=obstacle, start=1)
    return integral(dot(grad(u), grad(u)) / 2 + u)
