"""Observations from a table or from arrays."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, blaming
from mlopt.forms.observations import Observations, time_column
from mlopt.forms.parts import checked_points
from mlopt.grids.domain import Domain
from mlopt.io.data.columns import axis_columns, without_unit
from mlopt.io.data.data_files import read_table
from mlopt.io.data.tables import Table

Columns = dict[str, Callable[[], Array]]


def observations(domain: Domain, source: ArrayLike | str | PathLike[str], /, **columns: ArrayLike) -> Observations:
    """Points with readings. An integral `at` them is the sum of its values there.

    Parameters
    ----------
    domain : Grid or Mesh
    source : path or array_like of shape (n, dimension)
        A table whose header names the coordinates and the other columns; or the points.
    **columns : array_like of shape (n,)
        More columns. In a problem with a time, one named `t` or `time` says when each reading was taken.

    Returns
    -------
    Observations
        Indexed by a column's name, it gives a symbol for that column.

    Examples
    --------
    >>> T = mlopt.Field(line := mlopt.Grid([(0, 1)], 8), "T")
    >>> sensors = mlopt.observations(line, [0.2, 0.7], reading=[1.0, 3.0])
    >>> misfit = mlopt.integral((T - sensors["reading"]) ** 2, at=sensors)
    """
    if not isinstance(domain, Domain):
        raise InputError(f"observations need a Grid or a Mesh as the first argument, not {type(domain).__name__}")
    if isinstance(source, str | PathLike):
        name, (points, known) = Path(source).name, _from_table(Path(source), domain.dimension)
    else:
        name, points, known = "an array", checked_points(source, domain.dimension).reshape(-1, domain.dimension), {}
    if not len(points):
        raise InputError("observations need at least one point")
    known |= {key: _checked(key, values, len(points)).copy for key, values in columns.items()}
    times = None
    if column := time_column(known):
        with suppress(InputError):  # it holds text, which matters only if the problem has a time
            times = tuple(known[column]().tolist())
    return Observations(tuple(points.ravel().tolist()), domain.dimension, name, known, times)


def _from_table(path: Path, dimension: int) -> tuple[Array, Columns]:
    with blaming(path):
        table = read_table(path, None)
        axes = axis_columns(table.header)
        if table.has_spare_words or not all(axis in axes for axis in range(dimension)):
            has = f"the columns {', '.join(table.header)}" if table.header else "no header"
            raise InputError(f"the header must name {', '.join('xyz'[:dimension])} and each column, but it has {has}")
        coordinates = [axes[axis] for axis in range(dimension)]
        points = table.numbers(coordinates)
        names = [re.sub(r"\W+", "_", without_unit(name).strip()) for name in table.header]
        if twice := [name for name in names if name and names.count(name) > 1]:
            raise InputError(f"two columns are named {twice[0]}")
    others = (column for column, name in enumerate(names) if name and column not in coordinates)
    return points, {names[column]: partial(_column, path, table, column) for column in others}


def _column(path: Path, table: Table, column: int) -> Array:
    with blaming(path):
        return table.numbers([column])[:, 0]


def _checked(name: str, values: ArrayLike, count: int) -> Array:
    try:
        return np.array(values, dtype=float).reshape(count)
    except (TypeError, ValueError):
        raise InputError(f"{name} needs one number for each of the {count} points") from None
