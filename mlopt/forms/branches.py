"""Comparisons and kinks as plain functions with values 0 and 1 for false and true.

SymPy's own Piecewise, Min and Max try to simplify their conditions, which takes exponential time when they nest.
These only know their derivative: that of the branch that holds.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import sympy


class Branching(sympy.Function):
    is_real = is_commutative = True

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return sympy.S.Zero


class less(Branching):
    pass


class less_equal(Branching):
    pass


class equal(Branching):
    pass


class where(Branching):
    @classmethod
    def eval(cls, condition: sympy.Expr, if_true: sympy.Expr, if_false: sympy.Expr) -> sympy.Expr | None:
        if condition.is_Number:
            return if_false if condition.is_zero else if_true
        return if_true if if_true == if_false else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        condition, if_true, if_false = self.args
        return where(condition, if_true.diff(symbol), if_false.diff(symbol))


class minimum(Branching):
    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return where(less_equal(*self.args), *(argument.diff(symbol) for argument in self.args))


class maximum(Branching):
    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return where(less_equal(*self.args[::-1]), *(argument.diff(symbol) for argument in self.args))


class absolute(Branching):
    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return where(less(self.args[0], 0), -1, 1) * self.args[0].diff(symbol)


def negation(condition: sympy.Expr) -> sympy.Expr:
    return where(condition, 0, 1)


def _fewest_symbols_first(function: type[Branching]) -> Callable[..., sympy.Expr]:
    """Pairs that share their coordinates meet first, which saves passes over full arrays."""
    return lambda *values: reduce(
        function, sorted(values, key=lambda value: sorted(map(str, value.atoms(sympy.Symbol))))
    )


least, greatest = _fewest_symbols_first(minimum), _fewest_symbols_first(maximum)

_FROM_SYMPY: dict[type, Callable[..., sympy.Expr]] = {
    sympy.Lt: less,
    sympy.Le: less_equal,
    sympy.Gt: lambda left, right: less(right, left),
    sympy.Ge: lambda left, right: less_equal(right, left),
    sympy.Eq: equal,
    sympy.Ne: lambda left, right: negation(equal(left, right)),
    sympy.And: least,
    sympy.Or: greatest,
    sympy.Not: negation,
    sympy.ITE: where,
    sympy.Min: least,
    sympy.Max: greatest,
    sympy.Abs: absolute,
}
_REPLACED = (sympy.Piecewise, *_FROM_SYMPY)


def with_branches(expression: sympy.Basic) -> sympy.Expr:
    """The same expression or condition, with SymPy's branching functions replaced by the ones above."""
    if isinstance(expression, sympy.logic.boolalg.BooleanAtom):
        return sympy.Integer(bool(expression))
    if isinstance(expression, sympy.Piecewise):
        branches = ((with_branches(condition), with_branches(value)) for value, condition in reversed(expression.args))
        return reduce(lambda rest, branch: where(*branch, rest), branches, sympy.nan)
    if not any(isinstance(part, _REPLACED) for part in sympy.preorder_traversal(expression)):
        return expression
    return _FROM_SYMPY.get(expression.func, expression.func)(*map(with_branches, expression.args))
