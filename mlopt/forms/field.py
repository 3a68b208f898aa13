"""An unknown function of a problem, as a symbol that carries its boundary values, bounds and start."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial
from math import inf
from numbers import Integral
from typing import Any, Self

import numpy as np
import sympy

from mlopt.core.errors import InputError, positive
from mlopt.forms.components import MOST_COMPONENTS, Given, by_component
from mlopt.forms.data import Data, as_expression, checked_data
from mlopt.forms.degrees import HIGHER, degrees
from mlopt.forms.given import SECOND_DERIVATIVE, Distinct
from mlopt.forms.parts import Part, checked_part
from mlopt.forms.positional import TIME, Positional
from mlopt.forms.time import Signal
from mlopt.grids.domain import WHOLE_BOUNDARY, Domain
from mlopt.grids.grid import SIDES
from mlopt.spaces.elements import DEGREES

LAPLACIAN = 3  # in place of an axis


class Field(Positional, Distinct):
    """An unknown function on a `Grid` or a `Mesh`, to be used in SymPy expressions.

    Parameters
    ----------
    domain : Grid or Mesh
    name : str
    boundary : value or mapping, optional
        Fixes the field on the whole boundary, or as a mapping on some parts only; the rest is free. A part is a side of
        a box (left and right, bottom and top, front and back), a name in a mesh, or a condition such as x < 0.1 on the
        boundary's nodes. Where two parts meet, the later one holds. For a state it may be linear in controls.
    lower, upper : value, optional
        Bounds at every node. For degree 2 those include the middles of edges, and of a box's whole faces and cells.
    start : value
        Where the solve begins, moved inside the bounds.
    components : int, optional
        Makes it a vector: a SymPy column of scalar fields. A value may then be a list with one for each component, in
        which "free" stands for no boundary value or no bound.
    degree : {0, 1, 2}
        Of its Lagrange elements. 0 is one value a cell.
    filter : float, optional
        Makes a control of degree 0 the density of a layout: in expressions it is then the mean of the design
        variables within this radius, weighted by a cone. The bounds and the start are those of the design variables.
    projection : float, optional
        The sharpness β with which that mean is then pushed toward the bounds.
    initial : value, optional
        Of a state under `mlopt.dt`: its value when the time starts. It may hold controls.
    time_dependent : bool
        Gives a control its own values on each time step.

    Notes
    -----
    A value is a number, an expression of the coordinates, a nodal array, or a function of coordinate arrays.
    For a state or a time-dependent control, an expression may hold the time too.

    Examples
    --------
    >>> beam = mlopt.Grid([(0, 4), (0, 1)], (16, 4), cell_type="quadrilateral")
    >>> u = mlopt.Field(beam, components=2, degree=2, boundary={"left": 0, "right": ["free", -0.1]})
    >>> u[1]
    u[1]
    """

    def __new__(
        cls,
        domain: Domain,
        name: str = "u",
        *,
        boundary: Given | Mapping[Part, Given] | None = None,
        lower: Given | None = None,
        upper: Given | None = None,
        start: Given = 0,
        components: int | None = None,
        degree: int = 1,
        filter: float | None = None,
        projection: float | None = None,
        initial: Given | None = None,
        time_dependent: bool = False,
    ) -> Any:
        if not isinstance(domain, Domain):
            raise InputError(f"a Field needs a Grid or a Mesh as its first argument, not {type(domain).__name__}")
        if not (isinstance(name, str) and re.fullmatch(r"[^\W\d]\w*", name)) or name in ("x", "y", "z"):
            raise InputError(f"a field's name must be one word other than x, y and z, not {name!r}")
        if isinstance(degree, bool) or degree not in DEGREES:
            raise InputError(f"the degree of {name} must be 0, 1 or 2, not {degree!r}")
        by_part = {} if boundary is None else boundary if isinstance(boundary, Mapping) else {WHOLE_BOUNDARY: boundary}
        if by_part and not degree:
            raise InputError(f"{name} has degree 0, and so no nodes on the boundary; give it no boundary value")
        if (filter is not None and (degree or components is not None)) or (filter is None and projection is not None):
            raise InputError(f"a filter needs a scalar field of degree 0, and a projection a filter; {name} is not so")
        if not isinstance(time_dependent, bool | np.bool_):
            raise InputError(f"time_dependent must be true or false, not {time_dependent!r}")
        if components is None:
            made = cls._made(domain, name, int(degree), by_part, lower, upper, start, initial, time_dependent)
            made._filter = 0.0 if filter is None else positive(f"the filter of {name}", filter)
            made._projection = positive(f"the projection of {name}", projection) if projection else 0.0
            return made
        if not (isinstance(components, Integral) and 1 <= components <= MOST_COMPONENTS):
            raise InputError(f"components must be a whole number from 1 to {MOST_COMPONENTS}, not {components!r}")
        split = partial(by_component, count=int(components), domain=domain)
        fixed = {part: split(value, f"the boundary value of {name}") for part, value in by_part.items()}
        others = split(lower, f"the lower bound of {name}"), split(upper, f"the upper bound of {name}")
        firsts, fields = (split(start, f"the start of {name}"), split(initial, f"the initial value of {name}")), []
        for index, own in enumerate(zip(*others, *firsts, strict=True)):
            parts = {part: values[index] for part, values in fixed.items() if values[index] is not None}
            fields.append(cls._made(domain, f"{name}[{index}]", int(degree), parts, *own, time_dependent))
        return _as_vector(name, fields)

    @classmethod
    def _made(
        cls,
        domain: Domain,
        name: str,
        degree: int,
        boundary: Mapping[Part, Data],
        lower: Data | None = None,
        upper: Data | None = None,
        start: Data | None = None,
        initial: Data | None = None,
        time_dependent: bool = False,
    ) -> Self:
        self = Distinct.__new__(cls, name)
        self._filter = self._projection = 0.0
        self._domain, self._degree, self._label, self._components = domain, degree, name, ()
        pieces = {
            checked_part(part, domain): split_boundary_value(value, domain, f"the boundary value of {name}")
            for part, value in boundary.items()
        }
        for low, high in (SIDES[2 * "xyz".index(axis) :][:2] for axis in domain.periodic):
            if low in pieces and high in pieces and pieces[low] != pieces[high]:
                raise InputError(f"the periodic sides {low} and {high} are one, so give {name} a value on one only")
        self._boundary = {part: given for part, (given, _) in pieces.items()}
        self._control_factors = {part: factors for part, (_, factors) in pieces.items()}
        self._boundary_controls = fields_in(*(own for factors in self._control_factors.values() for own in factors))
        checked = partial(checked_data, domain=domain, by_cell=not degree)
        self._lower = checked(-inf if lower is None else lower, what=f"the lower bound of {name}")
        self._upper = checked(inf if upper is None else upper, what=f"the upper bound of {name}")
        self._start = checked(0 if start is None else start, what=f"the start of {name}")
        self._initial = (
            None if initial is None else checked_initial(initial, domain, degree, f"the initial value of {name}")
        )
        self._time_dependent = bool(time_dependent)
        self._derivatives = tuple(FieldDerivative(self, axis) for axis in range(domain.dimension))
        self._laplacian = FieldDerivative(self, LAPLACIAN)
        return self

    @property
    def free_symbols(self) -> set[object]:
        return {TIME, *super().free_symbols}

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return rate_of(self) if symbol == TIME else super()._eval_derivative(symbol)

    def _along(self, axis: int) -> sympy.Expr:
        if not self._degree:
            raise InputError(f"{self._label} has degree 0, and so no gradient; give it degree 1")
        return self._derivatives[axis] if axis < len(self._derivatives) else sympy.S.Zero


class Variable(Field):
    """An unknown number that controls a state equation. In an expression it is a constant function.

    Parameters
    ----------
    domain : Grid or Mesh
        That of the state.
    name : str
        Its key in `Result.variables`.
    lower, upper : float, optional
        Its bounds.
    start : float
        Where the solve begins.
    time_dependent : bool
        Gives it one value for each time step. Its bounds and start may then hold the time.

    Examples
    --------
    >>> line = mlopt.Grid([(0, 1)], 8)
    >>> power = mlopt.Variable(line, "power", lower=0, upper=5)
    >>> line.coordinates[0] * power
    x*power
    """

    def __new__(
        cls,
        domain: Domain,
        name: str,
        *,
        lower: float | None = None,
        upper: float | None = None,
        start: float = 0,
        time_dependent: bool = False,
    ) -> Self:
        for key, value in (("lower bound", lower), ("upper bound", upper), ("start", start)):
            symbols = set() if value is None else as_expression(value, f"the {key} of {name}").atoms(sympy.Symbol)
            if any(not (time_dependent and (own == TIME or isinstance(own, Signal))) for own in symbols):
                raise InputError(f"the {key} of the variable {name} must be one number, not {value}")
        return super().__new__(cls, domain, name, lower=lower, upper=upper, start=start, time_dependent=time_dependent)


class TestFunction(Field):
    """The test function of a state. Its nodal values are the adjoint."""


class Rate(Field):
    """The derivative in time of its `field`."""


def rate_of(field: Field) -> sympy.Expr:
    if isinstance(field, Rate):
        raise InputError(f"dt is a first derivative only; make {field} a field of its own, as a wave's velocity is")
    if isinstance(field, TestFunction):
        raise InputError(f"{field} has no derivative in time; apply dt to the state")
    if not hasattr(field, "_rate"):
        for own in field._components or (field,):
            own._rate = Rate._made(own._domain, f"dt({own.name})", own._degree, {})
            own._rate.field = own
        if field._components:
            _as_vector(f"dt({field._label})", [own._rate for own in field._components])
    return field._rate


def test(field: Any) -> Any:
    """The test function that goes with a field in a weak form. It is zero wherever the field has a boundary value.

    Parameters
    ----------
    field : Field
        A scalar or a vector. The weak form makes it a state.

    Examples
    --------
    The weak form of −ΔT = 1:

    >>> T = mlopt.Field(mlopt.Grid([(0, 1), (0, 1)], 8), "T", boundary=0)
    >>> form = mlopt.integral(mlopt.dot(mlopt.grad(T), mlopt.grad(mlopt.test(T))) - mlopt.test(T))
    >>> mlopt.simulate(form).converged
    True
    """
    if isinstance(field, sympy.MatrixBase):
        return field.applyfunc(test)
    if type(field) is not Field:
        raise InputError(f"test applies to a field itself, not to {field}")
    if not hasattr(field, "_test"):
        for own in field._components or (field,):
            own._test = TestFunction._made(own._domain, f"test({own.name})", own._degree, {})
            own._test.state = own
        if field._components:
            _as_vector(f"test({field._label})", [own._test for own in field._components])
    return field._test


def _as_vector(name: str, components: list[Field]) -> sympy.ImmutableMatrix:
    """A field's `_label` is the name that results know it by."""
    for own in components:
        own._label, own._components = name, tuple(components)
    return sympy.ImmutableMatrix(components)


