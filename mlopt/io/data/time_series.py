"""Measured data that depend on time: from arrays, from tables with a column t, and from results with a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, match_name
from mlopt.forms import measured
from mlopt.forms.given import Measured
from mlopt.forms.observations import time_column
from mlopt.forms.tensors import Tensor
from mlopt.forms.time import MeasuredSeries, Signal, Time
from mlopt.grids.domain import Domain
from mlopt.io.data.columns import axis_columns, without_unit
from mlopt.io.data.tables import Table
from mlopt.results.snapshots import snapshot
from mlopt.results.solution import Solution
from mlopt.spaces.space import Space, space_on
from mlopt.spaces.transfers import carried

KEPT_BYTES = 64e6  # of the frames on the level that asked last


def from_arrays(domain: Domain, times: ArrayLike, values: ArrayLike, points: ArrayLike | None) -> sympy.Expr:
    times, values = measured.finite(times), measured.finite(values)
    if times.ndim != 1 or values.shape[:1] != times.shape:
        raise InputError(
            f"the values' first axis must run over the times, but the shapes are {values.shape} and {times.shape}"
        )
    if values.ndim == 1:
        return _signal("array", times, values)
    one = (
        partial(measured.from_nodal_array, "array", domain)
        if points is None
        else partial(measured.from_points, "points", domain, points)
    )
    return _series("array", domain, times, list(map(one, values)))


def from_table(
    name: str, domain: Domain, table: Table, field: str | None, remark: Callable[[str], None]
) -> sympy.Expr | None:
    """None if it has no times. Without coordinates, its values hold everywhere."""
    bare = [without_unit(own).strip() for own in table.header]
    if (label := time_column(own for own in bare if own != field)) is None:
        return None
    column = bare.index(label)
    times = table.numbers([column])[:, 0]
    if not axis_columns(table.header):
        header = [("x" if number == column else own) for number, own in enumerate(table.header)]
        return _signal(name, times, replace(table, header=header).points_and_values(1, field, remark)[1])
    rest = Table(
        np.delete(table.header, column).tolist(),
        [(line, [*row[:column], *row[column + 1 :]]) for line, row in table.rows],
    )
    (points, values), distinct = (
        rest.points_and_values(domain.dimension, field, remark),
        np.unique(measured.finite(times)),
    )
    frames = [measured.from_points(name, domain, points[times == time], values[times == time]) for time in distinct]
    return _series(name, domain, distinct, frames)


def from_result(name: str, domain: Domain, result: Solution, field: str) -> sympy.Expr | None:
    """None if the field does not vary. A control's value on a step belongs to the time at which its scheme took it."""
    if result.times is None:
        return None
    field = match_name(
        "field", field, [*result.fields, *(own for own, one in result.variables.items() if np.ndim(one))]
    )
    if field not in (*result.varying, *result.variables):
        return None
    series = result.variables[field] if field in result.variables else result.quadratic.get(field, result.fields[field])
    times = (
        result.times
        if len(series) == len(result.times)
        else Time(**result.statement["time"]).stage_times[: len(series)]
    )
    if field in result.variables:
        return _signal(name, times, series)
    if not (space := result.space(field)).degree:
        raise InputError(f"{field} has its values by cell, and such data cannot vary in time; choose one time with at")
    measured.check_cover(name, space.domain.box, domain)
    shape = snapshot(result, 0).nodal(field).shape[1:]
    frames = (_Frames(partial(_of_result, series, space, column)) for column in range(int(np.prod(shape))))
    entries = [MeasuredSeries(name, times, own, domain.dimension) for own in frames]
    return Tensor(shape[0], len(entries) // shape[0], entries) if shape else entries[0]


def _of_result(series: Any, space: Space, column: int, number: int, level: Domain) -> Array:
    values = np.ascontiguousarray(series[number].reshape(space.size, -1)[:, column])
    return carried(values, space, space_on(level, 1)).reshape(level.shape)


class _Frames:
    def __init__(self, frame: Callable[[int, Domain], Array]) -> None:
        self._frame, self._kept = frame, dict[int, Array]()
        self._level: Domain | None = None

    def __call__(self, number: int, level: Domain) -> Array:
        if level is not self._level or len(self._kept) * level.size * 8 > KEPT_BYTES:
            self._level, self._kept = level, {}
        if number not in self._kept:
            self._kept[number] = self._frame(number, level)
        return self._kept[number]

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return type(self), (self._frame,)


def _signal(name: str, times: Array, values: Array) -> Signal:
    order = _in_order(measured.finite(times))
    return Signal(name, times[order], measured.finite(values)[order])


def _series(name: str, domain: Domain, times: Array, frames: list[Measured]) -> MeasuredSeries:
    order = _in_order(times)
    return MeasuredSeries(name, times[order], partial(_of_list, [frames[own] for own in order]), domain.dimension)


def _of_list(frames: list[Measured], number: int, level: Domain) -> Array:
    return frames[number].at_nodes(level)


def _in_order(times: Array) -> np.ndarray:
    order = np.argsort(times, kind="stable")
    if times.size < 2:
        raise InputError("data over time need at least two times")
    if not (gaps := np.diff(times[order])).all():
        raise InputError(f"the time {times[order][gaps.argmin()]:g} is listed twice")
    return order
