"""The weighted least-squares method of section 3.1 in Negash's thesis. Numbers in brackets are its equations.

It leaves c, c₁ and N_max open. It stops at a change of the value below δ, which proves little; ours judges the end.
"""

from __future__ import annotations

from math import isnan, sqrt

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free import feasible, start
from mlopt.derivative_free.evaluation.evaluator import Evaluator
from mlopt.derivative_free.finite_differences import final_status
from mlopt.derivative_free.models.polynomials import Quadratic, dimension
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.search import FAR_BELOW
from mlopt.derivative_free.subproblem import constrained_step
from mlopt.derivative_free.termination import SearchStatus

KEPT, FULL_WEIGHT, MOST_POINTS = 0.9, 1.0, 2  # c, c₁, and N_max in coefficients of a quadratic


def minimize(options: SearchOptions, evaluator: Evaluator, scaling: AffineScaling) -> SearchStatus:
    level, size, radius = evaluator.finest, scaling.centre.size, start.RADIUS
    points = np.vstack([scaling.centre, start.stencil(scaling, radius, np.eye(size))])  # (2)
    values = evaluator.values(level, points)
    if isnan(value := values[0]):
        return SearchStatus.NO_VALUE
    points, values = points[~np.isnan(values)], values[~np.isnan(values)]
    model, failures = _diagonal_model(scaling.steps_to(points), values - value), 0
    least = options.tol**2 * np.ptp(values)  # δ
    while radius > scaling.rounding + 1e-3 * options.tol:
        step = _truncated_cg(model, radius)  # (4)
        step = step if scaling.allows(step) else constrained_step(model, radius, scaling.constraints)
        trials = [scaling.point(step)]
        fall = value - evaluator.value(level, trials[0])
        ratio = fall / -model(step) if model(step) < 0 and not isnan(fall) else -1.0  # (5)
        radius *= 0.5 if ratio < 0.1 else 1.5 if ratio >= 0.7 and step @ step >= 0.999 * radius**2 else 1  # (6)
        if (failures := (failures + 1) * (ratio <= 0)) == 2:  # step 9
            trials, failures = [scaling.point(_away(scaling.steps_to(points), radius))], 0
        if not isnan(found := evaluator.value(level, trials[0])):
            points, values = np.vstack([points, trials]), np.append(values, found)
        if found < value:  # (7)
            scaling, value = scaling.at(trials[0]), found
        evaluator.end_iteration(level, scaling.centre, value)
        if value < FAR_BELOW:
            return SearchStatus.UNBOUNDED
        if 0 < fall < least:
            break
        if len(points) > MOST_POINTS * dimension(size):  # step 7
            farthest = np.linalg.norm(scaling.steps_to(points), axis=1).argmax()
            points, values = np.delete(points, farthest, axis=0), np.delete(values, farthest)
        model = updated(model, scaling.steps_to(points), values - value, radius)
    return final_status(evaluator, scaling, feasible.InBounds(evaluator), options.tol)


def updated(model: Quadratic, steps: Array, changes: Array, radius: float) -> Quadratic:
    """The gradient from the latest 2n points; then the Hessian c·B + q·pᵀ, with p fitted to all of them."""
    hessian, latest = model.hessian, slice(-2 * steps.shape[1], None)
    quadratic_terms = (steps @ hessian * steps).sum(axis=1) / 2
    if not np.isfinite(changes - quadratic_terms).all():
        return model
    gradient = np.linalg.lstsq(steps[latest], (changes - quadratic_terms)[latest], rcond=None)[0]  # (12)
    q = np.sign(hessian.diagonal()) * np.sqrt((1 - KEPT) * np.abs(hessian.diagonal()))  # (14)
    weights = np.minimum(1, FULL_WEIGHT * radius / np.linalg.norm(steps, axis=1))  # (18)
    matrix, left = (
        (weights * (steps @ q) / 2)[:, None] * steps,
        weights * (changes - steps @ gradient - KEPT * quadratic_terms),
    )
    p = np.linalg.lstsq(matrix, left, rcond=None)[0]  # (19)
    return Quadratic(gradient, KEPT * hessian + (np.outer(q, p) + np.outer(p, q)) / 2)  # (13)


def _diagonal_model(steps: Array, changes: Array) -> Quadratic:
    """(3)"""
    gradient, diagonal = np.split(np.linalg.lstsq(np.hstack([steps, steps**2 / 2]), changes, rcond=None)[0], 2)
    return Quadratic(gradient, np.diag(diagonal))


def _truncated_cg(model: Quadratic, radius: float) -> Array:
    """Steihaug's."""
    step, residual = np.zeros_like(model.gradient), model.gradient
    direction = -residual
    for _ in residual:
        if not residual @ residual > 1e-20 * (model.gradient @ model.gradient):
            break
        pushed, along, square = model.hessian @ direction, float(step @ direction), float(direction @ direction)
        to_edge = (sqrt(along**2 + square * max(radius**2 - float(step @ step), 0)) - along) / square
        if not residual @ residual < to_edge * (direction @ pushed):
            return step + to_edge * direction
        share = float(residual @ residual / (direction @ pushed))
        step, residual, before = step + share * direction, residual + share * pushed, residual
        direction = float(residual @ residual / (before @ before)) * direction - residual
    return step


def _away(steps: Array, radius: float) -> Array:
    """(20), whose sign condition cannot hold for points on all sides: the principal axis, against their mean."""
    axis = np.linalg.svd(steps, full_matrices=False)[2][0]
    return -radius * axis if (steps @ axis).sum() > 0 else radius * axis
