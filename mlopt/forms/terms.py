"""A density sorted by where its terms must be evaluated, and stripped of everything that is not the field.

The discrete energy gives each simplex its volume times the mean of the density over its corners. Most terms can be
had more cheaply than that: without a gradient, once a node; as coefficient × function of the gradient, once a simplex.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import sympy
from sympy.utilities.iterables import sift

from mlopt.forms import branches
from mlopt.forms.derivatives import JUMPS
from mlopt.forms.field import Field
from mlopt.forms.given import PerCell
from mlopt.forms.positional import TIME
from mlopt.forms.time import Signal

# A field's number; and the axis of its derivative, LAPLACIAN, or None for its value.
KernelVariable = tuple[int, int | None]


_DISCONTINUOUS = (branches.less, branches.less_equal, branches.equal, *JUMPS)


class OneSided(sympy.Function):
    """A piecewise constant function of position, to be taken at each corner as its limit from inside the simplex."""

    is_real = is_commutative = True


class QuadraturePoints(Enum):
    NODE = auto()
    INNER_NODE = auto()  # in place of NODE, in a density with a Laplacian
    SIMPLEX = auto()
    CORNER = auto()  # of each simplex: the general case


@dataclass(frozen=True)
class Terms:
    """A sum of terms in neutral symbols, so that one kernel serves all sizes and parameter values."""

    points: QuadraturePoints
    summands: tuple[sympy.Expr, ...]
    variables: dict[sympy.Symbol, KernelVariable]
    coefficients: dict[sympy.Symbol, sympy.Expr]  # functions of position
    constants: dict[sympy.Symbol, sympy.Expr]  # numbers, and functions of time alone

    @property
    def has_jumps(self) -> bool:
        return any(coefficient.has(OneSided) for coefficient in self.coefficients.values())


def sort_terms(density: sympy.Expr, fields: Sequence[Field]) -> list[Terms]:
    derivatives = {derivative for field in fields for derivative in field._derivatives}
    laplacians = {field._laplacian for field in fields} & density.free_symbols
    groups: dict[QuadraturePoints, list[tuple[sympy.Expr, sympy.Expr]]] = {}
    unknowns = {*fields, *derivatives, *laplacians}
    clock = {TIME, *density.atoms(Signal)}
    for factor, core in expanded(sympy.S.One, density, unknowns):
        if factor.atoms(sympy.Symbol) & clock:  # what joins place and time cannot be sampled once for all steps
            moving = [one for one in sympy.Mul.make_args(factor) if _joins(one, clock)]
            factor = sympy.Mul(*(one for one in sympy.Mul.make_args(factor) if one not in moving))
            core = sympy.Mul(core, *moving)
        if laplacians and (core.free_symbols & laplacians or not core.free_symbols & derivatives):
            points = QuadraturePoints.INNER_NODE
        elif core.free_symbols & derivatives:
            factor, core = (with_jumps_marked(expr, unknowns | clock) for expr in (factor, core))
            by_cell = derivatives | clock | core.atoms(PerCell)
            points = QuadraturePoints.SIMPLEX if core.atoms(sympy.Symbol) <= by_cell else QuadraturePoints.CORNER
        else:  # a node between two regions has no single coefficient
            points = QuadraturePoints.CORNER if factor.has(PerCell) or core.has(PerCell) else QuadraturePoints.NODE
        groups.setdefault(points, []).append((factor, core))
    return [
        _Neutralizer(fields, clock).terms(points, groups[points]) for points in QuadraturePoints if points in groups
    ]


def _joins(expr: sympy.Basic, clock: set[sympy.Symbol]) -> bool:
    """Whether it depends on time and on something else."""
    return bool((symbols := expr.atoms(sympy.Symbol)) & clock and symbols - clock)


def unmarked(expr: sympy.Expr) -> sympy.Expr:
    return expr.replace(OneSided, lambda jump: jump)


def with_jumps_marked(expr: sympy.Expr, unknowns: set[sympy.Symbol]) -> sympy.Expr:
    """With each jump in the given functions marked."""
    if not expr.has(*_DISCONTINUOUS) or not expr.free_symbols:
        return expr
    if expr.func not in _DISCONTINUOUS or expr.free_symbols & unknowns:
        return expr.func(*(with_jumps_marked(argument, unknowns) for argument in expr.args))
    if expr.func is sympy.Mod:
        value, period = (with_jumps_marked(argument, unknowns) for argument in expr.args)
        return value - period * OneSided(sympy.floor(expr.args[0] / expr.args[1]))
    return OneSided(expr)


def expanded(factor: sympy.Expr, term: sympy.Expr, unknowns: set[sympy.Symbol]) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """The pairs (given factor, subexpression with unknowns) whose products add up to factor × term."""
    factors = sift(sympy.Mul.make_args(term), lambda one: one.free_symbols.isdisjoint(unknowns), binary=True)
    given, core = (sympy.Mul(*own) for own in factors)
    if core.is_Add:
        return [pair for summand in core.args for pair in expanded(factor * given, summand, unknowns)]
    return [(factor * given, core)]


class _Neutralizer:
    """Replaces the fields by plain symbols, and each largest subexpression without them by a given symbol."""

    def __init__(self, fields: Sequence[Field], clock: set[sympy.Symbol]) -> None:
        self.clock = clock
        self.unknowns: dict[sympy.Symbol, KernelVariable] = {
            field: (number, None) for number, field in enumerate(fields)
        }
        self.unknowns |= {s: (n, s.axis) for n, f in enumerate(fields) for s in (*f._derivatives, f._laplacian)}
        self.variables: dict[sympy.Symbol, KernelVariable] = {}
        self.coefficients: dict[sympy.Symbol, sympy.Expr] = {}
        self.constants: dict[sympy.Symbol, sympy.Expr] = {}
        self.seen: dict[sympy.Basic, sympy.Basic] = {}

    def terms(self, points: QuadraturePoints, pairs: list[tuple[sympy.Expr, sympy.Expr]]) -> Terms:
        pairs = sorted(pairs, key=lambda pair: (self.outline(pair[1]), self.outline(pair[0])))
        summands = tuple(self.replace(factor) * self.replace(core) for factor, core in pairs)
        return Terms(points, summands, self.variables, self.coefficients, self.constants)

    def is_given(self, expr: sympy.Basic) -> bool:
        return not (expr.free_symbols & self.unknowns.keys() or self.is_mixed(expr))

    def is_mixed(self, expr: sympy.Basic) -> bool:
        return TIME in expr.free_symbols and _joins(expr, self.clock)

    def is_constant(self, expr: sympy.Basic) -> bool:
        return expr.free_symbols <= self.clock

    def outline(self, expr: sympy.Basic) -> str:
        """A sorting key that does not depend on the given values, as SymPy's own order does."""
        if self.is_given(expr):
            return "constant" if self.is_constant(expr) else "coefficient"
        if expr.is_Symbol:
            return f"variable {self.unknowns[expr]}"
        return f"{expr.func.__name__}({', '.join(sorted(map(self.outline, expr.args)))})"

    def given(self, expr: sympy.Expr) -> sympy.Symbol:
        if self.is_constant(expr):  # equal numbers get a symbol each: they may differ next time
            symbol = sympy.Symbol(f"k{len(self.constants)}", real=True)
            self.constants[symbol] = expr
            return symbol
        if expr not in self.seen:
            self.seen[expr] = sympy.Symbol(f"c{len(self.coefficients)}", real=True)
            self.coefficients[self.seen[expr]] = expr
        return self.seen[expr]

    def replace(self, expr: sympy.Basic) -> sympy.Basic:
        if self.is_given(expr):
            return self.given(expr)
        if expr not in self.seen:
            self.seen[expr] = self.rebuild(expr)
        return self.seen[expr]

    def rebuild(self, expr: sympy.Basic) -> sympy.Basic:
        if expr in self.unknowns:
            field, axis = self.unknowns[expr]
            symbol = sympy.Symbol(f"u{field}{'' if axis is None else 'xyzL'[axis]}", real=True)
            self.variables[symbol] = field, axis
            return symbol
        if expr.is_Add or expr.is_Mul:
            given = [argument for argument in expr.args if self.is_given(argument)]
            others = sorted((argument for argument in expr.args if not self.is_given(argument)), key=self.outline)
            in_time = [argument for argument in given if TIME in argument.free_symbols]
            groups = [argument for argument in given if argument not in in_time], in_time
            return expr.func(*map(self.replace, [*(expr.func(*group) for group in groups if group), *others]))
        if expr.is_Pow and expr.exp.is_Number and float(2 * expr.exp).is_integer():
            # Whole and half powers stay in the kernel: they compile to products and square roots.
            return self.replace(expr.base) ** sympy.Rational(int(2 * expr.exp), 2)
        return expr.func(*map(self.replace, expr.args))
