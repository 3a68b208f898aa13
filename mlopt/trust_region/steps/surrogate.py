"""The steps for a matrix-free Hessian. The recursive one keeps variables and bounds, and takes a cheaper operator."""

from __future__ import annotations

from functools import partial

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array, Bounds
from mlopt.runtime import workspace
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import CoarseProblem, Iteration, Reduction
from mlopt.trust_region.steps.conjugate_gradients import projected_cg


def surrogate_first(cycles: Reduction, solve: Reduction, model: QuadraticModel) -> None:
    """On a quadratic objective the trial point's gradient tells all that a product would, at the same cost."""
    if model.trusts_surrogate and not model.is_coarsest:
        solve(coarse := _surrogate_model(model, model.step, model.gradient))  # they change only if it gains
        if coarse.decrease > 0:
            return _take(model, coarse)
    model.trusts_surrogate = False
    return cycles(model)


def surrogate_problem(model: QuadraticModel) -> CoarseProblem:
    coarse = _surrogate_model(model, workspace.copied(model.step), workspace.copied(model.gradient))
    return CoarseProblem(coarse, partial(_adopt, model, coarse))


def _surrogate_model(model: QuadraticModel, step: Array, gradient: Array) -> QuadraticModel:
    surrogate = model.hessian.surrogate
    assert surrogate is not None
    coarse = QuadraticModel(surrogate, gradient, Bounds(), model.region, unit=model.unit)
    coarse.step = step
    coarse.domain, coarse.tolerance = (
        model.domain,
        max(tuning.SURROGATE_REDUCTION * model.criticality, model.tolerance / 2),
    )
    return coarse


def _take(model: QuadraticModel, coarse: QuadraticModel) -> None:
    """Without a product, so the model's gradient is only the surrogate's from now on."""
    model.step, model.gradient, model.is_done = coarse.step, coarse.gradient, True
    model.gained(coarse.decrease)


def _adopt(model: QuadraticModel, coarse: QuadraticModel) -> bool:
    """The surrogate has found the active set and the step; one costly product now tells what the step is worth.

    A surrogate that proves poor is sharpened. If it cannot be, the Taylor step must do the work. A last
    correction that promises less than the accuracy wanted needs no product: the trial point will tell.
    """
    if not coarse.decrease > 0:
        return False
    if coarse.decrease <= tuning.UNCHECKED_GAIN * model.energy_reduction**2 * model.decrease:
        _take(model, coarse)
        return True
    direction, bounds = workspace.computed(np.subtract, coarse.step, model.step), model.domain
    slope = reductions.dot(model.gradient, direction)
    expected = reductions.dot(coarse.gradient, direction) - slope
    direction[coarse.step <= bounds.lower], direction[coarse.step >= bounds.upper] = -np.inf, np.inf  # to land exactly
    before, after = model.descend(direction, bounds)
    mismatch = np.divide(abs(after - before - expected), max(abs(expected), -slope))
    is_sharper = not mismatch <= tuning.MISMATCH and model.hessian.operator.sharpen(
        not mismatch <= tuning.POOR_MISMATCH
    )
    return is_sharper or mismatch <= tuning.USELESS_MISMATCH


def guided_cg(model: QuadraticModel, iteration: Iteration) -> None:
    """The Taylor step: conjugate gradients on the true Hessian, preconditioned by its surrogate."""
    tolerance = model.tolerance
    model.tolerance = max(tolerance, model.energy_reduction**2 * model.criticality)
    model.guide = model.hessian.surrogate
    projected_cg(model, most_on_face=tuning.CG_RESTART)
    model.tolerance, model.guide = tolerance, None
