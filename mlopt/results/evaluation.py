"""Expressions of a solution at points, at the vertices and as integrals; reactions and the multipliers of bounds."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from math import prod
from typing import Any, cast

import numpy as np
import sympy

from mlopt.assembly.coefficients import INSET
from mlopt.assembly.pointwise import PointValues, quadrature_on
from mlopt.assembly.singular import is_positional, is_rounding, poles_of
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, match_name
from mlopt.forms.field import LAPLACIAN, Field, FieldDerivative, Variable
from mlopt.forms.functions import evaluate
from mlopt.forms.parts import Part, nodes_of
from mlopt.forms.terms import OneSided, with_jumps_marked
from mlopt.results.solution import Forces, Solution
from mlopt.spaces import locating
from mlopt.spaces.product import geometry_for
from mlopt.spaces.quadrature import Quadrature
from mlopt.spaces.space import Space, space_on
from mlopt.spaces.transfers import from_linear

LIMIT = 1e-7  # of the way to the centroid: where an expression such as u/r stands for its limit on the axis


def at_points(solution: Solution, expression: Any, points: Array) -> Array:
    quadrature = locating.at_points(_geometry(solution), points.reshape(-1, points.shape[-1]))

    def mean(values: Array) -> np.ndarray:
        sums = np.bincount(cast(Any, quadrature.point_of), (quadrature.weights * values)[0], prod(points.shape[:-1]))
        return solution.domain.ranks.total(sums).reshape(points.shape[:-1])

    return _reduced(solution, expression, quadrature, mean)


def at_vertices(solution: Solution, expression: Any) -> Array:
    """The mean over the cells around each, weighted by their volumes."""
    quadrature, linear = Quadrature.on_cells(_geometry(solution), None), space_on(solution.domain, 1)
    nodes, weights = linear.cell_nodes.T.ravel(), np.broadcast_to(quadrature.weights, quadrature.shape)

    def total(values: Array | float) -> Array:
        return linear.summed(np.bincount(nodes, (weights * values).ravel()).astype(float))

    volumes = total(1.0)
    return _reduced(solution, expression, quadrature, lambda values: (total(values) / volumes).reshape(linear.shape))


def integrated(solution: Solution, expression: Any, part: Part | None, exactness: int | None) -> Array:
    """Where the vertex rule has no value, Gauss's stands in."""
    quadrature, ranks = quadrature_on(_geometry(solution), part, exactness), solution.domain.ranks
    total = _reduced(
        solution,
        expression,
        quadrature,
        lambda own: ranks.total(np.sum(quadrature.weights * own)),
        exactness is not None,
    )
    return integrated(solution, expression, part, 3) if exactness is None and not np.isfinite(total).all() else total


def reaction(solution: Solution, part: Part, name: str | None) -> Array:
    name = _chosen(name, solution, solution.boundary_forces, "boundary values")
    space, forces = solution.space(name), nodal_forces(solution, name, solution.boundary_forces)
    nodes = np.unique(space.completed(np.arange(space.size))[nodes_of(part, space.support)])
    ranks, count = solution.domain.ranks, forces[0].size
    fixed, components = np.divmod(solution.boundary_forces[name].entries, count)
    anywhere, here = (
        ranks.total(np.bincount(own, minlength=count)) for own in (components, components[np.isin(fixed, nodes)])
    )
    if not here.any():
        raise InputError(f"{name} has no boundary value on {part}, so there is no reaction")
    stated = solution.statement["fields"]
    holds = [str(part) in stated.get(f"{name}[{index}]", {}).get("boundary", ()) for index in range(count)]
    total = ranks.total(forces[nodes].sum(axis=0))
    # A component counts if it is fixed on all of the part, or nowhere else: not if a neighbour only shares a corner.
    return np.where((here == here.max()) | (here == anywhere), total, 0.0) if any(holds) else total


