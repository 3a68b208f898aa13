"""Symbols that stand for functions of position or time, so that SymPy's `diff` does not take them for constants."""

from __future__ import annotations

import sympy

from mlopt.core.errors import InputError
from mlopt.grids.domain import COORDINATES

# A user's own Symbol("x") is not our x, but a derivative with respect to it is meant all the same.
_AXES = {symbol: axis for axis, own in enumerate(COORDINATES) for symbol in (own, sympy.Symbol(own.name))}


class _Instant(sympy.Symbol):
    """A class of its own, so that it equals no symbol of a user's."""


TIME = _Instant("t", real=True)


class Temporal:
    """A given function of time."""

    @property
    def free_symbols(self) -> set[object]:
        return {self, TIME, *super().free_symbols}  # type: ignore[misc]

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        if symbol == TIME:
            raise InputError(f"the data {self} have no derivative in time")
        return super()._eval_derivative(symbol)  # type: ignore[misc]


class Positional:
    """The coordinates count among its `free_symbols`. Use `atoms` for the symbols that an expression really holds."""

    @property
    def free_symbols(self) -> set[object]:
        return {self, *_AXES}

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return self._along(_AXES[symbol]) if symbol in _AXES else sympy.Integer(int(symbol == self))

    def _eval_derivative_n_times(self, symbol: sympy.Symbol, count: int) -> sympy.Expr:
        return sympy.Basic._eval_derivative_n_times(self, symbol, count)  # a symbol's own knows only 0 and 1

    def _along(self, axis: int) -> sympy.Expr:
        raise NotImplementedError
