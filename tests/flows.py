"""Flows on Taylor–Hood elements."""

from sympy import Matrix, cos, pi, sin, sqrt

import mlopt
from mlopt import Field, div, dot, grad, inner, integral, test


def flow(domain, boundary, viscosity=1, drag=0, force=None, inertia=0):
    """The velocity, the pressure and the weak form."""
    v, p = Field(domain, "v", components=domain.dimension, degree=2, boundary=boundary), Field(domain, "p")
    form = viscosity * inner(grad(v), grad(test(v))) - p * div(test(v)) - div(v) * test(p)
    form += dot(inertia * grad(v) * v + drag * v, test(v)) - (0 if force is None else dot(force, test(v)))
    return v, p, integral(form)


def cavity(domain, **physics):
    x, others = domain.coordinates[0], [0] * (domain.dimension - 1)
    return flow(domain, {"all": 0, "top": [4 * x * (1 - x), *others]}, **physics)


def channel(domain, **physics):
    y = domain.coordinates[1]
    return flow(domain, {"left": [4 * y * (1 - y), 0], "bottom": 0, "top": 0}, **physics)


def stirred(cells, interpolated=False, **physics):
    grid = mlopt.Grid([(0, 1), (0, 1)], cells)
    (x, y), c = grid.coordinates, Field(grid, "c", components=2)
    v, _, form = cavity(grid, force=c, **physics)
    wanted = sqrt(x**2 + y**2) * Matrix([cos(2 * pi * y), -sin(2 * pi * x)])
    if interpolated:
        wanted = Field(grid, "d", components=2, degree=2, lower=list(wanted), upper=list(wanted))
    misfit = v - wanted
    return integral(dot(misfit, misfit) / 2 + 1e-5 * dot(c, c) / 2).subject_to(state=form)
