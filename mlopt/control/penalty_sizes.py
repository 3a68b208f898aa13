"""Penalties, taken from the problem's curvature so that units do not matter."""

from __future__ import annotations

import numpy as np

from mlopt.box import Array, Box, Mask
from mlopt.control.augmented import AugmentedLevel
from mlopt.trust_region import vector_kernels as vectors
from mlopt.trust_region.curvature import Curvature
from mlopt.trust_region.monitor import Monitor
from mlopt.trust_region.presets import newton_steps
from mlopt.trust_region.quadratic import Quadratic

STIFFNESS = 300.0  # of a penalty, over the objective's against a change of its integral; a gap falls by this each round
FLAT = 1e-13  # curvature along a direction, as a share of what its entries have alone


def suitable_penalties(level: AugmentedLevel, point: Array, monitor: Monitor) -> Array:
    (own, *integrals), objective = level.parts(point), level.levels[0]
    operator = objective.hessian(point, exact=False)
    monitor.level(level.unknowns).hessians += 1
    curvature = Curvature(operator, objective.transfer(operator, True), level.unknowns, monitor)
    values = np.array([part.value for part in integrals])
    distances, weights = np.abs(values - level.penalties.allowed.project(values)), []
    held = (point <= level.bounds.lower) | (point >= level.bounds.upper)
    everywhere = np.ones_like(point)
    everywhere[level.fixed] = 0
    for part, its_level, distance in zip(integrals, level.levels[1:], distances, strict=True):
        load = part.gradient if part.gradient.any() else everywhere
        direction = _softest_direction(curvature, load, held & np.any(load * ~held), level)
        alone = vectors.absolute_dot(operator.diagonal, direction**2)
        stiffness = abs(vectors.dot(direction, curvature.times(direction)))
        stiffness = stiffness if stiffness > FLAT * alone else alone / point.size
        response = vectors.dot(part.gradient, direction) ** 2
        if not response:  # as for ∫u² at u = 0; the penalty must then outweigh the objective in second order
            bend = Curvature(its_level.hessian(point), None, level.unknowns, monitor).times(direction)
            response = abs(vectors.dot(direction, bend)) * (distance or 1.0)
        if not (stiffness and response):  # a linear objective
            stiffness, response = (own.magnitude or 1.0) / STIFFNESS, (distance + part.magnitude or 1.0) ** 2
        weights.append(STIFFNESS * stiffness / response)
    return np.nan_to_num(weights, nan=1.0, posinf=1.0)


def _softest_direction(curvature: Curvature, load: Array, held: Mask, level: AugmentedLevel) -> Array:
    """Roughly H⁻¹ load, the way to change the integral that costs least; with a max-norm of 1."""
    far = 1e3 * load.size**2 * vectors.max_norm(load) / (vectors.max_norm(curvature.operator.diagonal) or 1.0)
    room = np.where(held, 0.0, np.inf)
    model = Quadratic(curvature, load.copy(), Box(-room, room) if held.any() else Box(), Box.ball(far))
    model.energy_reduction = 0.5
    newton_steps("v", level.is_matrix_free)(model)
    direction = model.step if model.decrease > 0 else load
    return direction / vectors.max_norm(direction)
