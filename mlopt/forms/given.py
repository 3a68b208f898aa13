"""Symbols that stand for given values: measured data, a mesh's regions, and the boundary's normal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, Self, TypeVar

import numpy as np
import sympy
from sympy.core.cache import clear_cache

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.forms.positional import Positional
from mlopt.grids.domain import Domain
from mlopt.spaces.transfers import by_cell

Kind = TypeVar("Kind", bound="Distinct")

SECOND_DERIVATIVE = "derivatives are first derivatives only, besides laplace; this is the derivative of a derivative"

_serial_numbers = count()


class Distinct(sympy.Symbol):
    """A symbol that differs from every other, whatever their names. Later ones have higher serial numbers."""

    def __new__(cls, name: str) -> Self:
        return _symbol(cls, name, next(_serial_numbers))

    def _hashable_content(self) -> tuple[object, ...]:
        return (*super()._hashable_content(), self._serial, self._identity)

    def __copy__(self) -> Self:
        return self  # it never changes, and a copy would be another symbol

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        """Unpickling gives a new symbol in the same order. An equal one would get this one's cached expressions."""
        state = {name: value for name, value in vars(self).items() if name != "_identity"}
        return _symbol, (type(self), self.name, self._serial), state


def _symbol(kind: type[Kind], name: str, serial: int) -> Kind:
    symbol = sympy.Symbol.__xnew__(kind, name, real=True)  # not SymPy's constructor, which caches by name
    symbol._serial, symbol._identity = serial, next(_serial_numbers)
    return symbol


@contextmanager
def forgetting() -> Iterator[None]:
    """Empty SymPy's cache afterwards. It would keep the fields for good, and with them their meshes and data."""
    try:
        yield
    finally:
        clear_cache()


class Measured(Positional, Distinct):
    """Data that `at_nodes` carries to the nodes of any level."""

    values: Array | None = None  # as they were given

    def __new__(cls, name: str, at_nodes: Callable[[Domain], Array], dimension: int) -> Self:
        self = super().__new__(cls, name)
        self.at_nodes, self.dimension = at_nodes, dimension
        self._derivatives = tuple(DataDerivative(self, axis) for axis in range(3))
        return self

    def _along(self, axis: int) -> sympy.Expr:
        return self._derivatives[axis]


class DataDerivative(Positional, Distinct):
    """That of the data's linear interpolant on each level's cells."""

    def __new__(cls, data: Measured, axis: int) -> Self:
        self = super().__new__(cls, f"d{'xyz'[axis]}({data.name})")
        self.data, self.axis = data, axis
        return self

    def _along(self, axis: int) -> sympy.Expr:
        raise InputError(SECOND_DERIVATIVE)


class PerCell(Distinct):
    """Constant on each cell."""

    def at_cells(self, domain: Any) -> np.ndarray:
        raise NotImplementedError


class Region(PerCell):
    """1 on the cells of a mesh's region, and 0 on the others."""

    def __new__(cls, region: str, mesh: object) -> Self:
        self = super().__new__(cls, f"region({region})")
        self.region, self.mesh = region, mesh
        return self

    def at_cells(self, domain: Any) -> np.ndarray:
        return domain.region(self.region).astype(float)


class CellData(PerCell):
    """Measured values on the cells of `source`."""

    def __new__(cls, name: str, source: Domain, values: Array) -> Self:
        self = super().__new__(cls, name)
        self.source, self.values = source, values
        return self

    def at_cells(self, domain: Any) -> np.ndarray:
        return np.asarray(by_cell(self.values, self.source, domain), dtype=float)


NORMAL = sympy.symbols("normal[0] normal[1] normal[2]", real=True)  # the components of the outward one
