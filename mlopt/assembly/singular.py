"""Densities that have no value at some vertices, such as an axisymmetric u/r on the axis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from mlopt.assembly.factory import assembler_on
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.ranks import together
from mlopt.core.reductions import any_of, total
from mlopt.forms.data import sample
from mlopt.forms.density import CompiledTerms
from mlopt.forms.functions import evaluate
from mlopt.forms.given import NORMAL, DataDerivative, PerCell
from mlopt.forms.terms import unmarked
from mlopt.grids.domain import Domain
from mlopt.grids.mesh_checks import ROUNDING


def poles_of(expression: sympy.Expr) -> set[sympy.Expr]:
    """What it divides by, or takes the logarithm of."""
    divisors = {power.base for power in expression.atoms(sympy.Pow) if power.exp.is_negative}
    return divisors | {logarithm.args[0] for logarithm in expression.atoms(sympy.log)}


def is_positional(pole: sympy.Expr, domain: Domain) -> bool:
    return bool(pole.free_symbols) and pole.free_symbols <= set(domain.coordinates)


def is_rounding(pole: sympy.Expr, position: Mapping[sympy.Symbol, Array], domain: Domain) -> np.ndarray:
    """Where a function of position would be zero but for the rounding of the points. A quotient means nothing there."""
    value, shift = evaluate(pole, position), ROUNDING * np.abs(domain.box).max()
    change = sum(np.abs(evaluate(pole, {**position, x: position[x] + shift}) - value) for x in position)
    return (value != 0) & (np.abs(value) < change)


def defeats_vertex_rule(density: Sequence[CompiledTerms], domain: Domain, fields: int) -> bool:
    """Whether a coefficient is infinite at a vertex, or 0/0, and no `where` or the like makes up for that."""
    poles = {pole for one in density for c in one.terms.coefficients.values() for pole in poles_of(unmarked(c))}
    has_zeros = has_rounding = False
    for pole in (pole for pole in poles if not pole.has(PerCell, DataDerivative, *NORMAL)):
        values = sample(pole, domain, "a coefficient")
        has_zeros |= not values.all()
        has_rounding |= is_positional(pole, domain) and is_rounding(pole, _least_vertex(values, domain), domain).item()
    if any_of(has_rounding):
        return True
    if not any_of(has_zeros):
        return False
    try:
        with together():
            assembler = assembler_on(domain, density, fields)
    except InputError:  # a coefficient is not a number; if that is so inside a cell too, it is refused there
        return True
    with np.errstate(all="ignore"):
        trials = (assembler.evaluate(np.full(fields * domain.size, value)) for value in (0.0, 1.0))
        return not any(np.isfinite(value + total(gradient)) for value, _, gradient in trials)


def _least_vertex(values: Array, domain: Domain) -> dict[sympy.Symbol, Array]:
    """The position of the vertex at which the values are nearest to zero, without being zero."""
    index = np.unravel_index(np.where(values == 0, np.inf, np.abs(values)).argmin(), values.shape)
    node = np.array([np.ravel_multi_index(index, domain.shape)])
    return dict(zip(domain.coordinates, domain.positions(node), strict=True))
