"""Leaving a critical point that is no minimum, such as the zero start of a double well."""

from __future__ import annotations

import numpy as np

from mlopt.core import reductions
from mlopt.core.bounds import Array, Mask
from mlopt.core.protocols import Iterate
from mlopt.linalg.direct import DENSE_UNKNOWNS, SIGNIFICANT, negative_eigenvector
from mlopt.trust_region.acceptance import noise
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.objective import Objective
from mlopt.trust_region.steps.conjugate_gradients import conjugate_directions

PRODUCTS = 30
LENGTHS = 4.0 ** -np.arange(12)  # as shares of the radius


def lower_point(objective: Objective) -> Iterate | None:
    """A clearly lower point along a direction of negative curvature, if one can be found."""
    current, bounds, hessian = objective.iterate, objective.bounds, objective.recent_hessian
    level = objective.level
    if hessian.transfer is None or level.is_fourth_order:  # whose last Hessian may be Gauss–Newton's
        operator = level.hessian(current.point) if level.is_fourth_order else hessian.operator
        transfer = level.transfer(operator, adapted=False)
        hessian = hessian.alike(operator, transfer)
    binding = np.empty(current.point.size, dtype=bool)
    any_binding = reductions.find_binding(current.point, current.gradient, bounds.lower, bounds.upper, binding)
    search = _negative_by_products if level.is_matrix_free else _negative_direction
    direction = search(hessian, binding if any_binding else None)
    if direction is None:
        return None
    direction *= objective.radius / reductions.max_norm(direction)
    for length in LENGTHS:
        for sign in (1, -1):
            trial = objective.evaluate_step(sign * length * direction)
            if trial.is_finite and trial.value < current.value - noise(current):
                return trial
    return None


def _negative_direction(hessian: HessianHierarchy, binding: Mask | None) -> Array | None:
    """Smooth directions come from the eigenvectors of a small Galerkin level, local ones from each level's diagonal."""
    diagonal = hessian.operator.diagonal
    if hessian.unknowns <= DENSE_UNKNOWNS and diagonal.size <= 5 * DENSE_UNKNOWNS:
        return negative_eigenvector(hessian.matrix.dense(), binding)
    if hessian.transfer and (coarse := _negative_direction(hessian.coarse(binding), None)) is not None:
        direction = hessian.transfer.prolong(coarse)
        return direction if binding is None else np.where(binding, 0.0, direction)
    if reductions.least(diagonal) >= 0:
        return None
    diagonal = diagonal if binding is None else np.where(binding, 0.0, diagonal)
    if reductions.least(diagonal) >= -SIGNIFICANT * reductions.greatest(diagonal):
        return None
    return (np.arange(diagonal.size) == reductions.argmin(diagonal)).astype(float)


def _negative_by_products(hessian: HessianHierarchy, binding: Mask | None) -> Array | None:
    """Conjugate gradients on the surrogate, from an irregular vector, soon meet any pronounced negative curvature."""
    if hessian.operator.is_convex:
        return None
    cheap, precondition = hessian.surrogate or hessian, hessian.operator.preconditioner(binding)
    diagonal = hessian.operator.diagonal
    residual = diagonal * np.random.default_rng(0).uniform(-1, 2, diagonal.size)
    first = 0.0
    for done, (direction, square) in enumerate(conjugate_directions(residual, precondition)):
        if done == PRODUCTS or not square > SIGNIFICANT**2 * (first := first or square):
            break
        product = cheap.times(direction)
        if not (curvature := reductions.dot(direction, product)) > 0:
            return -direction
        residual += square / curvature * product
    return None
