"""An objective as a smooth one plus terms weight × |field − position|, which are then taken node by node."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import sympy

from mlopt.forms import branches
from mlopt.forms.degrees import HIGHER, degrees
from mlopt.forms.field import Field, FieldDerivative, Variable, fields_in
from mlopt.forms.given import NORMAL, DataDerivative, PerCell
from mlopt.forms.integral import Integral
from mlopt.forms.parts import At
from mlopt.forms.positional import TIME
from mlopt.forms.terms import expanded
from mlopt.forms.time import Signal, varies

_SIGNS = {branches.maximum: 1, branches.minimum: -1}


class Kink(NamedTuple):
    field: Field
    position: sympy.Expr
    weight: Integral  # of weight × field, whose gradient holds the nodes' weights


def without_kinks(objective: Integral, unknowns: Collection[Field]) -> tuple[Integral, list[Kink]]:
    """Of `abs`, `max` and `min` of what is linear in one of the unknowns, as terms of their own."""
    kinks, densities = list[Kink](), dict(objective.densities)
    for part, density in objective.densities.items():
        if isinstance(part, At) or not density.has(branches.absolute, *_SIGNS):
            continue
        rest, count = [], len(kinks)
        for factor, core in expanded(sympy.S.One, density, density.atoms(Field, FieldDerivative)):
            if found := _split(core, unknowns):
                core, slope, field, position = found
                kinks.append(Kink(field, position, Integral({part: factor * slope * field}, objective.fields)))
            rest.append(factor * core)
        densities[part] = sympy.Add(*rest) if len(kinks) > count else density
    smooth = {part: density for part, density in densities.items() if density != 0}
    if not (kinks and (fields_in(*smooth.values()) or objective.function != 0)):
        return objective, []
    return replace(objective, densities=smooth or {None: sympy.S.Zero}), kinks


def _split(core: sympy.Expr, unknowns: Collection[Field]) -> tuple[sympy.Expr, sympy.Expr, Field, sympy.Expr] | None:
    """As rest + slope × |field − position|."""
    if core.func is branches.absolute:
        rest, factor, inner = sympy.S.Zero, 1, core.args[0]
    elif core.func in _SIGNS:
        rest, factor, inner = sum(core.args) / 2, sympy.Rational(_SIGNS[core.func], 2), core.args[0] - core.args[1]
    else:
        return None
    symbols = inner.atoms(Field, FieldDerivative)
    if len(symbols) != 1 or (field := symbols.pop()) not in unknowns or field._degree == 2:
        return None
    if HIGHER in degrees(inner, {field}) or (slope := inner.diff(field)) == 0:
        return None
    position = -inner.xreplace({field: sympy.S.Zero}) / slope
    is_constant = isinstance(field, Variable) or not field._degree
    is_uniform = position.atoms(sympy.Symbol) <= {TIME, *position.atoms(Signal)}
    if varies(position) and not field._time_dependent:
        return None
    if not (is_uniform or (slope.is_number and not is_constant and _is_nodal(position))):
        return None
    return rest, factor * (abs(slope) if slope.is_number else branches.absolute(slope)), field, position


def _is_nodal(position: sympy.Expr) -> bool:
    """Whether all cells around a node agree on it."""
    return not position.has(branches.less, branches.less_equal, branches.equal, PerCell, DataDerivative, *NORMAL)
