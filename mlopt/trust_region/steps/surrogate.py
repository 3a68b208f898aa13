"""The steps for a matrix-free Hessian. The recursive one keeps variables and bounds, and takes a cheaper operator."""

from __future__ import annotations

from functools import partial

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.runtime import workspace
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import CoarseProblem, Iteration
from mlopt.trust_region.steps.conjugate_gradients import projected_cg


def surrogate_problem(model: QuadraticModel) -> CoarseProblem:
    surrogate = model.hessian.surrogate
    assert surrogate is not None
    coarse = QuadraticModel(surrogate, workspace.copied(model.gradient), model.feasible, model.region, unit=model.unit)
    coarse.step, coarse.tolerance = (
        workspace.copied(model.step),
        max(tuning.SURROGATE_REDUCTION * model.criticality, model.tolerance / 2),
    )
    return CoarseProblem(coarse, partial(_adopt, model, coarse))


def _adopt(model: QuadraticModel, coarse: QuadraticModel) -> bool:
    """The surrogate has found the active set and the step; one costly product now tells what the step is worth.

    A surrogate that proves poor is sharpened. If it cannot be, the Taylor step must do the work. A last
    correction that promises less than the accuracy wanted needs no product: the trial point will tell.
    """
    if not coarse.decrease > 0:
        return False
    if coarse.decrease <= tuning.UNCHECKED_GAIN * model.energy_reduction**2 * model.decrease:
        model.step, model.gradient, model.is_done = coarse.step, coarse.gradient, True
        model.gained(coarse.decrease)
        return True
    direction, bounds = workspace.computed(np.subtract, coarse.step, model.step), model.domain
    slope = reductions.dot(model.gradient, direction)
    expected = reductions.dot(coarse.gradient, direction) - slope
    direction[coarse.step <= bounds.lower], direction[coarse.step >= bounds.upper] = -np.inf, np.inf  # to land exactly
    before, after = model.descend(direction, bounds)
    mismatch = np.divide(abs(after - before - expected), max(abs(expected), -slope))
    return mismatch <= tuning.MISMATCH or model.hessian.operator.sharpen() or mismatch <= tuning.USELESS_MISMATCH


def guided_cg(model: QuadraticModel, iteration: Iteration) -> None:
    """The Taylor step: conjugate gradients on the true Hessian, preconditioned by its surrogate."""
    tolerance = model.tolerance
    model.tolerance = max(tolerance, model.energy_reduction**2 * model.criticality)
    model.guide = model.hessian.surrogate
    projected_cg(model, most_on_face=tuning.CG_RESTART)
    model.tolerance, model.guide = tolerance, None
