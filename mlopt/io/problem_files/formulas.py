"""From an expression's tree to SymPy. Numbers are worked out in floating point, so no operation on them is slow."""

from __future__ import annotations

from collections.abc import Callable, Collection
from math import inf, isinf, isnan, pi
from typing import Any, Protocol, TypeAlias

import sympy

from mlopt.core.errors import InputError, match_name, warn_of_input
from mlopt.forms import branches
from mlopt.forms.expressions import derivative, dot, laplace
from mlopt.forms.field import test
from mlopt.forms.functions import ELEMENTARY, apply_to_numbers, check_functions
from mlopt.io import limits
from mlopt.io.problem_files.syntax import Misread, Node, check_exponent, parse

Value: TypeAlias = sympy.Expr | tuple[sympy.Expr, ...]  # a scalar or a vector

CONSTANTS = {"pi": pi, "π": pi, "inf": inf}
_PLAIN: dict[str, tuple[Any, int]] = {
    **{name: (function, 1) for function, numpy_name in ELEMENTARY.items() for name in (function.__name__, numpy_name)},
    "ln": (sympy.log, 1),
    "abs": (branches.absolute, 1),
    "sign": (sympy.sign, 1),
    "floor": (sympy.floor, 1),
    "ceil": (sympy.ceiling, 1),
    "atan2": (sympy.atan2, 2),
    "arctan2": (sympy.atan2, 2),
    "where": (branches.where, 3),
}
_OTHER_ARGUMENT_COUNTS = {"dot": 2} | dict.fromkeys(("sqrt", "log10", "grad", "laplace", "test", "dx", "dy", "dz"), 1)
FUNCTIONS = sorted([*_PLAIN, *_OTHER_ARGUMENT_COUNTS, "min", "max"])


class Scope(Protocol):
    """The names that an expression may use."""

    @property
    def names(self) -> Collection[str]: ...
    @property
    def coordinates(self) -> tuple[sympy.Symbol, ...]: ...
    def value_of(self, name: str) -> Value: ...


def formula(text: str, scope: Scope, part: Node | None = None) -> Value:
    """Of the whole text, or of a part of its tree."""
    try:
        return _Builder(scope).build(part or parse(text))
    except Misread as error:
        raise error.located_in(text) from None


def number(value: float) -> sympy.Expr:
    return sympy.Float(value) if not isinf(value) else sympy.oo if value > 0 else -sympy.oo


class Settled(InputError):
    """An error that already names its place, as one inside a parameter does when an expression uses that."""