test.__test__ = TestFunction.__test__ = False  # type: ignore[attr-defined]  # pytest would collect them


def split_boundary_value(value: Data, domain: Domain, what: str) -> tuple[Data, dict[Field, Data]]:
    """Its given part, and the factor on each control."""
    if not (isinstance(value, sympy.Basic) and (drivers := fields_in(value))):
        return checked_data(value, domain, what), {}
    value = as_expression(value, what)
    if value.has(FieldDerivative, TestFunction, Rate) or HIGHER in degrees(value, set(drivers)):
        raise InputError(f"{what} must be linear in the controls, without their derivatives, but it is {value}")
    given = checked_data(value.xreplace(dict.fromkeys(drivers, sympy.S.Zero)), domain, what)
    return given, {driver: checked_data(value.diff(driver), domain, what) for driver in drivers}


def checked_initial(value: Data, domain: Domain, degree: int, what: str) -> Data:
    if not (isinstance(value, sympy.Basic) and (controls := fields_in(value))):
        return checked_data(value, domain, what, by_cell=not degree)
    if (value := as_expression(value, what)).has(FieldDerivative, TestFunction, Rate):
        raise InputError(f"{what} may hold controls, but not their derivatives; it is {value}")
    checked_data(value.xreplace(dict.fromkeys(controls, domain.coordinates[0])), domain, what, by_cell=not degree)
    return value


