"""Which assembly a problem needs, and to what degree its terms are integrated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy

from mlopt.core.errors import InputError
from mlopt.forms.field import Field, FieldDerivative
from mlopt.forms.given import NORMAL, CellData, DataDerivative, PerCell, Region
from mlopt.forms.integral import Integral, shared_quadrature
from mlopt.forms.parts import At
from mlopt.forms.terms import Terms
from mlopt.grids.domain import Domain

NO_POLYNOMIAL = 1000


@dataclass(frozen=True)
class ElementScheme:
    """General finite-element assembly, rather than the fast path for linear fields on simplices."""

    degrees: tuple[int, ...]  # by field
    quadrature: int | None  # as the user asked
    at_vertices: bool

    @property
    def highest(self) -> int | None:
        """None is the vertex rule. Beyond 2p + 1 a rule gains no order of convergence."""
        if self.at_vertices:
            return None
        return 2 * max(*self.degrees, 1) + 1 if self.quadrature is None else self.quadrature

    def exactness(self, terms: Terms, domain: Domain) -> int | None:
        """Less than `highest` for a polynomial that needs no more."""
        if (most := self.highest) is None or (domain.is_curved and 2 in self.degrees):
            return most
        lost = not domain.has_cubes  # by a derivative
        known = {s: self.degrees[field] - lost * (axis is not None) for s, (field, axis) in terms.variables.items()}
        known |= dict.fromkeys(terms.constants, 0)
        for symbol, coefficient in terms.coefficients.items():
            flat = dict.fromkeys([*coefficient.atoms(PerCell), *NORMAL], 0)
            known[symbol] = _degree(coefficient, flat | dict.fromkeys(coefficient.atoms(DataDerivative), 1 - lost))
        return min(most, max(_degree(summand, known) for summand in terms.summands))


def elements_for(
    integrals: Sequence[Integral], fields: Sequence[Field], is_singular: bool = False
) -> ElementScheme | None:
    """None for the fast path. A problem `is_singular` if the vertex rule has no value, as on the axis of u/r."""
    domain, degrees = fields[0]._domain, tuple(field._degree for field in fields)
    quadrature, densities = shared_quadrature(integrals), [pair for one in integrals for pair in one.densities.items()]
    of_rule = {
        "elements of degree 0 or 2": set(degrees) != {1},
        "whole cells": domain.has_cubes,
        "a chosen quadrature": quadrature is not None,
        "a coefficient that is singular at a node": is_singular,
    }
    others = {
        "periodic sides": domain.periodic,
        "terms at points": any(isinstance(part, At) for part, _ in densities),
        "data by cell or gradients of data": any(density.has(CellData, DataDerivative) for _, density in densities),
        "gradients, regions or the normal on a part": any(
            part is not None and density.has(FieldDerivative, Region, *NORMAL) for part, density in densities
        ),
    }
    reason = next((name for name, holds in (of_rule | others).items() if holds), None)
    if any(density.has(*(field._laplacian for field in fields)) for _, density in densities):
        if reason:
            raise InputError(f"laplace is a finite difference on a box, and cannot be combined with {reason}")
        return None
    # On a box, stencils take half the time of blocks, for as many cycles.
    is_vector = any(field._components for field in fields) and not domain.is_structured
    return ElementScheme(degrees, quadrature, not any(of_rule.values())) if reason or is_vector else None


def _degree(expression: sympy.Basic, known: Mapping[sympy.Symbol, int]) -> int:
    """As a polynomial of the position within a cell. Other symbols are linear."""
    if expression.is_Symbol:
        return known.get(expression, 1)
    inner = [_degree(argument, known) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        return max(inner) if expression.is_Add else sum(inner)
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return int(expression.exp) * inner[0]
    return NO_POLYNOMIAL if any(inner) else 0
