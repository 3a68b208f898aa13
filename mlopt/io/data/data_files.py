"""Measured data from arrays, tables, meshes and earlier results."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import numpy as np
import sympy
from numpy.typing import ArrayLike

from mlopt.core.errors import InputError, blaming, warn_of_input
from mlopt.forms import measured
from mlopt.forms.components import MOST_COMPONENTS
from mlopt.forms.tensors import Tensor
from mlopt.grids.domain import Domain
from mlopt.grids.grid import Grid
from mlopt.io import limits, text_files
from mlopt.io.data import images, time_series
from mlopt.io.data.csv_tables import parse_table
from mlopt.io.data.numpy_files import chosen, chosen_name, from_numpy
from mlopt.io.data.spreadsheets import parse_workbook
from mlopt.io.data.tables import Table
from mlopt.io.meshes.reader import read_with_fields
from mlopt.io.result_files import result_file, search_file
from mlopt.results.solution import Solution

_TABLES, _WORKBOOKS = (".csv", ".tsv", ".txt", ".dat", ".xyz"), (".xlsx", ".xlsm")


def data(
    domain: Domain,
    source: ArrayLike | str | PathLike[str] | Solution,
    *,
    points: ArrayLike | None = None,
    field: str | None = None,
    by_cell: bool = False,
    times: ArrayLike | bool = False,
) -> sympy.Expr:
    """Measured values as a function on `domain`, for use in a density, a bound, a boundary value or a start.

    Parameters
    ----------
    domain : Grid or Mesh
    source : array_like, Result or path
        Nodal values, or values at `points`; an earlier result; or a table (.csv, .tsv, .txt, .dat, .xyz, .xlsx), an
        array (.npy, .npz), a grey image, a result (.h5) or a mesh.
    points : array_like of shape (n, dimension), optional
    field : str, optional
        Which of several columns, arrays or fields holds the values.
    by_cell : bool
        Whether an array, an image or a mesh file holds one value for each cell. On a box the array's cells may be any
        that fill it, as pixels do.
    times : array_like or bool
        The times along an array's first axis; or true for a table whose column `t` or `time`, if it has one, holds
        them. Without other axes or coordinates, the values hold everywhere. A result brings its own times.

    Returns
    -------
    sympy.Expr
        A symbol that is interpolated linearly to the nodes of each level, or is constant on each cell. A vector
        field gives a column of them. In time, data are interpolated linearly too.

    Examples
    --------
    >>> line = mlopt.Grid([(0, 1)], 4)
    >>> measured = mlopt.data(line, [0.0, 2.0], points=[[0.0], [1.0]])
    >>> mlopt.minimize(mlopt.integral((mlopt.Field(line) - measured) ** 2)).fields["u"].round(6) + 0
    array([0. , 0.5, 1. , 1.5, 2. ])
    """
    if not isinstance(domain, Domain):
        raise InputError(f"data needs a Grid or a Mesh as its first argument, not {type(domain).__name__}")
    is_array = not isinstance(source, Solution | str | PathLike)
    if (field if is_array else points) is not None:
        raise InputError("points go with an array of values, and field with a file or a result")
    if (times is True) if is_array else not isinstance(times, bool):
        raise InputError("times is a list of them for an array, and true for a table")
    if isinstance(source, Solution):
        if source.local is not source:
            raise InputError("a result on several ranks cannot serve as data; save it, and give the file's name")
        return _from_result(source.problem, domain, source, field, by_cell)
    if isinstance(source, str | PathLike):
        return _from_file(domain, Path(source), field, by_cell, bool(times))
    if times is not False:
        if by_cell:
            raise InputError("data by cell cannot vary in time")
        return time_series.from_arrays(domain, times, source, points)
    if by_cell:
        if points is not None:
            raise InputError("values by cell have no points")
        return measured.from_cell_array("array", domain, source)
    if points is None:
        return measured.from_nodal_array("array", domain, source)
    return measured.from_points("points", domain, points, source)


def read_table(path: Path, field: str | None) -> Table:
    content = text_files.read_bytes(path, limits.TABLE_BYTES)
    return (
        parse_workbook(content, field) if path.suffix.lower() in _WORKBOOKS else parse_table(text_files.decode(content))
    )


def _from_result(name: str, domain: Domain, result: Solution, field: str | None, by_cell: bool) -> sympy.Expr:
    field = field or chosen_name(result.fields, field)
    if (series := time_series.from_result(name, domain, result, field)) is not None:
        return series
    field = chosen_name(result.fields, field)
    space, nodal = result.space(field), result.nodal(field)
    if by_cell and space.degree:
        raise InputError(f"{field} has its values at nodes, not by cell")
    symbol = measured.from_domain if space.degree else measured.from_cells
    entries = [symbol(name, domain, space.support, column) for column in nodal.reshape(len(nodal), -1).T]
    return Tensor(nodal.shape[1], len(entries) // nodal.shape[1], entries) if nodal.ndim > 1 else entries[0]


def _from_file(domain: Domain, path: Path, field: str | None, by_cell: bool, has_time: bool) -> sympy.Expr:
    ending = path.suffix.lower()

    def remark(message: str) -> None:
        warn_of_input(f"{path}: {message}")

    with blaming(path):
        if ending in (*_TABLES, *_WORKBOOKS):
            if by_cell:
                raise InputError("a table has values at points; give those by cell as .npy, an image or a mesh's data")
            table = read_table(path, field)
            if has_time and (series := time_series.from_table(path.name, domain, table, field, remark)) is not None:
                return series
            return measured.from_points(path.name, domain, *table.points_and_values(domain.dimension, field, remark))
        if ending in (".npy", ".npz"):
            return from_numpy(domain, path, field, remark, by_cell)
        if ending in images.ENDINGS:
            if field is not None:
                raise InputError("an image holds one value a pixel; leave field out")
            axes, greys = images.parse_image(text_files.read_bytes(path), domain, remark)
            if by_cell:
                pixels = Grid(domain.box, greys.shape, cell_type="quadrilateral")
                return measured.from_cells(path.name, domain, pixels, greys[np.ix_(*map(np.argsort, axes))])
            return measured.from_lattice(path.name, domain, axes, greys)
        if ending in (".xls", ".xlsb", ".ods"):
            raise InputError(f"{ending} spreadsheets are not supported; save it as .xlsx or CSV")
    if ending in (".h5", ".hdf5"):
        with result_file.opened(path) as file:
            if file.attrs.get("kind") == search_file.KIND:
                raise InputError(
                    f"{path}: this is the result of a black-box search; export its state as .vtu and read that"
                )
            result = result_file.read(file)
        with blaming(path):
            return _from_result(path.name, domain, result, field, by_cell)
    source, fields = read_with_fields(path, by_cell)
    with blaming(path):
        if by_cell and not fields:
            raise InputError("it holds no values on cells that can be read; save the mesh as .vtu")
        values = chosen(fields, field)
        columns = values.reshape(len(values), -1).T
        if len(columns) > MOST_COMPONENTS:
            raise InputError("the field has too many components; save the one you need as a field of its own")
        if len(columns) == 3 and domain.dimension == 2 and not columns[2].any():  # as files pad a vector in the plane
            columns = columns[:2]
        symbol = measured.from_cells if by_cell else measured.from_domain
        entries = [symbol(path.name, domain, source, column) for column in columns]
    return Tensor(entries) if len(entries) > 1 else entries[0]
