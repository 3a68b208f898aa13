"""Leaving a critical point that is no minimum, such as the zero start of a double well."""

from __future__ import annotations

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array, Bounds, Mask
from mlopt.core.protocols import Iterate
from mlopt.core.ranks import ALONE, among
from mlopt.linalg.dense import DENSE_UNKNOWNS, SIGNIFICANT, negative_eigenvector
from mlopt.runtime import workspace
from mlopt.trust_region.acceptance import noise
from mlopt.trust_region.escalation import escalate, factorizing_pays
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.objective import Objective
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.steps.conjugate_gradients import conjugate_directions
from mlopt.trust_region.truncated_newton import newton_step

LENGTHS = 4.0 ** -np.arange(12)  # as shares of the radius


def lower_point(objective: Objective) -> Iterate | None:
    """A clearly lower point along a direction of negative curvature, if one can be found."""
    current, bounds, level = objective.iterate, objective.bounds, objective.level
    if not (may_be_gauss_newton := level.is_fourth_order or level.is_matrix_free):
        objective.refresh_hessian()
    if not level.is_matrix_free and _is_plainly_convex(objective):
        return None
    hessian = objective.recent_hessian
    if hessian.transfer is None or may_be_gauss_newton:
        operator = level.hessian(current.point) if may_be_gauss_newton else hessian.operator
        hessian = hessian.alike(operator, level.transfer(operator, adapted=False))
    mask = np.empty(current.point.size, dtype=bool)
    binding = (
        mask if reductions.find_binding(current.point, current.gradient, bounds.lower, bounds.upper, mask) else None
    )
    if level.is_matrix_free:
        direction = _negative_by_products(hessian, binding)
    elif (direction := _negative_direction(hessian, binding)) is None and not _is_small(hessian):
        direction = _negative_by_solving(hessian, binding, level.is_fourth_order)
    if direction is None:
        return None
    direction *= objective.radius / reductions.max_norm(direction)
    for length in LENGTHS:
        for sign in (1, -1):
            trial = objective.evaluate_step(sign * length * direction)
            if trial.is_finite and trial.value < current.value - noise(current):
                return trial
    return None


def _is_plainly_convex(objective: Objective) -> bool:
    """By diagonal dominance, perhaps once scaled by a positive solution; or at every quadrature point."""
    level, point = objective.level, objective.iterate.point
    if level.is_fourth_order:
        return level.is_convex_at(point)
    matrix = objective.recent_hessian.matrix
    if matrix.is_dominant(workspace.full(point.size, 1.0)) or level.is_convex_at(point):
        return True
    scales = workspace.computed(np.abs, point)
    scales[level.fixed] = 1
    return reductions.least(scales) > 0 and matrix.is_dominant(scales)


def _is_small(hessian: HessianHierarchy) -> bool:
    return (
        hessian.ranks is ALONE
        and hessian.unknowns <= DENSE_UNKNOWNS
        and hessian.operator.diagonal.size <= 5 * DENSE_UNKNOWNS
    )


def _negative_by_solving(hessian: HessianHierarchy, binding: Mask | None, in_energy: bool) -> Array | None:
    """On the level itself. Each eigenvector has about n^(-1/2) of a random load.

    A solver that lowers the model cannot remove the share of one with negative curvature, and runs off along it.
    """
    if factorizing_pays(hessian, tuning.SADDLE_CYCLES) and hessian.solver.is_definite(binding):
        return None
    sizes = np.sqrt(np.abs(hessian.operator.diagonal))
    load = sizes * np.random.default_rng(hessian.ranks.number).uniform(-1, 2, sizes.size)
    bounds, far = Bounds(), tuning.SADDLE_RADIUS / reductions.least(sizes, where=sizes > 0, initial=np.inf)
    if binding is not None:
        bounds = Bounds(*(np.where(binding, 0.0, side) for side in (-np.inf, np.inf)))
    model = QuadraticModel(hessian, load.copy(), bounds, Bounds.ball(far))
    model.most_cycles = 100
    if in_energy:
        model.energy_reduction = tuning.SADDLE_OVERLAP**2
    else:
        model.tolerance = tuning.SADDLE_OVERLAP * model.criticality / np.sqrt(reductions.entries(sizes))
    newton_step("v", matrix_free=False)(model)
    is_unsolved = model.ran_out if in_energy else not model.finished
    if hessian.negative_curvature is None and is_unsolved and escalate(hessian):
        return _negative_by_solving(hessian, binding, in_energy)
    is_negative = reductions.dot(model.step, model.gradient - load) < 0
    return model.step if hessian.negative_curvature is None and is_negative else hessian.negative_curvature


def _negative_direction(hessian: HessianHierarchy, binding: Mask | None) -> Array | None:
    """Smooth directions come from the eigenvectors of a small Galerkin level, local ones from each level's diagonal."""
    diagonal = hessian.operator.diagonal
    if _is_small(hessian):
        return negative_eigenvector(hessian.matrix.dense(), binding)
    if hessian.transfer:
        with among((below := hessian.coarse(binding)).ranks):
            coarse = _negative_direction(below, None)
        if reductions.all_of(coarse is not None):
            direction = hessian.transfer.prolong(coarse)
            return direction if binding is None else np.where(binding, 0.0, direction)
    if reductions.least(diagonal) >= 0:
        return None
    diagonal = diagonal if binding is None else np.where(binding, 0.0, diagonal)
    if reductions.least(diagonal) >= -SIGNIFICANT * reductions.greatest(diagonal):
        return None
    return (np.arange(diagonal.size) == reductions.argmax(-diagonal)).astype(float)


def _negative_by_products(hessian: HessianHierarchy, binding: Mask | None) -> Array | None:
    """Conjugate gradients on the surrogate, from an irregular vector, soon meet any pronounced negative curvature."""
    if hessian.operator.is_convex:
        return None
    cheap, precondition = hessian.surrogate or hessian, hessian.operator.preconditioner(binding)
    diagonal = hessian.operator.diagonal
    residual = diagonal * np.random.default_rng(0).uniform(-1, 2, diagonal.size)
    first = 0.0
    for done, (direction, square) in enumerate(conjugate_directions(residual, precondition)):
        if done == tuning.SADDLE_PRODUCTS or not square > SIGNIFICANT**2 * (first := first or square):
            break
        product = cheap.times(direction)
        if not (curvature := reductions.dot(direction, product)) > 0:
            return -direction
        residual += square / curvature * product
    return None
