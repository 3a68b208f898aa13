"""From an expression's tree to SymPy. Numbers are worked out in floating point, so no operation on them is slow."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from math import inf, isinf, isnan, pi
from typing import Any, Protocol, TypeAlias

import sympy

from mlopt.core.errors import InputError, folded, match_name, warn_of_input
from mlopt.forms import branches, tensors
from mlopt.forms.components import MOST_COMPONENTS
from mlopt.forms.expressions import derivative, divergence, dot, dt, gradient, laplace
from mlopt.forms.field import test
from mlopt.forms.functions import ELEMENTARY, apply_to_numbers, check_functions
from mlopt.forms.given import NORMAL
from mlopt.forms.tensors import Tensor, described
from mlopt.io import limits
from mlopt.io.problem_files.syntax import ExpressionError, Node, check_exponent, parse

Value: TypeAlias = sympy.Expr | Tensor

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
# These give way to a user's name in any spelling, since files from before them may hold it.
_OF_TENSORS = {own.__name__: own for own in (tensors.sym, tensors.tr, tensors.det, tensors.inv, tensors.transpose)}
_LATER_COUNTS = {"inner": 2} | dict.fromkeys((*_OF_TENSORS, "div", "eye", "dt"), 1)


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
    except ExpressionError as error:
        raise error.located_in(text) from None


def number(value: float) -> sympy.Expr:
    return sympy.Float(value) if not isinf(value) else sympy.oo if value > 0 else -sympy.oo


class LocatedError(InputError):
    """An error that already names its place, as one inside a parameter does when an expression uses that."""


class _Builder:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._measured: dict[sympy.Basic, tuple[int, int]] = {}

    def build(self, node: Node) -> Value:
        try:
            value = getattr(self, f"_{node.kind}")(node)
            for entry in value if value.is_Matrix else (value,):
                self._measure(entry, node.place)
            return value
        except (ExpressionError, LocatedError):
            raise
        except InputError as error:
            raise ExpressionError(str(error), node.place) from None
        except (ArithmeticError, TypeError, ValueError):  # SymPy gives up on some forms with infinite or complex values
            raise ExpressionError("this has no real value", node.place) from None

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
        if value.is_Matrix:
            advice = "use dot(a, b), or dx(u) and dy(u)" if value.cols == 1 else "use inner(A, B), tr(A) or A[0, 1]"
            kind = "vector" if value.cols == 1 else "matrix"
            raise ExpressionError(f"this is a {kind} where a number is needed; {advice}", node.place)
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
        if folded(node.text) not in map(folded, self._scope.names):
            if node.text in _LATER_COUNTS:
                raise InputError(f"{node.text} is a function; write {node.text}(...)")
            if folded(node.text) == "normal" and self._scope.coordinates:
                return Tensor(NORMAL[: len(self._scope.coordinates)])
        name = match_name("name", node.text, dict.fromkeys([*self._scope.names, *CONSTANTS]))
        if name not in self._scope.names:
            return number(CONSTANTS[name])
        if name != node.text:
            warn_of_input(f"reading {node.text!r} as {name!r}")
        return self._scope.value_of(name)

    def _vector(self, node: Node) -> Value:
        return stacked([self.build(operand) for operand in node.operands])

    def _index(self, node: Node) -> Value:
        value = self.build(node.operands[0])
        for index in map(self._scalar, node.operands[1:]):
            if not (value.is_Matrix and index.is_Number and float(index) in range(value.rows)):
                raise InputError("only a vector has entries, and they are numbered from 0; a matrix has rows")
            value = value[int(index)] if value.cols == 1 else value[int(index), :].T
        return value

    def _minus(self, node: Node) -> Value:
        return _each(lambda entry: -entry, self.build(node.operands[0]))

    def _sum(self, node: Node) -> Value:
        signs = ["+", *(operator.kind for operator in node.operands[1::2])]
        terms = [self.build(operand) for operand in node.operands[::2]]
        terms = [t if sign == "+" else _each(lambda entry: -entry, t) for sign, t in zip(signs, terms, strict=True)]
        if len(kinds := list(dict.fromkeys(map(described, terms)))) > 1:
            if any("matrix" in kind for kind in kinds):
                raise InputError(f"{kinds[0]} cannot be added to {kinds[1]}; the identity is eye(n)")
            raise InputError("a vector can be added only to a vector of the same length")
        return _each(partial(_apply, sympy.Add), *terms)

    def _product(self, node: Node) -> Value:
        factors = [self.build(node.operands[0])]
        for operator, operand in zip(node.operands[1::2], node.operands[2::2], strict=True):
            factor = self.build(operand) if operator.kind == "*" else self._scalar(operand)
            if operator.kind == "/":
                if factor.is_Number and factor.is_zero:
                    raise ExpressionError("this divides by zero", operator.place)
                factor = _apply(sympy.Pow, factor, sympy.S.NegativeOne)
            factors.append(factor)
        whole, *others = [factor for factor in factors if factor.is_Matrix] or [sympy.S.One]
        for other in others:
            if whole.cols == other.cols == 1:
                raise InputError("two vectors are multiplied with dot(a, b)")
            whole = tensors.product(whole, other)
            for entry in whole:
                self._measure(entry, node.place)
        whole = whole[0] if others and whole.shape == (1, 1) else whole
        return _each(lambda entry: _apply(sympy.Mul, entry, *(one for one in factors if not one.is_Matrix)), whole)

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
        if node.text in self._scope.names and node.text not in (*FUNCTIONS, *_LATER_COUNTS):
            raise InputError(f"{node.text} is not a function; a product needs its *")
        name, given = match_name("function", node.text, [*FUNCTIONS, *_LATER_COUNTS]), len(node.operands)
        counts = _OTHER_ARGUMENT_COUNTS | _LATER_COUNTS
        if given != (wanted := _PLAIN[name][1] if name in _PLAIN else counts.get(name, max(given, 2))):
            hint = "; write decimals with a point" if given > wanted else ""
            raise InputError(f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {given}{hint}")
        if name in (*_LATER_COUNTS, "dot", "grad", "test", "dx", "dy", "dz"):
            return self._of_tensors(name, *map(self.build, node.operands))
        if name == "where":
            condition, *values = self._scalar(node.operands[0]), *map(self.build, node.operands[1:])
            if described(values[0]) != described(values[1]):
                raise InputError(f"where needs two values of one shape, not {' and '.join(map(described, values))}")
            return _each(partial(_apply, branches.where, condition), *values)
        arguments = [self._scalar(expr) for expr in node.operands]
        if name in _PLAIN:
            return _apply(_PLAIN[name][0], *arguments)
        if name in ("min", "max"):
            return self._folded(branches.minimum if name == "min" else branches.maximum, arguments)
        if name == "sqrt":
            return _apply(sympy.Pow, arguments[0], sympy.S.Half)
        if name == "laplace":
            return laplace(arguments[0])
        return _apply(sympy.log, arguments[0]) / _apply(sympy.log, number(10))

    def _of_tensors(self, name: str, value: Value, *others: Value) -> Value:
        coordinates = {f"d{axis}": axis for axis in self._scope.coordinates}
        if name in ("dot", "inner"):
            if name == "dot" and all(one.is_Matrix and one.cols > 1 for one in (value, *others)):
                raise InputError("for two matrices write A*B, or inner(A, B) for the sum of the entries' products")
            return (dot if name == "dot" else tensors.inner)(value, *others)
        if name in ("grad", "div"):
            return (gradient if name == "grad" else divergence)(value, self._scope.coordinates)
        if name == "eye":
            return tensors.eye(float(value) if value.is_Number else value)
        if function := (_OF_TENSORS | {"test": test, "dt": dt}).get(name):
            return function(value)
        if name not in coordinates:
            raise InputError(f"the domain has no {name[1]} axis")
        return _each(lambda entry: derivative(entry, coordinates[name]), value)


def stacked(entries: list[Value]) -> Tensor:
    """A vector of numbers, or a matrix of these rows."""
    if not any(entry.is_Matrix for entry in entries):
        return Tensor(entries)
    if len(set(map(described, entries))) > 1 or entries[0].cols > 1:
        raise InputError("the rows of a matrix must be vectors of one length")
    if max(len(entries), entries[0].rows) > MOST_COMPONENTS:
        raise InputError(f"a matrix has at most {MOST_COMPONENTS} rows and columns")
    return Tensor([list(row) for row in entries])


def _each(function: Callable[..., sympy.Expr], *values: Value) -> Value:
    """Entry by entry, for values of one shape."""
    return Tensor(*values[0].shape, list(map(function, *values))) if values[0].is_Matrix else function(*values)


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
