"""The scale of each penalty, taken from the problem's curvature so that units do not matter."""

from __future__ import annotations

import numpy as np

from mlopt.constraints.augmented import AugmentedLevel
from mlopt.core.bounds import Array, Bounds, Mask
from mlopt.core.reductions import absolute_dot, any_of, dot, entries, max_norm
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.monitor import Monitor
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.truncated_newton import newton_step

FLAT = 1e-13  # curvature along a direction, as a share of what its entries have alone


def stiffnesses(level: AugmentedLevel, point: Array, monitor: Monitor) -> Array:
    """How the Lagrangian resists a change of each integral: the least dᵀHd / (aᵀd)², for the integral's gradient a.

    A penalty of k times this makes the gap fall by 1 + k in each round.
    """
    own, *integrals = level.terms(point)
    operator = level.lagrangian_hessian(point, level.penalties.multipliers, exact=False)
    monitor.level(level.unknowns).hessians += 1
    hessian = HessianHierarchy.on(level.levels[0], operator, monitor, adapted=True)
    values = np.array([term.value for term in integrals])
    distances, found = np.abs(values - level.penalties.allowed.project(values)), []
    active = (point <= level.bounds.lower) | (point >= level.bounds.upper)
    everywhere = np.ones_like(point)
    everywhere[level.fixed] = 0
    for term, its_level, distance in zip(integrals, level.levels[1:], distances, strict=True):
        load, candidates = term.gradient if any_of(term.gradient) else everywhere, []
        for direction in _soft_directions(hessian, load, active & any_of(load * ~active), level.is_matrix_free):
            alone = absolute_dot(operator.diagonal, direction**2)
            curvature = abs(dot(direction, hessian.times(direction)))
            response = dot(term.gradient, direction) ** 2
            if load is everywhere:  # as for ∫u² at u = 0; the penalty must then outweigh the objective in second order
                product = hessian.alike(its_level.hessian(point)).times(direction)
                response = abs(dot(direction, product)) * (distance or 1.0)
            candidates.append(np.divide(curvature if curvature > FLAT * alone else alone / entries(point), response))
        without_curvature = (own.magnitude or 1.0) / (distance + term.magnitude or 1.0) ** 2
        found.append(min((candidate for candidate in candidates if 0 < candidate < np.inf), default=without_curvature))
    return np.array(found)


def _soft_directions(hessian: HessianHierarchy, load: Array, active: Mask, matrix_free: bool) -> list[Array]:
    """Roughly H⁻¹ load, and the load itself in case H is indefinite; each with a max-norm of 1."""
    far = 1e3 * entries(load) ** 2 * max_norm(load) / (max_norm(hessian.operator.diagonal) or 1.0)
    room = np.where(active, 0.0, np.inf)
    model = QuadraticModel(hessian, load.copy(), Bounds(-room, room) if any_of(active) else Bounds(), Bounds.ball(far))
    model.energy_reduction = 0.5
    newton_step("v", matrix_free)(model)
    return [direction / max_norm(direction) for direction in (model.step, load * ~active) if any_of(direction)]
