"""Expressions at quadrature points."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import sympy

from mlopt.assembly.coefficients import INSET
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.forms.field import Field, FieldDerivative
from mlopt.forms.functions import evaluate
from mlopt.forms.given import NORMAL, DataDerivative, Measured, PerCell
from mlopt.forms.observations import Reading
from mlopt.forms.parts import At, Part, elements_of
from mlopt.forms.terms import OneSided, unmarked
from mlopt.grids.domain import COORDINATES
from mlopt.spaces.locating import at_points
from mlopt.spaces.quadrature import Quadrature
from mlopt.spaces.space import Space, space_on

Lookup = Callable[[Field], tuple[Space, Array]]  # a field's space and nodal values


def quadrature_on(geometry: Space, part: Part | None, exactness: int | None) -> Quadrature:
    if part is None:
        return Quadrature.on_cells(geometry, exactness)
    if isinstance(part, At):
        return at_points(geometry, np.reshape(part.position, (-1, geometry.domain.dimension)))
    derived = geometry.domain.derived
    if (key := (Quadrature, geometry.degree, exactness, part)) not in derived:
        derived[key] = Quadrature.on_entities(geometry, elements_of(part, geometry.domain, with_ghosts=True), exactness)
    return derived[key]


class PointValues(dict[sympy.Symbol, Array]):
    """Of each symbol, computed when it is first needed. Data are linear on each cell."""

    def __init__(self, quadrature: Quadrature, fields: Lookup | None = None) -> None:
        self._quadrature, self._fields = quadrature, fields

    def __missing__(self, symbol: sympy.Symbol) -> Array:
        self[symbol] = self._of(symbol)
        return self[symbol]

    def _of(self, symbol: sympy.Symbol) -> Array:
        quadrature, domain = self._quadrature, self._quadrature.domain
        if symbol in COORDINATES:
            return quadrature.position(COORDINATES.index(symbol))
        if symbol in NORMAL:
            return quadrature.normal(NORMAL.index(symbol))
        if isinstance(symbol, PerCell):
            return symbol.at_cells(domain).ravel()[quadrature.cells][None]
        if isinstance(symbol, Reading):
            return symbol.values[quadrature.point_of][None]
        if isinstance(symbol, Measured):
            return quadrature.values(space_on(domain, 1), symbol.at_nodes(domain))
        if isinstance(symbol, DataDerivative):
            return quadrature.values(space_on(domain, 1), symbol.data.at_nodes(domain), symbol.axis)
        assert self._fields is not None
        if isinstance(symbol, FieldDerivative):
            return quadrature.values(*self._fields(symbol.field), symbol.axis)
        return quadrature.values(*self._fields(symbol))


def coefficients_at(quadrature: Quadrature, coefficients: Sequence[sympy.Expr], at_vertices: bool) -> list[Array]:
    """With the vertex rule, jumps are taken from inside each cell, as in `coefficients.one_sided`."""
    here, inside = PointValues(quadrature), PointValues(quadrature.inset(INSET) if at_vertices else quadrature)
    found = []
    for marked in coefficients:
        plain = unmarked(marked)
        values = evaluate(plain, here)
        if at_vertices and (jumps := {jump: sympy.Dummy() for jump in marked.atoms(OneSided)}):
            here.update({dummy: evaluate(jump.args[0], inside) for jump, dummy in jumps.items()})
            sided = evaluate(marked.xreplace(jumps), here)
            values = np.where(np.isfinite(sided), sided, values)
        if (wrong := np.broadcast_to(np.isnan(values), quadrature.shape)).any():
            place = ", ".join(f"{x} = {here[x][wrong][0]:g}" for x in quadrature.domain.coordinates)
            raise InputError(f"the density's coefficient {plain} is not a number at {place}")
        found.append(values)
    return found
