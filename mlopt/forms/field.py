"""An unknown function of a problem, as a symbol that carries its boundary values, bounds and start."""

from __future__ import annotations

import re
from collections.abc import Mapping
from math import inf
from typing import Self

import sympy

from mlopt.core.errors import InputError
from mlopt.forms.data import Data, as_expression, checked_data
from mlopt.forms.degrees import HIGHER, degrees
from mlopt.forms.given import Distinct
from mlopt.forms.parts import Part, checked_part
from mlopt.forms.positional import Positional
from mlopt.grids.domain import WHOLE_BOUNDARY, Domain

LAPLACIAN = 3  # in place of an axis
SECOND_DERIVATIVE = "derivatives are first derivatives only, besides laplace; this is the derivative of a derivative"


class Field(Positional, Distinct):
    """An unknown function on a `Grid` or a `Mesh`, to be used in SymPy expressions.

    `boundary` fixes the field on the whole boundary, or as a mapping on some parts only; the rest is free. A part is a
    side of a box (left and right, bottom and top, front and back), a name in a mesh, or a condition such as x < 0.1 on
    the boundary's nodes. Where two parts meet, the later one holds.
    `lower` and `upper` bound the field at every node, and the solve begins at `start`, moved inside the bounds.
    Each value is a number, an expression of the coordinates, a nodal array, or a function of coordinate arrays.
    The boundary value of a state may also be linear in controls.
    """

    def __new__(
        cls,
        domain: Domain,
        name: str = "u",
        *,
        boundary: Data | Mapping[Part, Data] | None = None,
        lower: Data | None = None,
        upper: Data | None = None,
        start: Data = 0,
    ) -> Self:
        if not isinstance(domain, Domain):
            raise InputError(f"a Field needs a Grid or a Mesh as its first argument, not {type(domain).__name__}")
        if not (isinstance(name, str) and re.fullmatch(r"[^\W\d]\w*", name)) or name in ("x", "y", "z"):
            raise InputError(f"a field's name must be one word other than x, y and z, not {name!r}")
        return cls._made(domain, name, boundary, lower, upper, start)

    @classmethod
    def _made(
        cls,
        domain: Domain,
        name: str,
        boundary: Data | Mapping[Part, Data] | None,
        lower: Data | None,
        upper: Data | None,
        start: Data,
    ) -> Self:
        self = Distinct.__new__(cls, name)
        self._domain = domain
        by_part = {} if boundary is None else boundary if isinstance(boundary, Mapping) else {WHOLE_BOUNDARY: boundary}
        pieces = {
            checked_part(part, domain): split_boundary_value(value, domain, f"the boundary value of {name}")
            for part, value in by_part.items()
        }
        self._boundary = {part: given for part, (given, _) in pieces.items()}
        self._driven = {part: factors for part, (_, factors) in pieces.items()}
        self._drivers = fields_in(*(driver for factors in self._driven.values() for driver in factors))
        self._lower = checked_data(-inf if lower is None else lower, domain, f"the lower bound of {name}")
        self._upper = checked_data(inf if upper is None else upper, domain, f"the upper bound of {name}")
        self._start = checked_data(start, domain, f"the start of {name}")
        self._derivatives = tuple(FieldDerivative(self, axis) for axis in range(domain.dimension))
        self._laplacian = FieldDerivative(self, LAPLACIAN)
        return self

    def _along(self, axis: int) -> sympy.Expr:
        return self._derivatives[axis] if axis < len(self._derivatives) else sympy.S.Zero


class Variable(Field):
    """An unknown number that controls a state equation on `domain`. In an expression it is a constant function."""

    def __new__(
        cls, domain: Domain, name: str, *, lower: float | None = None, upper: float | None = None, start: float = 0
    ) -> Self:
        for key, value in (("lower bound", lower), ("upper bound", upper), ("start", start)):
            if value is not None and as_expression(value, f"the {key} of {name}").free_symbols:
                raise InputError(f"the {key} of the variable {name} must be one number, not {value}")
        return super().__new__(cls, domain, name, lower=lower, upper=upper, start=start)


class TestFunction(Field):
    """The test function of a state. Its nodal values are the adjoint."""


def test(field: Field) -> Field:
    """The test function that goes with a field in a weak form. It is zero wherever the field has a boundary value."""
    if type(field) is not Field:
        raise InputError(f"test applies to a field itself, not to {field}")
    if not hasattr(field, "_test"):
        field._test = TestFunction._made(field._domain, f"test({field.name})", None, None, None, 0)
        field._test.state = field
    return field._test


test.__test__ = TestFunction.__test__ = False  # type: ignore[attr-defined]  # pytest would collect them


def split_boundary_value(value: Data, domain: Domain, what: str) -> tuple[Data, dict[Field, Data]]:
    """Its given part, and the factor on each control."""
    if not (isinstance(value, sympy.Basic) and (drivers := fields_in(value))):
        return checked_data(value, domain, what), {}
    value = as_expression(value, what)
    if value.has(FieldDerivative, TestFunction) or HIGHER in degrees(value, set(drivers)):
        raise InputError(f"{what} must be linear in the controls, without their derivatives, but it is {value}")
    given = checked_data(value.xreplace(dict.fromkeys(drivers, sympy.S.Zero)), domain, what)
    return given, {driver: checked_data(value.diff(driver), domain, what) for driver in drivers}


class FieldDerivative(Positional, Distinct):
    """A field's derivative along one axis, or its Laplacian."""

    def __new__(cls, field: Field, axis: int) -> Self:
        self = super().__new__(cls, f"laplace({field.name})" if axis == LAPLACIAN else f"d{'xyz'[axis]}({field.name})")
        self.field, self.axis = field, axis
        return self

    def _along(self, axis: int) -> sympy.Expr:
        raise InputError(SECOND_DERIVATIVE)


def fields_in(*expressions: sympy.Basic) -> tuple[Field, ...]:
    """In the order in which they were made."""
    symbols = set().union(*(expression.atoms(Field, FieldDerivative) for expression in expressions))
    fields = {symbol.field if isinstance(symbol, FieldDerivative) else symbol for symbol in symbols}
    return tuple(sorted(fields, key=lambda field: field._serial))