class _Builder:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._measured: dict[sympy.Basic, tuple[int, int]] = {}

    def build(self, node: Node) -> Value:
        try:
            value = getattr(self, f"_{node.kind}")(node)
            for entry in value if isinstance(value, tuple) else (value,):
                self._measure(entry, node.place)
            return value
        except (Misread, Settled):
            raise
        except InputError as error:
            raise Misread(str(error), node.place) from None
        except (ArithmeticError, TypeError, ValueError):  # SymPy gives up on some forms with infinite or complex values
            raise Misread("this has no real value", node.place) from None

    def _measure(self, expr: sympy.Basic, place: int) -> tuple[int, int]:
        """The size and depth with all parameters written out. Each new subexpression is checked against the limits."""
        if expr not in self._measured:
            inner = [self._measure(argument, place) for argument in expr.args]
            size, depth = 1 + sum(size for size, _ in inner), 1 + max((depth for _, depth in inner), default=0)
            if size > limits.EXPRESSION_PARTS:
                raise InputError(f"written out, this has more parts than the limit of {limits.EXPRESSION_PARTS:,}")
            if depth > 2 * limits.NESTING:  # a level of brackets holds a sum of products
                raise InputError(f"written out, the nesting is deeper than the limit of {limits.NESTING}")
            if expr.is_Pow and expr.exp.is_Number:
                check_exponent(float(expr.exp), place)
            if expr is sympy.nan or (expr.is_Float and isinf(expr)):
                raise InputError("this is not a finite number")
            check_functions(expr, "this", deep=False)
            self._measured[expr] = size, depth
        return self._measured[expr]

    def _scalar(self, node: Node) -> sympy.Expr:
        value = self.build(node)
        if isinstance(value, tuple):
            raise Misread("this is a vector where a number is needed; use dot(a, b), or dx(u) and dy(u)", node.place)
        return value

    def _folded(self, function: Any, values: list[sympy.Expr]) -> sympy.Expr:
        """A function of two values, applied to any number of them."""
        while len(values) > 1:
            pairs = zip(values[::2], values[1::2], strict=False)
            values = [_apply(function, *pair) for pair in pairs] + values[len(values) // 2 * 2 :]
        return values[0]

    def _number(self, node: Node) -> Value:
        if isinf(float(node.text)):
            raise InputError("this number is too large; for infinity, write inf")
        return number(float(node.text))

    def _name(self, node: Node) -> Value:
        if node.text in FUNCTIONS and node.text not in self._scope.names:
            raise InputError(f"{node.text} is a function; write {node.text}(...)")
        name = match_name("name", node.text, dict.fromkeys([*self._scope.names, *CONSTANTS]))
        if name not in self._scope.names:
            return number(CONSTANTS[name])
        if name != node.text:
            warn_of_input(f"reading {node.text!r} as {name!r}")
        return self._scope.value_of(name)

    def _vector(self, node: Node) -> Value:
        return tuple(map(self._scalar, node.operands))

    def _index(self, node: Node) -> Value:
        vector, index = self.build(node.operands[0]), self._scalar(node.operands[1])
        if not (isinstance(vector, tuple) and index.is_Number and float(index) in range(len(vector))):
            raise InputError("only a vector has entries, and they are numbered from 0")
        return vector[int(index)]

    def _minus(self, node: Node) -> Value:
        return _each(lambda entry: -entry, self.build(node.operands[0]))

    def _sum(self, node: Node) -> Value:
        signs = ["+", *(operator.kind for operator in node.operands[1::2])]
        terms = [self.build(operand) for operand in node.operands[::2]]
        terms = [t if sign == "+" else _each(lambda entry: -entry, t) for sign, t in zip(signs, terms, strict=True)]
        if len({len(term) if isinstance(term, tuple) else 0 for term in terms}) > 1:
            raise InputError("a vector can be added only to a vector of the same length")
        if isinstance(terms[0], tuple):
            return tuple(_apply(sympy.Add, *entries) for entries in zip(*terms, strict=True))
        return _apply(sympy.Add, *terms)

    def _product(self, node: Node) -> Value:
        factors = [self.build(node.operands[0])]
        for operator, operand in zip(node.operands[1::2], node.operands[2::2], strict=True):
            factor = self.build(operand) if operator.kind == "*" else self._scalar(operand)
            if operator.kind == "/" and not isinstance(factor, tuple):
                if factor.is_Number and factor.is_zero:
                    raise Misread("this divides by zero", operator.place)
                factor = _apply(sympy.Pow, factor, sympy.S.NegativeOne)
            factors.append(factor)
        vectors = [factor for factor in factors if isinstance(factor, tuple)]
        scalars = [factor for factor in factors if not isinstance(factor, tuple)]
        if len(vectors) > 1:
            raise InputError("two vectors are multiplied with dot(a, b)")
        return _each(lambda entry: _apply(sympy.Mul, entry, *scalars), vectors[0] if vectors else sympy.S.One)

    def _power(self, node: Node) -> Value:
        base, exponent = map(self._scalar, node.operands)
        if exponent.is_Number:
            check_exponent(float(exponent), node.place)
            if float(2 * exponent).is_integer():
                exponent = sympy.Rational(int(2 * exponent), 2)
        return _apply(sympy.Pow, base, exponent)

    def _comparison(self, node: Node) -> Value:
        values, truths = [self._scalar(operand) for operand in node.operands[::2]], []
        for operator, left, right in zip(node.operands[1::2], values, values[1:], strict=False):
            function = {"<": branches.less, ">": branches.less, "==": branches.equal, "!=": branches.equal}
            pair = (right, left) if ">" in operator.kind else (left, right)
            truth = _apply(function.get(operator.kind, branches.less_equal), *pair)
            truths.append(branches.negation(truth) if operator.kind == "!=" else truth)
        return self._folded(branches.minimum, truths)

    def _truths(self, operands: tuple[Node, ...]) -> list[sympy.Expr]:
        return [branches.where(self._scalar(operand), 1, 0) for operand in operands]

    def _and(self, node: Node) -> Value:
        return self._folded(branches.minimum, self._truths(node.operands[::2]))

    def _or(self, node: Node) -> Value:
        return self._folded(branches.maximum, self._truths(node.operands[::2]))

    def _not(self, node: Node) -> Value:
        return branches.negation(self._scalar(node.operands[0]))

    def _call(self, node: Node) -> Value:
        if node.text in self._scope.names and node.text not in FUNCTIONS:
            raise InputError(f"{node.text} is not a function; a product needs its *")
        name, given = match_name("function", node.text, FUNCTIONS), len(node.operands)
        wanted = _PLAIN[name][1] if name in _PLAIN else _OTHER_ARGUMENT_COUNTS.get(name, max(given, 2))
        if given != wanted:
            hint = "; write decimals with a point" if given > wanted else ""
            raise InputError(f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {given}{hint}")
        if name == "dot":
            return dot(*map(self.build, node.operands))
        arguments = [self._scalar(expr) for expr in node.operands]
        if name in _PLAIN:
            return _apply(_PLAIN[name][0], *arguments)
        if name in ("min", "max"):
            return self._folded(branches.minimum if name == "min" else branches.maximum, arguments)
        if name == "sqrt":
            return _apply(sympy.Pow, arguments[0], sympy.S.Half)
        if name in ("laplace", "test"):
            return (laplace if name == "laplace" else test)(arguments[0])
        if name == "log10":
            return _apply(sympy.log, arguments[0]) / _apply(sympy.log, number(10))
        coordinates = {f"d{axis}": axis for axis in self._scope.coordinates}
        if name == "grad":
            return tuple(derivative(arguments[0], axis) for axis in coordinates.values())
        if name not in coordinates:
            raise InputError(f"the domain has no {name[1]} axis")
        return derivative(arguments[0], coordinates[name])


def _each(function: Callable[[sympy.Expr], sympy.Expr], value: Value) -> Value:
    return tuple(map(function, value)) if isinstance(value, tuple) else function(value)


def _apply(function: Any, *arguments: sympy.Expr) -> sympy.Expr:
    if not all(argument.is_Number for argument in arguments):
        if function in ELEMENTARY or function in (sympy.sign, sympy.floor, sympy.ceiling, sympy.atan2):
            return function(*arguments, evaluate=False)  # SymPy's search for special values is slow on deep nests
        return branches.with_branches(function(*arguments)) if function is sympy.Pow else function(*arguments)
    values = [float(argument) for argument in arguments]
    result = apply_to_numbers(function, values)
    if isnan(result) or (isinf(result) and not any(map(isinf, values))):
        raise InputError(f"this works out to {result}")
    return number(result)
