"""Domains and energies for the tests of elements."""

from itertools import combinations

import numpy as np
import sympy

import mlopt

WHOLE = {2: "quadrilateral", 3: "hexahedron"}


def box(dimension, cells, whole=False, **keywords):
    return mlopt.Grid([(0, 1)] * dimension, cells, cell_type=WHOLE[dimension] if whole else None, **keywords)


def distorted(dimension, cells):
    """A mesh of the unit box whose inner nodes are moved at random; its sides are named as a box's."""
    grid = box(dimension, cells)
    points, is_inner = grid.points, ((grid.points > 0) & (grid.points < 1)).all(axis=1)
    points[is_inner] += np.random.default_rng(0).uniform(-0.2, 0.2, (is_inner.sum(), dimension)) / cells
    sides = ("left", "right", "bottom", "top", "front", "back")[: 2 * dimension]
    return mlopt.Mesh(points, grid.simplices, {side: grid.part(side) for side in sides})


def bent(dimension, cells=2):
    """The unit box under a quadratic map, which a second-order mesh holds exactly. Its volume is still 1."""

    def mapped(points):
        return points + 0.6 * np.outer(points[:, 0] * (1 - points[:, 0]), np.eye(dimension)[1])

    return second_order(box(dimension, cells), mapped)


def second_order(grid, mapped):
    ends = np.concatenate([grid.simplices[:, pair] for pair in combinations(range(grid.dimension + 1), 2)])
    points = mapped(np.vstack([grid.points, grid.points[ends].mean(axis=1)]))
    sides = ("left", "right", "bottom", "top", "front", "back")[: 2 * grid.dimension]
    edges = np.column_stack([ends, grid.size + np.arange(len(ends))])
    return mlopt.Mesh(points, grid.simplices, {side: grid.part(side) for side in sides}, curved_edges=edges)


def stress(u, mu=1, lame=1.5):
    return 2 * mu * mlopt.sym(mlopt.grad(u)) + lame * mlopt.div(u) * mlopt.eye(len(u))


def elastic(u, mu=1, lame=1.5):
    return mlopt.inner(stress(u, mu, lame), mlopt.grad(u)) / 2


def laplacian(expression, coordinates):
    return sum(sympy.diff(expression, axis, 2) for axis in coordinates)


def square(vector):
    return mlopt.dot(vector, vector)


def solved(objective, **options):
    result = mlopt.minimize(objective, **options)
    assert result.converged, result.message
    return result
