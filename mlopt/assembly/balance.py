"""Pure Neumann fields. A minimum exists only if the net load is zero, which the quadrature error seldom allows."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy

from mlopt.assembly.coefficients import centroids, symbols_at
from mlopt.assembly.pointwise import PointValues, quadrature_on
from mlopt.core.bounds import Array
from mlopt.core.errors import warn_of_input
from mlopt.core.reductions import any_of, total
from mlopt.forms.data import sample
from mlopt.forms.degrees import HIGHER, degrees
from mlopt.forms.exactness import ElementScheme
from mlopt.forms.field import Field, fields_in
from mlopt.forms.functions import evaluate
from mlopt.forms.given import Region
from mlopt.forms.integral import Integral
from mlopt.forms.parts import Part, elements_of
from mlopt.grids.domain import Domain
from mlopt.spaces.product import geometry_for

ROUNDING = 1e-12  # of the load's size
SAFETY = 2.0  # the vertex rule's error is less than its distance from the centroid rule, if the load is resolved
MOST_NODES = 200_000  # of the level on which that distance is taken

Loads = Mapping[Part | None, sympy.Expr]


class Balance(NamedTuple):
    floating: list[int]  # the numbers of the fields whose net load each level must remove
    is_possible: bool


def balance(objective: Integral, domain: Domain, elements: ElementScheme | None) -> Balance:
    """Warns of each load that is removed, or that cannot be."""
    floating = []
    for number, field in enumerate(objective.fields):
        if (loads := _loads(objective, field)) is None:
            continue
        net, size = _net_load(loads, domain) if elements is None else _by_elements(loads, domain, elements)[:2]
        stop = field._upper if net > 0 else field._lower
        if not np.isfinite(size) or any_of(np.isfinite(sample(stop, domain, f"a bound of {field}"))):
            continue
        if abs(net) > ROUNDING * size:
            error = SAFETY * (
                _by_elements(loads, domain, elements)[2] if elements else _quadrature_error(loads, domain)
            )
            what = f"{field} has no boundary value, and its load adds up to {net:.6g}"
            if abs(net) > error:
                warn_of_input(f"{what}, which is more than quadrature explains ({error:.2g})")
                return Balance([], False)
            warn_of_input(f"{what}. That is within quadrature error, and was removed as a uniform source")
        floating.append(number)
    return Balance(floating, True)


def _loads(objective: Integral, field: Field) -> Loads | None:
    """Minus the factors on the field, if adding a constant to it changes nothing else."""
    limited = (density for one in objective.integrals[1:] for density in one.densities.values())
    if field._boundary or not field._degree or any(density.has(field) for density in limited):
        return None
    if any(HIGHER in degrees(d, {field}) or d.has(field._laplacian) for d in objective.densities.values()):
        return None
    loads = {part: -density.diff(field) for part, density in objective.densities.items() if density.has(field)}
    return None if fields_in(*loads.values()) else loads


def _net_load(loads: Loads, domain: Domain) -> tuple[float, float]:
    """By the vertex rule; and the same for its absolute value."""
    shares = [np.zeros(1)]
    for part, load in loads.items():
        if part is None and not load.has(Region):
            shares.append(sample(load, domain, "a load") * domain.nodal_volumes())
        else:
            shares.append(_by_both_rules(load, domain, part)[0])
    return float(sum(map(total, shares))), float(sum(total(np.abs(own)) for own in shares))


def _by_elements(loads: Loads, domain: Domain, elements: ElementScheme) -> Array:
    """The net load, its size, and its distance from that of a better rule."""
    geometry, found = geometry_for(domain, elements.degrees), np.zeros(3)
    for part, load in loads.items():
        rules = (quadrature_on(geometry, part, degree) for degree in (elements.highest, (elements.highest or 1) + 2))
        own, better = (np.broadcast_to(r.weights * evaluate(load, PointValues(r)), r.shape) for r in rules)
        found += own.sum(), np.abs(own).sum(), np.abs(own.sum(axis=0) - better.sum(axis=0)).sum()
    return domain.ranks.total(found)


def _quadrature_error(loads: Loads, domain: Domain) -> float:
    if domain.whole.size > MOST_NODES and (coarser := domain.coarser()):
        return _quadrature_error(loads, coarser) / 2  # the order is 1 at a jump
    return float(sum(total(np.abs(np.subtract(*_by_both_rules(load, domain, part)))) for part, load in loads.items()))


def _by_both_rules(load: sympy.Expr, domain: Domain, part: Part | None) -> tuple[np.ndarray, np.ndarray]:
    """The integral over each element, by the vertex rule and by the centroid rule."""

    def pick(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, domain.shape).ravel()[nodes]

    elements = domain.simplices if part is None else elements_of(part, domain)
    corners, measures = (
        symbols_at([partial(pick, nodes) for nodes in elements.T], [load], domain),
        domain.measures(elements),
    )
    by_vertices = sum(evaluate(load, values) for values in corners) / len(corners)
    return measures * by_vertices, measures * evaluate(load, centroids(corners))
