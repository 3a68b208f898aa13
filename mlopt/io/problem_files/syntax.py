"""The grammar of expressions: text to a tree. Nothing is evaluated here, and nothing is ever run as Python."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from mlopt.core.errors import InputError
from mlopt.io import limits
from mlopt.io.text_files import PLAIN_SIGNS

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
            | (?P<name>[^\W\d²³][^\W²³]*)
            | (?P<sign>\*\*|[<>=!]=|\S))""",
    re.VERBOSE,
)
_SPELLINGS = {"^": "**", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
_WORDS = ("and", "or", "not")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_ADVICE = {
    ",": "write decimals with a point",
    ";": "separate arguments with commas, and write decimals with a point",
    "=": "equality is written ==",
    "&": "write 'and'",
    "|": "write 'or', or abs(...)",
    ".": "functions need no prefix, and files are given as { file = ... }",
    "if": "write where(condition, a, b)",
}


class Node(NamedTuple):
    """A number, a name, or an operation on `operands`. In a chain, operators stand as leaves between the operands."""

    kind: str
    text: str
    place: int
    operands: tuple[Node, ...] = ()


class ExpressionError(InputError):
    """A complaint about one place in an expression."""

    def __init__(self, complaint: str, place: int) -> None:
        super().__init__(complaint)
        self.place = place

    def __reduce__(self) -> tuple[type, tuple[str, int]]:
        return type(self), (str(self), self.place)

    def located_in(self, text: str) -> InputError:
        start = max(0, self.place - 25)
        excerpt = "..." * (start > 0) + " ".join(text[start : start + 60].split()) + "..." * (start + 60 < len(text))
        return InputError(f"at character {self.place + 1} of {excerpt!r}: {self}")


def parse(text: str) -> Node:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ExpressionError(
            f"the expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters", 0
        )
    parser = _Parser(text)
    tree = parser.expression()
    parser.expect("end")
    return tree


def check_exponent(exponent: float, place: int) -> None:
    if not abs(exponent) <= limits.EXPONENT:
        raise ExpressionError(f"the exponent {exponent:g} is beyond the limit of {limits.EXPONENT:,}", place)


def _literal(node: Node) -> float | None:
    """The value of a number or of a tower of powers of numbers."""
    if node.kind == "number":
        return float(node.text)
    base, exponent = map(_literal, node.operands) if node.kind == "power" else (None, None)
    try:
        return None if base is None or exponent is None else base**exponent
    except OverflowError:
        return float("inf")


def _tokens(text: str) -> list[Node]:
    tokens = []
    for match in _TOKEN.finditer(text.translate(PLAIN_SIGNS).rstrip()):
        kind = str(match.lastgroup)
        word, place = match[kind], match.start(kind)
        if word in "²³":
            tokens += [Node("**", word, place), Node("number", "2" if word == "²" else "3", place)]
        elif kind == "sign" or word.lower() in _WORDS:
            tokens.append(Node(_SPELLINGS.get(word, word.lower()), word, place))
        else:
            tokens.append(Node(kind, word, place))
    return [*tokens, Node("end", "", len(text))]


class _Parser:
    """Recursive descent, with Python's precedence."""

    def __init__(self, text: str) -> None:
        self._ahead, self._depth = _tokens(text)[::-1], 0

    def expression(self) -> Node:
        return self._chain("or", ("or",), lambda: self._chain("and", ("and",), self._negation))

    def expect(self, kind: str) -> None:
        if not self._take(kind):
            raise self._unexpected("an operator" if kind == "end" else repr(kind))

    def _take(self, *kinds: str) -> Node | None:
        return self._ahead.pop() if self._ahead[-1].kind in kinds else None

    def _unexpected(self, wanted: str) -> ExpressionError:
        token = self._ahead[-1]
        if token.kind == "end":
            return ExpressionError(f"the expression ends where {wanted} should follow", token.place)
        is_operand = token.kind in ("name", "number", "(")
        advice = _ADVICE.get(token.text, "a product needs its *" if is_operand else "")
        return ExpressionError(f"expected {wanted}, not {token.text[:30]!r}{advice and '; '}{advice}", token.place)

    def _nested(self, rule: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise ExpressionError(f"the nesting is deeper than the limit of {limits.NESTING}", self._ahead[-1].place)
        node = rule()
        self._depth -= 1
        return node

    def _chain(self, kind: str, operators: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        operands = [operand()]
        while operator := self._take(*operators):
            operands += [operator, operand()]
        return operands[0] if len(operands) == 1 else Node(kind, operands[1].text, operands[1].place, tuple(operands))

    def _negation(self) -> Node:
        if word := self._take("not"):
            return word._replace(operands=(self._nested(self._negation),))
        return self._chain("comparison", COMPARISONS, self._sum)

    def _sum(self) -> Node:
        return self._chain("sum", ("+", "-"), lambda: self._chain("product", ("*", "/"), self._signed))

    def _signed(self) -> Node:
        if sign := self._take("+", "-"):
            operand = self._nested(self._signed)
            return operand if sign.kind == "+" else Node("minus", sign.text, sign.place, (operand,))
        base = self._atom()
        if bracket := self._take("["):  # A[0][1] is A[0, 1]
            indices = self._listed("]")
            base = Node("index", "[", bracket.place, (base, *indices, *(self._listed("]") if self._take("[") else ())))
        if power := self._take("**"):
            exponent = self._nested(self._signed)
            if (value := _literal(exponent)) is not None:
                check_exponent(value, power.place)
            return Node("power", power.text, power.place, (base, exponent))
        return base

    def _atom(self) -> Node:
        if number := self._take("number"):
            return number
        if name := self._take("name"):
            return Node("call", name.text, name.place, self._listed(")")) if self._take("(") else name
        if bracket := self._take("["):
            return Node("vector", "[", bracket.place, self._listed("]"))
        if not self._take("("):
            raise self._unexpected("a number, a name or '('")
        inner = self._nested(self.expression)
        self.expect(")")
        return inner

    def _listed(self, closing: str) -> tuple[Node, ...]:
        entries = [self._nested(self.expression)]
        while self._take(","):
            entries.append(self._nested(self.expression))
        self.expect(closing)
        return tuple(entries)
