"""Coefficients that jump, at the corners of simplices. A jump that lies on the cells' faces is then exact."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np
import sympy

from mlopt.core.bounds import Array
from mlopt.forms.data import sample, sample_coefficient
from mlopt.forms.functions import evaluate
from mlopt.forms.given import Region
from mlopt.forms.terms import OneSided, Terms, unmarked
from mlopt.grids.domain import Domain

INSET = 1e-3  # of the way to the centroid: far enough for coordinates that a mesh file has rounded

Corners = Sequence[Callable[[Array], Array]]  # for each corner, the map from nodal values to those there in each cell


def symbols_at(corners: Corners, expressions: Sequence[sympy.Expr], domain: Domain) -> list[dict[sympy.Symbol, Array]]:
    symbols = set().union(*(expression.atoms(sympy.Symbol) for expression in expressions))
    regions = {s: domain.region(s.region).astype(float) for e in expressions for s in e.atoms(Region)}
    nodal = {symbol: sample(symbol, domain, "a coefficient") for symbol in symbols - regions.keys()}
    return [{symbol: corner(values) for symbol, values in nodal.items()} | regions for corner in corners]


def centroids(at_corners: Sequence[dict[sympy.Symbol, Array]]) -> dict[sympy.Symbol, Array]:
    return {s: reduce(np.add, (values[s] for values in at_corners)) / len(at_corners) for s in at_corners[0]}


def one_sided(terms: Terms, domain: Domain, corners: Corners) -> Iterator[list[Array]]:
    """For each corner, each coefficient in each cell. Only the jumps are taken from inside; all else is at the corner.

    A condition that guards a singularity, as in where(x > 0, 1/x, 0), is tested at the corner itself.
    """
    given = list(terms.coefficients.values())
    jumps = {jump: sympy.Dummy() for coefficient in given for jump in coefficient.atoms(OneSided)}
    smooth = [coefficient.xreplace(jumps) for coefficient in given]

    def with_jumps_at(place: dict[sympy.Symbol, Array], corner: dict[sympy.Symbol, Array]) -> list[Array]:
        values = corner | {dummy: evaluate(jump.args[0], place) for jump, dummy in jumps.items()}
        return [evaluate(coefficient, values) for coefficient in smooth]

    centre = centroids(at_corners := symbols_at(corners, given, domain))
    for corner in at_corners:
        found = with_jumps_at({s: values + INSET * (centre[s] - values) for s, values in corner.items()}, corner)
        if not all(np.isfinite(values).all() for values in found):
            is_finite = reduce(np.logical_and, map(np.isfinite, found))
            found = [np.where(is_finite, *pair) for pair in zip(found, with_jumps_at(corner, corner), strict=True)]
            for coefficient in (c for c, values in zip(given, found, strict=True) if np.isnan(values).any()):
                nodes = domain.simplices.T if coefficient.has(Region) else None
                sample_coefficient(unmarked(coefficient), domain, nodes)  # names the node
        yield found
