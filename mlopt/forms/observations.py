"""Points with readings, as a part. The integral over them is the sum of the values there."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from mlopt.core.bounds import Array, Mask
from mlopt.core.errors import InputError, folded, match_name
from mlopt.forms.given import Distinct
from mlopt.forms.parts import At


class Reading(Distinct):
    """One value for each of some observations' points."""

    def __new__(cls, name: str, position: tuple[float, ...], values: Array) -> Self:
        self = super().__new__(cls, name)
        self.position, self.values = position, values
        return self


@dataclass(frozen=True, repr=False)
class Observations(At):
    """What `mlopt.observations` returns. `observations[name]` stands for that column in an integral at these points.

    Examples
    --------
    >>> sensors = mlopt.observations(mlopt.Grid([(0, 1)], 8), [0.2, 0.7], reading=[1.0, 3.0])
    >>> len(sensors.points)
    2
    """

    dimension: int
    source: str = field(compare=False)
    columns: Mapping[str, Callable[[], Array]] = field(compare=False)  # read when they are used: others may hold text
    times: tuple[float, ...] | None = None  # from a column t or time; they count only in a problem with a time

    def __getitem__(self, name: str) -> Reading:
        name = match_name("column", name, self.columns)
        if not np.isfinite(values := self.columns[name]()).all():
            point = self.points[np.isfinite(values).argmin()]
            raise InputError(f"{name} has no finite value at {At(tuple(point))}; remove that row")
        return Reading(name, self.position, values)

    def __str__(self) -> str:
        return f"{len(self.points):,} points of {self.source}"

    __repr__ = __str__

    @property
    def points(self) -> Array:
        return np.reshape(self.position, (-1, self.dimension))

    def among(self, rows: Mask) -> Observations:
        columns = {name: partial(_picked, read, rows) for name, read in self.columns.items()}
        times = self.times and tuple(np.array(self.times)[rows].tolist())
        return Observations(tuple(self.points[rows].ravel().tolist()), self.dimension, self.source, columns, times)


def time_column(names: Iterable[str]) -> str | None:
    """Not T, which is more often a temperature."""
    return next((name for name in names if name == "t" or folded(name) == "time"), None)


def _picked(read: Callable[[], Array], rows: Mask) -> Array:
    return read()[rows]