def bound_multiplier(solution: Solution, name: str | None, part: Part | None) -> Array:
    """For degree 2 the forces go to the vertices first, since a vertex's own basis function may have no integral."""
    bounded = [one for one in solution.fields if solution.has_bounds(one)]
    name = _chosen(name, solution, dict.fromkeys(bounded), "bounds")
    if solution.contact[name].any() and name not in solution.contact_forces:
        raise InputError("this result is from an earlier mlopt, which stored no multipliers; solve again")
    space = space_on(solution.domain, min(solution.degrees.get(name, 1), 1))
    weights = space.summed(quadrature_on(_geometry(solution), part, 2).tested(space, 1.0))
    forces, is_near = contact_forces(solution, name).T, weights > 1e-9 * solution.domain.ranks.greatest(weights.max())
    return np.divide(forces, weights, out=np.zeros_like(forces), where=is_near).T.reshape(solution.fields[name].shape)


def contact_forces(solution: Solution, name: str) -> Array:
    """As `Solution.shown`. They add up to the force that the bounds exert."""
    forces, space = nodal_forces(solution, name, solution.contact_forces), solution.space(name)
    if not space.degree:
        return forces
    linear, forces = space_on(solution.domain, 1), from_linear(space).T @ forces
    return np.apply_along_axis(linear.summed, 0, forces)


def nodal_forces(solution: Solution, name: str, forces: dict[str, Forces]) -> Array:
    nodal = np.zeros(solution.nodal(name).shape)
    if name in forces:
        nodal.flat[forces[name].entries] = forces[name].values
    return nodal


def _chosen(name: str | None, solution: Solution, having: dict[str, Any], what: str) -> str:
    if name is not None and (name := match_name("field", name, solution.fields)) in having:
        return name
    if name is not None or not having:
        raise InputError(f"the result has no forces of {what}{f' for {name}' if name else ''}")
    if len(having) > 1:
        raise InputError(f"several fields have {what}; name one of {', '.join(having)}")
    return next(iter(having))


def _geometry(solution: Solution) -> Space:
    return geometry_for(solution.domain, list(solution.degrees.values()))


def _reduced(
    solution: Solution,
    expression: Any,
    quadrature: Quadrature,
    reduce: Callable[[Array], Any],
    takes_limits: bool = True,
) -> Array:
    """Entry by entry, with those last. A jump in a given function is taken from inside each cell."""
    if any(derivative.axis == LAPLACIAN for derivative in expression.atoms(FieldDerivative)):
        raise InputError("laplace cannot be evaluated in a result")
    lookup, found = partial(_nodal, solution), {}
    here, near, inside = (PointValues(own, lookup) for own in (quadrature, *map(quadrature.inset, (LIMIT, INSET))))
    entries = list(expression) if expression.is_Matrix else [expression]

    @cache
    def is_missed(pole: sympy.Expr) -> np.ndarray:
        return is_rounding(pole, {x: here[x] for x in solution.domain.coordinates}, solution.domain)

    for entry in dict.fromkeys(entries):
        marked = with_jumps_marked(entry, entry.atoms(Field, FieldDerivative))
        jumps = {jump: sympy.Dummy() for jump in marked.atoms(OneSided)}
        for known in (here, near):
            known.update({dummy: evaluate(jump.args[0], inside) for jump, dummy in jumps.items()})
        values = evaluate(smooth := marked.xreplace(jumps), here)
        for pole in poles_of(smooth):
            if is_positional(pole, solution.domain):
                values = np.where(is_missed(pole), np.nan, values)
        if takes_limits and not np.isfinite(values).all():
            values = np.where(np.isfinite(values), values, evaluate(smooth, near))
        found[entry] = reduce(np.broadcast_to(values, quadrature.shape))
    shape = () if not expression.is_Matrix else expression.shape[: 1 + (expression.cols > 1)]
    stacked = np.stack([found[entry] for entry in entries], axis=-1)
    return stacked.reshape((*stacked.shape[:-1], *shape))


def _nodal(solution: Solution, field: Any) -> tuple[Space, Array]:
    name = getattr(field, "_label", None)
    if isinstance(field, Variable) and name in solution.variables:
        return space_on(solution.domain, 1), np.full(solution.domain.size, solution.variables[name])
    if name not in solution.fields or solution.nodal(name).shape[1:] != (
        (len(field._components),) if field._components else ()
    ):
        raise InputError(f"the expression holds {field}, which is not one of this result's fields")
    nodal = solution.nodal(name)
    return solution.space(name), nodal[:, field._components.index(field)] if field._components else nodal
