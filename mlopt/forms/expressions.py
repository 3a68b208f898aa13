"""What a density needs beyond SymPy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from mlopt.core.errors import InputError, match_name
from mlopt.forms import branches
from mlopt.forms.data import as_expression
from mlopt.forms.field import SECOND_DERIVATIVE, Field, FieldDerivative, fields_in
from mlopt.forms.given import NO_DERIVATIVE, Measured, Region
from mlopt.grids.mesh import Mesh


def grad(expression: Any) -> sympy.ImmutableMatrix:
    """The gradient of a field, or of an expression of fields and the coordinates, as a column vector."""
    expression = as_expression(expression, "the argument of grad")
    fields = fields_in(expression)
    if not fields:
        raise InputError("the argument of grad must hold a Field; differentiate other expressions with their diff")
    return sympy.ImmutableMatrix([derivative(expression, axis) for axis in fields[0]._domain.coordinates])


def derivative(expression: sympy.Expr, coordinate: sympy.Symbol) -> sympy.Expr:
    """The total derivative along a coordinate, by the chain rule."""
    if expression.has(FieldDerivative):
        raise InputError(SECOND_DERIVATIVE)
    if expression.has(Measured):
        raise InputError(NO_DERIVATIVE)
    constants = {field: sympy.Dummy(real=True) for field in fields_in(expression)}
    explicit = expression.xreplace(constants).diff(coordinate).xreplace({own: f for f, own in constants.items()})
    return sum((expression.diff(field) * field.diff(coordinate) for field in constants), explicit)


def laplace(field: Any) -> sympy.Expr:
    """The Laplacian of a field on a box, by central differences at the inner nodes."""
    if not isinstance(field, Field):
        raise InputError(f"laplace applies to a field itself, not to {field}")
    if not field._domain.is_structured:
        raise InputError("laplace is for fields on a box; on a mesh a piecewise linear field has none")
    return field._laplacian


def dot(left: Any, right: Any) -> sympy.Expr:
    """The scalar product of two vectors: gradients, or sequences of expressions."""
    try:
        pairs = list(zip(left, right, strict=True))
    except (TypeError, ValueError):
        raise InputError(f"dot needs two vectors of one length, not {left} and {right}") from None
    return sympy.Add(*(as_expression(a, "an entry of dot") * as_expression(b, "an entry of dot") for a, b in pairs))


def where(condition: Any, if_true: Any, if_false: Any) -> sympy.Expr:
    """One value where the condition holds and another elsewhere. Join comparisons with &, | and ~."""
    if not isinstance(condition, sympy.logic.boolalg.Boolean) or condition.is_Symbol:
        # A plain bool is most likely `x == 1`, which SymPy decides at once, by the form of the two sides.
        raise InputError(f"where needs a comparison such as x < 1 or sympy.Eq(x, 1), not {condition!r}")
    values = (as_expression(value, "a value of where") for value in (if_true, if_false))
    return branches.where(branches.with_branches(condition), *values)


def by_region(mesh: Mesh, values: Mapping[str, Any], otherwise: Any = None) -> sympy.Expr:
    """An expression with one value on each named region of a mesh. Where regions overlap, the later one holds."""
    if not isinstance(mesh, Mesh):
        raise InputError("only a mesh has regions; on a box, use where")
    regions = mesh.given.regions
    names = [match_name("mesh region", name, regions) for name in values]
    pieces = [as_expression(value, "a region's value") for value in values.values()]
    if otherwise is None:
        left_out = ~np.any([np.zeros(len(mesh.given.simplices), bool), *(regions[name] for name in names)], axis=0)
        if left_out.any():
            missing = [repr(name) for name, inside in regions.items() if left_out[inside].all()]
            cells = f"the cells of {', '.join(missing)}" if missing else "the cells outside all regions"
            raise InputError(f"there is no value for {cells}; give one, or one for 'otherwise'")
    expression = as_expression(0 if otherwise is None else otherwise, "the value elsewhere")
    for name, piece in zip(names, pieces, strict=True):
        expression = branches.where(Region(name, mesh.given), piece, expression)
    return expression