class FieldDerivative(Positional, Distinct):
    """A field's derivative along one axis, or its Laplacian."""

    def __new__(cls, field: Field, axis: int) -> Self:
        self = super().__new__(cls, f"laplace({field.name})" if axis == LAPLACIAN else f"d{'xyz'[axis]}({field.name})")
        self.field, self.axis = field, axis
        return self

    @property
    def free_symbols(self) -> set[object]:
        return {TIME, *super().free_symbols}

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        if symbol != TIME:
            return super()._eval_derivative(symbol)
        rate = rate_of(self.field)
        return rate._laplacian if self.axis == LAPLACIAN else rate._derivatives[self.axis]

    def _along(self, axis: int) -> sympy.Expr:
        raise InputError(SECOND_DERIVATIVE)


def initial_controls(field: Field) -> tuple[Field, ...]:
    return fields_in(field._initial) if isinstance(field._initial, sympy.Basic) else ()


def fields_in(*expressions: sympy.Basic) -> tuple[Field, ...]:
    """In the order in which they were made, with all components of each vector."""
    symbols = set().union(*(expression.atoms(Field, FieldDerivative) for expression in expressions))
    fields = {symbol.field if isinstance(symbol, FieldDerivative) else symbol for symbol in symbols}
    fields.update(*(field._components for field in list(fields)))
    return tuple(sorted(fields, key=lambda field: field._serial))
