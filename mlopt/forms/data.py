"""Given functions of position and time: boundary values, bounds, starts and coefficients."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import sympy

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, blaming
from mlopt.forms.branches import with_branches
from mlopt.forms.functions import check_functions, evaluate
from mlopt.forms.given import NORMAL, CellData, DataDerivative, Measured, PerCell, Region
from mlopt.forms.measured import from_cell_array, from_nodal_array
from mlopt.forms.positional import TIME
from mlopt.forms.time import FINAL, MeasuredSeries, Signal, in_time
from mlopt.grids.domain import Domain
from mlopt.runtime import workspace
from mlopt.runtime.threads import PIECE, each, spans
from mlopt.spaces.space import Nodes

Data: TypeAlias = float | sympy.Expr | np.ndarray | Callable[..., Any]


def as_expression(value: object, what: str) -> sympy.Expr:
    """A number or an expression as a SymPy expression. Text is refused, because SymPy would run it as Python."""
    try:
        expression = sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        expression = None
    if not isinstance(expression, sympy.Expr) or expression.is_Matrix:
        hint = "; pass an array through mlopt.data" if isinstance(value, np.ndarray) else ""
        raise InputError(f"{what} must be a number or a scalar expression, not {type(value).__name__}{hint}")
    return with_branches(expression)


def check_symbols(expression: sympy.Expr, allowed: set[sympy.Symbol], what: str) -> None:
    others = (
        expression.atoms(sympy.Symbol)
        - allowed
        - {TIME, FINAL}
        - expression.atoms(Measured, DataDerivative, CellData, Signal)
    )
    if others & set(NORMAL):
        raise InputError(f"{what} uses the normal, which exists only in an integral over a part of the boundary")
    if strangers := sorted(map(str, others)):
        names = ", ".join(sorted(map(str, allowed)))
        hint = "; the time is the t of an mlopt.Time" * ("t" in strangers)
        raise InputError(f"{what} uses {', '.join(strangers)}, but may depend only on this problem's own {names}{hint}")


def checked_data(value: object, domain: Domain, what: str, by_cell: bool = False) -> Data:
    """For values at nodes, or `by_cell` at the cells' centroids."""
    if callable(value) and not isinstance(value, sympy.Basic):
        return value
    if isinstance(value, np.ndarray) and value.ndim:
        with blaming(what):
            return (from_cell_array if by_cell else from_nodal_array)("array", domain, value)
    expression = as_expression(value, what)
    if expression.has(Region) and not by_cell:
        raise InputError(f"{what} cannot be given by region, because a node between two regions would have two values")
    if expression.has(DataDerivative) or (expression.has(CellData) and not by_cell):
        raise InputError(f"{what} cannot hold data by cell or gradients of data, which have several values at a node")
    check_symbols(expression, {*domain.coordinates, *expression.atoms(Region)}, what)
    check_functions(expression, what)
    return expression


def sample(
    data: Data,
    domain: Nodes,
    what: str,
    nodes: np.ndarray | None = None,
    time: float = 0.0,
    known: Mapping[sympy.Symbol, Array] | None = None,
) -> Array:
    """The data at some nodes, or at all, as an array that broadcasts to the right shape.

    For an expression with regions, the last axis of `nodes` must run over the mesh's cells. Any fields in
    it must be `known`.
    """
    if isinstance(data, float | sympy.Number):
        return np.full((1,) * (len(domain.shape) if nodes is None else nodes.ndim), float(data))
    positions = domain.positions(nodes)
    if callable(data) and not isinstance(data, sympy.Basic):
        return _call(data, [np.array(axis) for axis in np.broadcast_arrays(*positions)], what)
    expression = sympy.sympify(data)
    values: dict[sympy.Symbol, np.ndarray] = dict(zip(domain.coordinates, positions, strict=True)) | dict(known or {})
    if (symbols := expression.atoms(sympy.Symbol)) - values.keys():
        values |= {own: np.full((1,) * positions[0].ndim, value) for own, value in in_time(expression, time).items()}
    for measured in (symbol for symbol in symbols if isinstance(symbol, Measured)):
        is_series = isinstance(measured, MeasuredSeries)
        nodal = domain.nodal_data(partial(measured.at_time, time) if is_series else measured.at_nodes)
        values[measured] = nodal if nodes is None else nodal.ravel()[nodes]
    values |= {symbol: domain.cell_data(symbol.at_cells) for symbol in symbols if isinstance(symbol, PerCell)}
    used = {symbol: values[symbol] for symbol in symbols}
    result = _in_slabs(expression, used) if nodes is None and used else evaluate(expression, used)
    return result.reshape(result.shape or (1,) * positions[0].ndim)


def _in_slabs(expression: sympy.Expr, used: dict[sympy.Symbol, np.ndarray]) -> Array:
    """A new array. Slab by slab, the intermediate ones stay in the cache, and threads can share the work."""
    out = workspace.empty(*np.broadcast_shapes(*(value.shape for value in used.values())))

    def fill(span: tuple[int, int]) -> None:
        slab = slice(*span)
        out[slab] = evaluate(expression, {s: value[slab] if len(value) > 1 else value for s, value in used.items()})

    each(fill, spans(len(out), out.size // PIECE))
    return out


def _call(function: Callable[..., Any], positions: list[Array], what: str) -> Array:
    values = np.asarray(function(*positions))
    if values.dtype.kind not in "biuf" or values.shape not in ((), positions[0].shape):
        raise InputError(
            f"{what} must return one real number a node, shape {positions[0].shape}, "
            f"but returned {values.dtype} of shape {values.shape}"
        )
    return np.full(positions[0].shape, values, dtype=float)


def sample_coefficient(expression: sympy.Expr, domain: Domain, nodes: np.ndarray | None = None) -> Array:
    values = sample(expression, domain, "a coefficient", nodes)
    if np.isnan(values).any():  # tested first, because printing an expression is slow
        refuse_where(np.isnan(values), domain, f"the density's coefficient {expression} is not a number", nodes)
    return values


def refuse_where(wrong: np.ndarray, domain: Nodes, complaint: str, nodes: np.ndarray | None = None) -> None:
    """Raise an error that names the first node at which `wrong` holds, if there is one."""
    if wrong.any():
        first = np.argmax(np.broadcast_to(wrong, domain.shape if nodes is None else nodes.shape))
        position = domain.positions(np.array([first if nodes is None else nodes.flat[first]]))
        place = ", ".join(f"{name} = {value[0]:g}" for name, value in zip("xyz", position, strict=False))
        raise InputError(f"{complaint} at {place}")
