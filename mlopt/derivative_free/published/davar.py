"""TRFD as Algorithms 3.1 and 3.2 of Davar's thesis state it, with the constants of its section 4.1 and no scaling."""

from __future__ import annotations

from math import isnan, sqrt

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.derivative_free import feasible
from mlopt.derivative_free.evaluation.evaluator import Answer, Evaluator
from mlopt.derivative_free.finite_differences import final_status
from mlopt.derivative_free.models.polynomials import Quadratic
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.search import FAR_BELOW, FAR_OUT
from mlopt.derivative_free.termination import SearchStatus

FIRST_RADIUS, LARGEST_RADIUS, ACCURACY, SUCCESSFUL = 20.0, 1500.0, 1e-5, 0.15  # Δ₁, Δ_max, ε and η
LEAST_RADIUS = 1e-3  # of ε. The thesis runs until its budget is spent


def minimize(problem: BlackBox, options: SearchOptions, evaluator: Evaluator) -> SearchStatus:
    if np.ndim(options.radius):
        raise InputError("the published TRFD has one radius for all variables")
    level, size, domain = evaluator.finest, evaluator.start.size, feasible.of(problem, evaluator)
    scaling = domain.start(AffineScaling.around(evaluator.start, np.ones(size), evaluator.lower, evaluator.upper))
    accuracy, radius = ACCURACY if options.is_default("tol") else options.tol, options.radius or FIRST_RADIUS
    if isnan(value := evaluator.value(level, scaling.centre)):
        return SearchStatus.NO_VALUE
    matrix, last = np.eye(size), None
    domain.record(Answer(scaling.centre, value))
    while radius > max(LEAST_RADIUS * accuracy, scaling.rounding):
        gradient = _differences(evaluator, scaling, min(accuracy, radius) / sqrt(size))  # step 1.2
        if not np.isfinite(gradient).all() or np.linalg.norm(domain.projected(scaling, -gradient)) < accuracy / 2:
            radius /= 2  # step 1.3
            continue
        model = Quadratic(gradient, _bfgs(matrix, last[0], gradient - last[1]) if last else matrix)
        step = domain.minimum(scaling, model, radius)  # step 2.1
        trial = evaluator.value(level, point := scaling.point(step))
        if not value - trial >= -SUCCESSFUL * model(step) > 0:  # step 2.2
            radius /= 2
            continue
        scaling, value, matrix, last = scaling.at(point), trial, model.hessian, (step, gradient)  # step 3
        radius = min(2 * radius, LARGEST_RADIUS)
        domain.record(Answer(point, value))
        evaluator.end_iteration(level, point, value)
        if value < FAR_BELOW or (np.abs(point) > FAR_OUT).any():
            return SearchStatus.UNBOUNDED
    return final_status(evaluator, scaling, domain, accuracy)


def _differences(evaluator: Evaluator, scaling: AffineScaling, spacing: float) -> Array:
    """Forward, or backward where a bound leaves more room that way."""
    centre = scaling.centre
    forward, backward = np.minimum(scaling.upper - centre, spacing), np.minimum(centre - scaling.lower, spacing)
    moves = np.where(forward >= backward, forward, -backward)
    return evaluator.changes(evaluator.finest, centre, centre + np.diag(moves)) / moves


def _bfgs(matrix: Array, step: Array, change: Array) -> Array:
    if not step @ change > 0:
        return matrix
    pushed = matrix @ step
    updated = matrix + np.outer(change, change) / (step @ change) - np.outer(pushed, pushed) / (step @ pushed)
    return updated if np.isfinite(updated).all() else matrix
