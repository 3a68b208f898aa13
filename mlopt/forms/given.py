"""Symbols that stand for given values: measured data, and a mesh's regions."""

from __future__ import annotations

from collections.abc import Callable
from itertools import count
from typing import Self

import sympy

from mlopt.core.bounds import Array
from mlopt.grids.domain import Domain

_serial_numbers = count()


class Distinct(sympy.Symbol):
    """A symbol that differs from every other, whatever their names. Later ones have higher serial numbers."""

    def __new__(cls, name: str) -> Self:
        self = sympy.Symbol.__xnew__(cls, name, real=True)  # not SymPy's constructor, which caches by name
        self._serial = next(_serial_numbers)
        return self

    def _hashable_content(self) -> tuple[object, ...]:
        return (*super()._hashable_content(), self._serial)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it never changes, and a copy would be another symbol


class Measured(Distinct):
    """Data that `at_nodes` carries to the nodes of any level."""

    def __new__(cls, name: str, at_nodes: Callable[[Domain], Array]) -> Self:
        self = super().__new__(cls, name)
        self.at_nodes = at_nodes
        return self


class Region(Distinct):
    """1 on the cells of a mesh's region, and 0 on the others."""

    def __new__(cls, region: str, mesh: object) -> Self:
        self = super().__new__(cls, f"region({region})")
        self.region, self.mesh = region, mesh
        return self
