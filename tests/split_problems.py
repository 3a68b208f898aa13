"""Problems of each kind that several ranks can solve, in any size."""

from functools import partial
from pathlib import Path

import sympy

import mlopt
from mlopt import Constraint, Field, Grid, div, dot, grad, inner, integral, sym

EXAMPLES = Path(__file__).parents[1] / "problems"


def obstacle(cells):
    grid = Grid([(0, 1)] * len(cells), cells)
    x, y = grid.coordinates[:2]
    u = Field(grid, boundary={"left": y * (1 - y), "top": 0}, lower=0.4 - 8 * ((x - 0.55) ** 2 + (y - 0.4) ** 2))
    return integral(sympy.sqrt(1 + dot(grad(u), grad(u)))) + integral(u**2, over="right")


def cantilever(cells, degree=1, whole=True, floor=None):
    dimension = len(cells)
    kind = ("quadrilateral", "hexahedron")[dimension - 2] if whole else None
    grid = Grid([(0, 2), (0, 1), (0, 1)][:dimension], cells, cell_type=kind)
    lower = floor and ["free"] * (dimension - 1) + [floor - grid.coordinates[-1]]
    u = Field(grid, components=dimension, degree=degree, boundary={"left": 0}, lower=lower)
    strain = sym(grad(u))
    return integral(inner(strain, strain) + 0.75 * div(u) ** 2) + integral(0.02 * u[dimension - 1], over="right")


def volume(cells):
    grid = Grid([(0, 1)] * len(cells), cells)
    u = Field(grid, boundary=0, upper=0.2 + 0.2 * grid.coordinates[0])
    constraints = [Constraint(integral(u), equal=0.12), Constraint(integral(u**2), upper=1)]
    return integral(sympy.sqrt(1 + dot(grad(u), grad(u)))).subject_to(constraints=constraints)


def sparse_response(cells):
    """With a kink, a point load, and a start that is a saddle point."""
    grid = Grid([(0, 1), (0, 1)], cells)
    (x, y), u, v = grid.coordinates, Field(grid, boundary=0), Field(grid, "v", boundary={"left": 0})
    well = 0.01 * dot(grad(v), grad(v)) + (v**2 - 1) ** 2 / 4
    return integral(dot(grad(u), grad(u)) / 2 - 20 * sympy.sin(6 * x) * y * u + 4 * abs(u) + well) - integral(
        u, at=(0.5, 0.5)
    )


def wires(cells):
    """Slopes along edges of the surface, some of which lie in the cuts."""
    grid = Grid([(0, 1)] * 3, cells, cell_type="hexahedron")
    (x, y, z), u = grid.coordinates, Field(grid, boundary={"left": 0})
    lines = (abs(x - 0.5) < 1e-9) & (z > 0.999) | (abs(y - 0.5) < 1e-9) & (z < 0.001)
    return integral(dot(grad(u), grad(u)) / 2 - y * u) + integral(dot(grad(u), grad(u)) - u, over=lines)


def example(name, cells=None):
    return mlopt.problem(EXAMPLES / f"{name}.toml", cells)


ENERGIES = {
    "film": partial(obstacle, (61, 48)),
    "solid": partial(obstacle, (17, 16, 13)),
    "pillar": partial(mlopt.problem, "mins-bc", 65),
    "triangles": partial(cantilever, (41, 23), whole=False),
    "contact": partial(cantilever, (25, 12), degree=2, floor=-0.05),
    "hexahedra": partial(cantilever, (17, 8, 9)),
    "volume": partial(volume, (50, 43)),
    "kink": partial(sparse_response, (40, 40)),
    "wires": partial(wires, (10, 10, 8)),
    "twist": partial(example, "cube", 8),
}
LAYOUTS = {"beam": partial(example, "mbb", (45, 15)), "bracket": partial(example, "cantilever", (17, 8, 8))}
