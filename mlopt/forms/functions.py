"""The functions that expressions may use, and their evaluation on arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from itertools import groupby
from typing import Any

import numpy as np
import sympy

from mlopt.core.errors import InputError
from mlopt.forms import branches

# NumPy functions of one argument, which Numba compiles too.
ELEMENTARY: dict[type, str] = {
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.sin: "sin",
    sympy.cos: "cos",
    sympy.tan: "tan",
    sympy.asin: "arcsin",
    sympy.acos: "arccos",
    sympy.atan: "arctan",
    sympy.sinh: "sinh",
    sympy.cosh: "cosh",
    sympy.tanh: "tanh",
    sympy.asinh: "arcsinh",
    sympy.acosh: "arccosh",
    sympy.atanh: "arctanh",
}


def _folding(operation: np.ufunc) -> Callable[..., Any]:
    """Values of one shape first, and small before large: so there are few passes over full arrays."""

    def fold(*values: Any) -> Any:
        if len(values) == 2:
            return operation(*values)
        alike = groupby(sorted(values, key=lambda value: (np.size(value), np.shape(value))), np.shape)
        return reduce(operation, (reduce(operation, group) for _, group in alike))

    return fold


def _truth(comparison: np.ufunc) -> Callable[..., Any]:
    return lambda left, right: comparison(left, right) * 1.0


_OPERATIONS: dict[type, Callable[..., Any]] = {
    **{function: getattr(np, name) for function, name in ELEMENTARY.items()},
    sympy.Add: _folding(np.add),
    sympy.Mul: _folding(np.multiply),
    sympy.Pow: lambda base, exponent: np.asarray(base) ** exponent,
    sympy.Abs: np.abs,
    sympy.sign: np.sign,
    sympy.floor: np.floor,
    sympy.ceiling: np.ceil,
    sympy.Mod: np.mod,
    sympy.Heaviside: np.heaviside,
    sympy.atan2: np.arctan2,
    branches.where: np.where,
    branches.less: _truth(np.less),
    branches.less_equal: _truth(np.less_equal),
    branches.equal: _truth(np.equal),
    branches.minimum: _folding(np.minimum),
    branches.maximum: _folding(np.maximum),
    branches.absolute: np.abs,
}


def check_functions(expression: sympy.Basic, where: str, deep: bool = True) -> None:
    """Refuse an expression that uses a function we cannot evaluate; unless `deep`, look at the outermost only."""
    for expr in sympy.preorder_traversal(expression) if deep else [expression]:
        if expr.args and expr.func not in _OPERATIONS:
            raise InputError(f"{where} uses {expr.func.__name__}, which is not among the supported functions")
        if expr is sympy.I or expr is sympy.zoo:
            raise InputError(f"{where} is not real")


def apply_to_numbers(function: type, values: list[float]) -> float:
    with np.errstate(all="ignore"):
        return float(_OPERATIONS[function](*values))


def evaluate(expression: sympy.Basic, values: Mapping[sympy.Symbol, Any]) -> np.ndarray:
    """The expression on arrays that broadcast. What depends on one axis only is computed along that axis only."""
    with np.errstate(all="ignore"):  # a branch that is not taken may divide by zero; callers check the result
        return np.asarray(_evaluated(expression, values), dtype=float)


def _evaluated(expr: sympy.Basic, values: Mapping[sympy.Symbol, Any]) -> Any:
    """Not a closure: one that calls itself would keep the arrays alive until the next garbage collection."""
    if expr.is_Symbol:
        return values[expr]
    if not expr.args:
        return float(expr)
    return _OPERATIONS[expr.func](*(_evaluated(operand, values) for operand in _operands(expr)))


def _operands(expr: sympy.Basic) -> list[sympy.Basic]:
    nests = expr.func in (branches.minimum, branches.maximum)
    return [inner for one in expr.args for inner in (_operands(one) if nests and one.func is expr.func else [one])]
