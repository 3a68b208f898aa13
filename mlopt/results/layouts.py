"""The solid of a layout in three dimensions."""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.grids.level_sets import closed_surface
from mlopt.results.solution import Solution
from mlopt.spaces.space import space_on


def densities(solution: Solution) -> list[str]:
    """The names of the fields with a filter."""
    return [name for name, stated in solution.statement.get("fields", {}).items() if "filter" in stated]


def density_range(solution: Solution, name: str) -> tuple[float, float]:
    """The values of void and of solid: the outermost bounds of the design variables."""
    design = f"{name}_design"
    return solution.lower[design].min(), solution.upper[design].max()


def solid_surface(solution: Solution, name: str) -> tuple[Array, np.ndarray]:
    """Where the density's mean around each vertex is nearer to its upper bound than to its lower one."""
    domain, (void, solid) = solution.domain, density_range(solution, name)
    vertices, level = space_on(domain, 1).cell_nodes, (void + solid) / 2
    nodal = np.bincount(vertices.ravel(), solution.fields[name].ravel().repeat(vertices.shape[1])) / np.bincount(
        vertices.ravel()
    )
    if not (nodal > level).any():
        raise InputError(f"{name} nowhere exceeds {level:g}, so there is no solid")
    return closed_surface(domain.points, domain.simplices, nodal, level)
