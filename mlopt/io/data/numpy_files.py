"""Data in .npy and .npz files."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any
from zipfile import BadZipFile

import numpy as np
import sympy

from mlopt.core.errors import InputError, match_name
from mlopt.forms import measured
from mlopt.grids.domain import Domain
from mlopt.io import text_files
from mlopt.io.data.columns import axis_columns
from mlopt.runtime.launcher import is_rank


def from_numpy(
    domain: Domain, path: Path, field: str | None, remark: Callable[[str], None], by_cell: bool = False
) -> sympy.Expr:
    text_files.check_exists(path)
    try:
        with path.open("rb") as file:
            is_mapped = is_rank() and path.suffix.lower() == ".npy"
            loaded = np.load(path if is_mapped else file, "r" if is_mapped else None, allow_pickle=False)
            arrays = {path.stem: loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (OSError, ValueError, EOFError, BadZipFile, zlib.error, TokenError) as error:
        raise InputError(f"this is not a whole NumPy file of numbers: {error}") from error
    if by_cell:
        return measured.from_cell_array(path.name, domain, chosen(arrays, field))
    if "points" in arrays and len(arrays) > 1:
        points = arrays.pop("points")
        return measured.from_points(path.name, domain, points, chosen(arrays, field))
    names = [name for name in arrays if name != field] if len(arrays) > 1 else []
    if columns := axis_columns(names):
        if missing := ["xyz"[axis] for axis in range(domain.dimension) if axis not in columns]:
            raise InputError(f"it has no array for the axis {missing[0]}; there are: {', '.join(arrays)}")
        axes = [arrays.pop(names[columns[axis]]) for axis in range(domain.dimension)]
        return _along_axes(path.name, domain, axes, chosen(arrays, field), remark)
    values = chosen(arrays, field)
    if unused := [name for name, own in arrays.items() if np.ndim(own) == 1 < values.ndim and len(own) in values.shape]:
        remark(f"the array is taken to span the domain; if {', '.join(unused)} are its axes, name them x, y and z")
    if values.ndim == 2 and values.shape[1] == domain.dimension + 1 and values.shape != domain.shape:
        if domain.is_structured and domain.dimension == 2 and len(values) > 3:
            raise InputError(
                "three columns could be points with values or a narrow grid; save points and values in a .npz"
            )
        if domain.dimension != 2 or not domain.is_structured:
            return measured.from_points(path.name, domain, values[:, :-1], values[:, -1])
    return measured.from_nodal_array(path.name, domain, values)


def _along_axes(
    name: str, domain: Domain, axes: list[np.ndarray], values: np.ndarray, remark: Callable[[str], None]
) -> sympy.Expr:
    """Each axis is a vector, or has the position of every value, as from `np.meshgrid`."""
    shapes = [axis.shape for axis in axes]
    if all(axis.ndim == values.ndim for axis in axes):
        if all(own in (1, count) for shape in shapes for own, count in zip(shape, values.shape, strict=True)):
            points = np.column_stack([np.broadcast_to(axis, values.shape).ravel() for axis in axes])
            return measured.from_points(name, domain, points, values.ravel())
    elif all(axis.ndim == 1 for axis in axes) and values.ndim == len(axes):
        counts = tuple(map(len, axes))
        layouts = [own for own in (values, values.swapaxes(0, 1), values.T) if own.shape == counts]
        if layouts:
            if not all(np.array_equal(own, layouts[0]) for own in layouts):
                order = ", ".join(f"i{axis}" for axis in domain.coordinates)
                remark(
                    f"the array's shape does not tell its axes apart, so it was read as [{order}]; to leave no doubt, "
                    "save the axes as np.meshgrid returns them"
                )
            return measured.from_lattice(name, domain, axes, layouts[0])
    raise InputError(f"values of the shape {values.shape} do not fit axes of the shapes {', '.join(map(str, shapes))}")


def chosen(fields: Mapping[str, Any], field: str | None) -> np.ndarray:
    return np.asanyarray(fields[chosen_name(fields, field)])


def chosen_name(fields: Mapping[str, Any], field: str | None) -> str:
    if not fields:
        raise InputError("it holds no values at nodes; for values on cells, add by_cell = true")
    if field is None and len(fields) > 1:
        raise InputError(f"choose one with field = ...; there are: {', '.join(fields)}")
    return next(iter(fields)) if field is None else match_name("field", field, fields)
