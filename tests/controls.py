"""Problems with a state equation: one for each kind of control, each with a state that is not linear in it."""

from pathlib import Path

from sympy import cos, exp, pi, sin

import mlopt
from mlopt import Field, Variable, dot, grad, integral, test

PLATE = Path(__file__).resolve().parents[1] / "grids" / "plate.msh"


def square(cells):
    return mlopt.Grid([(0, 1), (0, 1)], cells)


def diffusion(T):
    return dot(grad(T), grad(test(T)))


def source(cells=16):
    grid = square(cells)
    x, y = grid.coordinates
    T, q = Field(grid, "T", boundary=0), Field(grid, "q", lower=-10, upper=25)
    objective = integral((T - x * sin(2 * pi * y)) ** 2 / 2 + 1e-4 * q**2 / 2)
    return objective.subject_to(state=integral(diffusion(T) + (T**3 + T**2 - q) * test(T)))


def convected(cells=(24, 20), viscosity=0.05):
    grid = square(cells)
    x, y = grid.coordinates
    T, q = Field(grid, "T", boundary={"left": 0}), Field(grid, "q", lower=-1)
    form = viscosity * diffusion(T) + (dot([1 + T / 4, y - 0.5], grad(T)) - q) * test(T)
    return integral((T - sin(pi * x) * y) ** 2 / 2 + 1e-3 * q**2 / 2).subject_to(state=integral(form))


def flux(cells=16):
    grid = square(cells)
    T, q = Field(grid, "T", boundary={"left": 0}), Field(grid, "q", upper=2)
    form = integral(diffusion(T) + T**3 * test(T)) - integral(q * test(T), over="right")
    objective = integral((T - grid.coordinates[1]) ** 2 / 2) + integral(1e-3 * q**2 / 2, over="right")
    return objective.subject_to(state=form)


def boundary_value(cells=16):
    grid = square(cells)
    x, y = grid.coordinates
    q = Field(grid, "q", lower=-0.5)
    T = Field(grid, "T", boundary={"top": 2 * q + x, "left": 0})
    objective = integral((T - y * sin(5 * x)) ** 2 / 2) + integral(1e-2 * q**2 / 2, over="top")
    return objective.subject_to(state=integral(diffusion(T) + exp(T) * test(T)))


def coefficient(cells=16):
    grid = square(cells)
    x, y = grid.coordinates
    T, m = Field(grid, "T", boundary=0), Field(grid, "m", lower=-1, upper=0.3)
    objective = integral((T - x * sin(pi * x) * sin(pi * y)) ** 2 / 2 + 1e-4 * dot(grad(m), grad(m)) / 2)
    return objective.subject_to(state=integral(exp(m) * diffusion(T) - 10 * test(T)))


def thickness(cells=16):
    """Least compliance: all curvature but the regularization's comes through the equation."""
    grid = square(cells)
    T, k = Field(grid, "T", boundary={"left": 0, "top": 0}), Field(grid, "k", lower=0.2, upper=1.5, start=1)
    return integral(T + 0.1 * k**2 / 2).subject_to(state=integral(k * diffusion(T) - test(T)))


def scalars(cells=16):
    grid = square(cells)
    x, y = grid.coordinates
    k, a, b = Variable(grid, "k", lower=0.1, start=1), Variable(grid, "a", start=1), Variable(grid, "b", upper=5)
    T = Field(grid, "T", boundary=b * x)
    form = k * diffusion(T) + (T**3 - a * cos(3 * y) - 5) * test(T)
    return integral((T - x * y - sin(pi * x) * sin(pi * y)) ** 2).subject_to(state=integral(form))


def on_a_mesh(refine=0):
    mesh = mlopt.read_mesh(PLATE).refined(refine)
    T, h, a = Field(mesh, "T", start=1), Field(mesh, "h", lower=0.1, upper=3, start=1), Variable(mesh, "a", upper=1)
    form = integral(diffusion(T) - a * test(T)) + integral(h * T * test(T), over="rim") - integral(test(T), over="hole")
    return (integral((T - 0.5) ** 2 + 1e-2 * a**2) + integral(1e-3 * h**2, over="rim")).subject_to(state=form)


def system(cells=16):
    grid = square(cells)
    x, y = grid.coordinates
    u, v, q = Field(grid, "u", boundary=1), Field(grid, "v", boundary={"left": 0}), Field(grid, "q", lower=-3)
    form = diffusion(u) + (u * v - q) * test(u) + diffusion(v) + (v - u**2) * test(v)
    return integral((v - x * y) ** 2 + (u - 1) ** 2 + 1e-3 * q**2).subject_to(state=integral(form))


def in_dimension(dimension, cells):
    grid = mlopt.Grid([(0, 1)] * dimension, cells)
    T, q = Field(grid, "T", boundary=0), Field(grid, "q", lower=0, upper=30)
    return integral((T - 1) ** 2 + 1e-4 * q**2).subject_to(state=integral(diffusion(T) + (T**3 - q) * test(T)))


KINDS = {
    **{kind.__name__: kind for kind in (source, convected, flux, boundary_value, coefficient, thickness)},
    **{kind.__name__: kind for kind in (scalars, on_a_mesh, system)},
    "line": lambda cells=50: in_dimension(1, cells),
    "cube": lambda cells=(6, 7, 8): in_dimension(3, cells),
}
