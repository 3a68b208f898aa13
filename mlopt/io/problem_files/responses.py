"""A black box's objective and constraints as expressions of its variables and outputs."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Any

import numpy as np
import sympy

from mlopt.core.errors import InputError
from mlopt.derivative_free.evaluation.calls import DesignConstraint, Failure
from mlopt.io.problem_files.formulas import CONSTANTS, Value, formula, number, stacked
from mlopt.io.problem_files.syntax import ExpressionError, Node, parse


@dataclass(frozen=True)
class _Names:
    values: Mapping[str, Value]
    coordinates: tuple[sympy.Symbol, ...] = ()

    @property
    def names(self) -> Collection[str]:
        return self.values.keys()

    def value_of(self, name: str) -> Value:
        return self.values[name]


@dataclass(frozen=True)
class Expression:
    """`tree` is a part of `text`. Variables named x0, x1, ... are also the vector x."""

    text: str
    tree: Node
    variables: Sequence[str]
    parameters: Mapping[str, float]

    def __call__(self, point: np.ndarray, outputs: Mapping[str, float]) -> float:
        if self.tree.kind == "name" and self.tree.text in outputs:
            return outputs[self.tree.text]
        try:
            return float(self._built(list(map(number, point)), {n: number(v) for n, v in outputs.items()}))
        except (InputError, TypeError) as error:
            self.symbolic(outputs)  # a misspelt name is no fault of the design
            raise Failure(str(error)) from None

    def symbolic(self, outputs: Collection[str]) -> sympy.Expr:
        return self._built(self.symbols, {name: sympy.Dummy(name, real=True) for name in outputs})

    @property
    def symbols(self) -> list[sympy.Expr]:
        return [sympy.Symbol(name, real=True) for name in self.variables]

    def _built(self, point: list[sympy.Expr], outputs: Mapping[str, sympy.Expr]) -> sympy.Expr:
        values: dict[str, Value] = {"x": stacked(list(point))} if self.variables[0] == "x0" else {}
        values |= {name: number(value) for name, value in self.parameters.items()}
        values |= dict(zip(self.variables, point, strict=True)) | dict(outputs)
        if (built := formula(self.text, _Names(values), self.tree)).is_Matrix:
            raise InputError(f"{self.text!r} is a vector, where a number is needed")
        return built


def objective_of(
    text: Any, variables: Sequence[str], outputs: Collection[str] | None, parameters: Mapping[str, float]
) -> Expression:
    """`outputs` is None if only a call can show them."""
    expression = Expression(text, _tree(text, '"mass"'), variables, parameters)
    expression.symbolic(_unknown(expression) if outputs is None else outputs)
    return expression


def constraints_of(
    text: Any, variables: Sequence[str], outputs: Collection[str] | None, parameters: Mapping[str, float]
) -> list[DesignConstraint]:
    """One for each comparison of a chain."""
    whole = Expression(text, _tree(text, '"stress <= 200"'), variables, parameters)
    operands, known = whole.tree.operands, _unknown(whole) if outputs is None else outputs
    if whole.tree.kind != "comparison" or any(operator.kind == "!=" for operator in operands[1::2]):
        raise InputError(f'{text!r} must compare with <=, >= or ==, as in "stress <= 200"')
    constraints = []
    for count, (left, operator, right) in enumerate(zip(operands[::2], operands[1::2], operands[2::2], strict=False)):
        sides = [replace(whole, tree=side).symbolic(known) for side in (left, right)]
        if sides[0].is_Number and sides[1].is_Number:
            raise InputError(f"{text!r} holds no variable and no output")
        is_upper, limit = "<" in operator.kind, 0.0
        if sides[0].is_Number:  # an output alone keeps its printed digits
            tree, limit, is_upper = right, float(sides[0]), not is_upper
        elif sides[1].is_Number:
            tree, limit = left, float(sides[1])
        else:
            tree = Node("sum", "-", operator.place, (left, operator._replace(kind="-"), right))
        function, offset = _linear_if_so(replace(whole, tree=tree), known)
        limits = [
            limit - offset if operator.kind == "==" or is_upper == side else inf * (2 * side - 1) for side in (0, 1)
        ]
        name = " ".join(text.split()) + f" (comparison {count + 1})" * (len(operands) > 3)
        constraints.append(DesignConstraint(name, function, *limits))
    return constraints


def _linear_if_so(expression: Expression, outputs: Collection[str]) -> tuple[Expression | np.ndarray, float]:
    """The matrix and the constant term; or else the expression."""
    built, symbols = expression.symbolic(outputs), expression.symbols
    if built.free_symbols <= set(symbols) and built.is_polynomial(*symbols):
        slopes = [built.diff(symbol) for symbol in symbols]
        if all(slope.is_Number and isfinite(slope) for slope in slopes):
            return np.array([slopes], dtype=float), float(built.subs(dict.fromkeys(symbols, 0)))
    return expression, 0.0


def _tree(text: Any, example: str) -> Node:
    if not isinstance(text, str):
        raise InputError(f"this must be a text such as {example}, not {text!r}")
    try:
        return parse(text)
    except ExpressionError as error:
        raise error.located_in(text) from None


def _unknown(expression: Expression) -> set[str]:
    """The names that can only be outputs."""

    def names(node: Node) -> set[str]:
        return {node.text} if node.kind == "name" else set().union(*map(names, node.operands))

    return names(expression.tree) - {"x", *expression.variables, *expression.parameters, *CONSTANTS}
