"""A separable objective, on which the criticality measures disagree."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse

from mlopt import Field, Functional, Grid, Level, functional


def aca_bc(cells: int | Sequence[int] = 1024) -> Functional:
    """An academic sum of cubics, whose minimum is its lower bound."""
    grid = Grid([(0, 1)], cells)
    return functional(Field(grid, "u", lower=partial(_floor, grid.cells[0]), start=1), _cubics)


def _floor(cells: int, x: np.ndarray) -> np.ndarray:
    return np.sin(1 + x * cells) - 10


def _cubics(grid: Grid) -> Level:
    slopes = 1 + np.random.default_rng(0).uniform(0, 100, grid.shape)
    return Level(
        lambda u: (u**3 + slopes * u).sum() / 10,
        jac=lambda u: (3 * u**2 + slopes) / 10,
        hess=lambda u: scipy.sparse.diags(0.6 * u),
    )
