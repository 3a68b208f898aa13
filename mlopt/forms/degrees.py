"""Whether an expression is linear in some symbols, judged by its form alone."""

from __future__ import annotations

from collections.abc import Set
from itertools import product

import sympy

from mlopt.forms import branches

HIGHER = 2  # stands for every dependence that is not linear


def degrees(expression: sympy.Basic, symbols: Set[sympy.Symbol]) -> set[int]:
    """The degrees of the expression's terms in the symbols together: 0, 1 or HIGHER."""
    if not expression.free_symbols & symbols:
        return set() if expression.is_Number and expression.is_zero else {0}
    if expression.is_Symbol:
        return {1}
    inner = [degrees(argument, symbols) for argument in expression.args]
    if expression.is_Add:
        return set().union(*inner)
    if expression.is_Mul:
        total = {0}
        for factor in inner:
            total = {min(a + b, HIGHER) for a, b in product(total, factor)}
        return total
    if expression.func is branches.where and inner[0] <= {0}:
        return inner[1] | inner[2]
    return {HIGHER}
