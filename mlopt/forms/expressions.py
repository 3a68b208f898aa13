"""What a density needs beyond SymPy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from mlopt.core.errors import InputError, match_name
from mlopt.forms import branches
from mlopt.forms.data import as_expression
from mlopt.forms.field import Field, FieldDerivative, fields_in
from mlopt.forms.given import NORMAL, SECOND_DERIVATIVE, CellData, DataDerivative, Measured, Region
from mlopt.forms.positional import TIME, Temporal
from mlopt.forms.tensors import Tensor, as_tensor, described, is_tensor, product
from mlopt.grids.domain import COORDINATES, Domain
from mlopt.grids.mesh import Mesh


def grad(expression: Any) -> sympy.ImmutableMatrix:
    """The gradient, as a column. That of a vector v is the matrix whose entry [i, j] is ∂v[i]/∂x[j].

    Parameters
    ----------
    expression : SymPy expression or vector
        Of fields, data and the coordinates.

    Examples
    --------
    >>> u = mlopt.Field(mlopt.Grid([(0, 1), (0, 1)], 4))
    >>> list(mlopt.grad(u**2))
    [2*u*dx(u), 2*u*dy(u)]
    """
    return gradient(expression, _coordinates(expression, "grad"))


def div(expression: Any) -> Any:
    """The divergence.

    Parameters
    ----------
    expression : vector or matrix
        Of a matrix, each row's divergence is taken.

    Examples
    --------
    >>> mlopt.div(mlopt.Field(mlopt.Grid([(0, 1), (0, 1)], 4), "v", components=2))
    dx(v[0]) + dy(v[1])
    """
    return divergence(expression, _coordinates(expression, "div"))


def dt(expression: Any) -> Any:
    """The derivative in time of a field, a vector or an expression of them, by the chain rule.

    Parameters
    ----------
    expression : SymPy expression or matrix
        Of states and the time.

    Examples
    --------
    >>> T = mlopt.Field(mlopt.Grid([(0, 1)], 8), "T", initial=0)
    >>> mlopt.dt(T**2)
    2*T*dt(T)
    """
    if is_tensor(expression):
        return as_tensor(expression, "the argument of dt").applyfunc(dt)
    expression = as_expression(expression, "the argument of dt")
    for own in expression.atoms(DataDerivative):
        if isinstance(own.data, Temporal):
            raise InputError(f"the data {own.data} have no derivative in time")
    varying = sorted(expression.atoms(Field, FieldDerivative), key=lambda symbol: symbol._serial)
    return _by_chain_rule(expression, varying, TIME)


def normal(domain: Domain) -> sympy.ImmutableMatrix:
    """The outward unit normal, for integrals over parts of the boundary.

    Parameters
    ----------
    domain : Grid or Mesh
        It gives the number of components.

    Examples
    --------
    The work of a pressure on a displacement:

    >>> square = mlopt.Grid([(0, 1), (0, 1)], 4)
    >>> u = mlopt.Field(square, components=2)
    >>> work = mlopt.integral(-5 * mlopt.dot(u, mlopt.normal(square)), over="top")
    """
    if not isinstance(domain, Domain):
        raise InputError(f"normal needs a Grid or a Mesh, not {type(domain).__name__}")
    return Tensor(NORMAL[: domain.dimension])


def gradient(value: Any, coordinates: Sequence[sympy.Symbol]) -> Tensor:
    if not is_tensor(value):
        return Tensor([derivative(as_expression(value, "the argument of grad"), axis) for axis in coordinates])
    if (vector := as_tensor(value, "the argument of grad")).cols > 1:
        raise InputError(f"grad applies to a number or a vector, not to {described(vector)}")
    return Tensor([[derivative(entry, axis) for axis in coordinates] for entry in vector])


def divergence(value: Any, coordinates: Sequence[sympy.Symbol]) -> Any:
    tensor = as_tensor(value, "the argument of div")
    if (rows := tensor.T if tensor.cols == 1 else tensor).cols != len(coordinates):
        raise InputError(f"div needs an entry for each of {len(coordinates)} axes, not {described(tensor)}")
    sums = [sympy.Add(*map(derivative, row, coordinates)) for row in rows.tolist()]
    return sums[0] if tensor.cols == 1 else Tensor(sums)


def derivative(expression: sympy.Expr, coordinate: sympy.Symbol) -> sympy.Expr:
    """The total derivative along a coordinate, by the chain rule."""
    if isinstance(expression, Field | Measured):
        return expression._eval_derivative(coordinate)
    if expression.has(FieldDerivative, DataDerivative):
        raise InputError(SECOND_DERIVATIVE)
    if expression.has(CellData, *NORMAL):
        raise InputError("data by cell and the normal have no derivative")
    return _by_chain_rule(expression, sorted(expression.atoms(Field, Measured), key=lambda s: s._serial), coordinate)


def _by_chain_rule(expression: sympy.Expr, varying: Sequence[sympy.Symbol], coordinate: sympy.Symbol) -> sympy.Expr:
    constants = {symbol: sympy.Dummy(real=True) for symbol in varying}
    explicit = expression.xreplace(constants).diff(coordinate).xreplace({own: f for f, own in constants.items()})
    return sum((expression.diff(symbol) * symbol.diff(coordinate) for symbol in constants), explicit)


def _coordinates(value: Any, name: str) -> Sequence[sympy.Symbol]:
    expression = (as_tensor if is_tensor(value) else as_expression)(value, f"the argument of {name}")
    if fields := fields_in(expression):
        return fields[0]._domain.coordinates
    if data := expression.atoms(Measured):
        return COORDINATES[: data.pop().dimension]
    raise InputError(f"the argument of {name} must hold a Field or data; differentiate others with their diff")


def laplace(field: Any) -> sympy.Expr:
    """The Laplacian, by central differences at the inner nodes.

    Parameters
    ----------
    field : Field
        A linear one on a box, with a boundary value on every side.

    Examples
    --------
    A simply supported beam under a uniform load, which sags by 5/384:

    >>> u = mlopt.Field(mlopt.Grid([(0, 1)], 64), boundary=0)
    >>> print(mlopt.minimize(mlopt.integral(mlopt.laplace(u) ** 2 / 2 - u)).fields["u"].max().round(4))
    0.013
    """
    if not isinstance(field, Field):
        raise InputError(f"laplace applies to a field itself, not to {field}")
    if not field._domain.is_structured:
        raise InputError("laplace is for fields on a box; on a mesh a piecewise linear field has none")
    return field._laplacian


def dot(left: Any, right: Any) -> Any:
    """The scalar product of two vectors, or the product of a matrix and a vector in either order.

    Parameters
    ----------
    left, right : sympy.Matrix or list
        The factors.

    Examples
    --------
    >>> mlopt.dot([1, 2], [3, 4])
    11
    """
    if any(is_matrices := [isinstance(one, sympy.MatrixBase) and min(one.shape) > 1 for one in (left, right)]):
        first, second = (as_tensor(one, "an argument of dot") for one in (left, right))
        if len(first) != len(second) and not all(is_matrices):
            return product(first, second) if is_matrices[0] else product(second.T, first)
    try:
        pairs = list(zip(left, right, strict=True))
    except (TypeError, ValueError):
        raise InputError(f"dot needs two vectors of one length, not {left} and {right}") from None
    return sympy.Add(*(as_expression(a, "an entry of dot") * as_expression(b, "an entry of dot") for a, b in pairs))


def where(condition: Any, if_true: Any, if_false: Any) -> sympy.Expr:
    """One value where a condition holds, and another elsewhere.

    Parameters
    ----------
    condition : SymPy comparison
        Join several with &, | and ~.
    if_true, if_false : number or expression
        The two values.

    Examples
    --------
    >>> x, y = (square := mlopt.Grid([(0, 1), (0, 1)], 8)).coordinates
    >>> conductivity = mlopt.where((x > 0.25) & (x < 0.75), 100, 1)
    >>> T = mlopt.Field(square, "T", boundary={"left": 0, "right": 1})
    >>> round(mlopt.minimize(mlopt.integral(conductivity * mlopt.dot(mlopt.grad(T), mlopt.grad(T)))).value, 4)
    1.9802
    """
    if not isinstance(condition, sympy.logic.boolalg.Boolean) or condition.is_Symbol:
        # A plain bool is most likely `x == 1`, which SymPy decides at once, by the form of the two sides.
        raise InputError(f"where needs a comparison such as x < 1 or sympy.Eq(x, 1), not {condition!r}")
    if is_tensor(if_true) and is_tensor(if_false):
        first, second = (as_tensor(value, "a value of where") for value in (if_true, if_false))
        if first.shape != second.shape:
            raise InputError(f"where needs two values of one shape, not {described(first)} and {described(second)}")
        return Tensor(*first.shape, lambda row, column: where(condition, first[row, column], second[row, column]))
    values = (as_expression(value, "a value of where") for value in (if_true, if_false))
    return branches.where(branches.with_branches(condition), *values)


def by_region(mesh: Mesh, values: Mapping[str, Any], otherwise: Any = None) -> sympy.Expr:
    """An expression with one value on each named region of a mesh.

    Parameters
    ----------
    mesh : Mesh
        It must have these regions.
    values : mapping
        From names to numbers or expressions. Where regions overlap, the later one holds.
    otherwise : number or expression, optional
        The value on all other cells.

    Examples
    --------
    >>> square = mlopt.Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)], regions={"steel": [0]})
    >>> conductivity = mlopt.by_region(square, {"steel": 50}, otherwise=2)
    >>> print(mlopt.minimize(mlopt.integral(mlopt.Field(square) ** 2)).integrate(conductivity).round(6))
    26.0
    """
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
