"""Objectives that are no integral of a density: the user's own functions of a field's nodal values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import scipy.sparse

from mlopt.assembly.conditions import DirichletConditions, Starts
from mlopt.callbacks.functions import Functions, Level, as_matrix
from mlopt.callbacks.level import CallbackLevel
from mlopt.core.errors import InputError
from mlopt.forms.field import Field
from mlopt.grids.grid import Grid
from mlopt.linalg.structured.interpolation import CUBIC, LINEAR, interpolation


@dataclass(frozen=True)
class Functional:
    """An objective that is no integral, as `mlopt.functional` returns it.

    Examples
    --------
    >>> isinstance(mlopt.problem("aca-bc", cells=8), mlopt.Functional)
    True
    """

    fields: tuple[Field]
    on_grid: Callable[[Grid], Level]
    name: str = "functional"
    parameters: Mapping[str, float] = field(default_factory=dict)

    @property
    def domain(self) -> Grid:
        return self.fields[0]._domain


def functional(field: Field, on_grid: Callable[[Grid], Level]) -> Functional:
    """An objective for `minimize` from functions of a field on a box, whose Hessian may be dense.

    Parameters
    ----------
    field : Field
        It gives the boundary values, the bounds and the start.
    on_grid : callable
        Called with the field's grid and with coarser ones. It returns a `Level` whose functions take the flattened
        nodal array, boundary included.

    Examples
    --------
    >>> def on_grid(grid):
    ...     target = grid.axes[0]
    ...     return mlopt.Level(lambda u: np.sum((u - target) ** 2), jac=lambda u: 2 * (u - target))
    >>> u = mlopt.Field(mlopt.Grid([(0, 1)], 4), upper=0.5)
    >>> mlopt.minimize(mlopt.functional(u, on_grid)).fields["u"].round(4) + 0
    array([0.  , 0.25, 0.5 , 0.5 , 0.5 ])
    """
    if not (isinstance(field, Field) and isinstance(field._domain, Grid) and callable(on_grid)):
        raise InputError("functional needs a Field on a Grid, and a function from a Grid to an mlopt.Level")
    if field._degree != 1 or field._components or field._domain.periodic:
        raise InputError("functional needs a scalar field of degree 1, on a box without periodic sides")
    return Functional((field,), on_grid)


def level_of(objective: Functional, prolongation: str | None, starts: Starts | None = None) -> CallbackLevel:
    if prolongation == "spline":
        raise InputError("the spline prolongation is for integrals on a box; a functional takes linear or cubic")
    grids = [objective.domain]
    while coarser := grids[0].coarser():
        grids.insert(0, coarser)
    pairs = list(pairwise(grids))
    return CallbackLevel(
        [_functions(objective, grid) for grid in grids],
        [_interpolation(*pair, CUBIC if prolongation == "cubic" else LINEAR) for pair in pairs],
        DirichletConditions(objective.fields, objective.domain, starts).start(),
        [_interpolation(*pair, CUBIC) for pair in pairs],
    )


def _functions(objective: Functional, grid: Grid) -> Functions:
    conditions, given = DirichletConditions(objective.fields, grid), objective.on_grid(grid)
    if not isinstance(given, Level) or given.bounds is not None:
        raise InputError(
            "the function given to functional must return an mlopt.Level, and leave the bounds to the field"
        )
    lower, upper = (conditions.make_feasible(np.full(grid.size, end)) for end in (-np.inf, np.inf))  # equal where fixed
    return Functions(replace(given, bounds=SimpleNamespace(lb=lower, ub=upper)), grid.size)


def _interpolation(coarse: Grid, fine: Grid, degree: int) -> scipy.sparse.csr_array:
    axes = [(np.linspace(0, 1, m), np.linspace(0, 1, n)) for m, n in zip(coarse.shape, fine.shape, strict=True)]
    matrix = as_matrix(reduce(scipy.sparse.kron, (interpolation(*pair, degree).matrix() for pair in axes)), "")
    matrix.eliminate_zeros()
    return matrix
