"""A vector field's boundary values, bounds and start, as one for each component."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import sympy

from mlopt.core.errors import InputError
from mlopt.forms.data import Data
from mlopt.grids.domain import Domain

MOST_COMPONENTS = 9
FREE = "free"

Given: TypeAlias = Data | Sequence[Data | str | None]


def by_component(value: Any, what: str, count: int, domain: Domain) -> list[Any]:
    """A scalar holds for all components; an array has them last. None is for those that are free."""
    if callable(value) and not isinstance(value, sympy.Basic | sympy.MatrixBase):
        return [_Component(value, index, count, what) for index in range(count)]
    if isinstance(value, np.ndarray) and value.ndim and value.shape != domain.shape:
        value = list(np.moveaxis(value, -1, 0))
    entries = list(value) if isinstance(value, list | tuple | sympy.MatrixBase) else [value] * count
    if len(entries) != count:
        raise InputError(f"{what} needs an entry for each of {count} components, but has {len(entries)}")
    return [None if isinstance(entry, str) and entry.lower() == FREE else entry for entry in entries]


@dataclass(frozen=True)
class _Component:
    function: Callable[..., Any]
    index: int
    count: int
    what: str

    def __call__(self, *positions: np.ndarray) -> Any:
        values = self.function(*positions)
        if isinstance(values, np.ndarray) and values.shape == (*positions[0].shape, self.count):
            return values[..., self.index]
        if not isinstance(values, list | tuple) or len(values) != self.count:
            raise InputError(f"{self.what} must return a list of {self.count} components, or an array with those last")
        return values[self.index]
