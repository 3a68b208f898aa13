"""A quadratic model's trust region, read as the ball sᵀMs ≤ Δ² that fits within its bounds."""

from __future__ import annotations

from math import sqrt

import numpy as np

from mlopt.core.bounds import Array, Bounds
from mlopt.core.reductions import inner, least
from mlopt.trust_region.quadratic import QuadraticModel


def radius(model: QuadraticModel) -> float:
    return float(least(model.region.upper))


def length(model: QuadraticModel) -> float:
    return sqrt(max(float(inner(model.step, _in_metric(model, model.step))), 0.0))


def search(model: QuadraticModel, direction: Array) -> None:
    """Move to the model's lowest point on the chord along `direction`, forward or backward."""
    weighted = _in_metric(model, direction)
    square, cross = float(inner(direction, weighted)), float(inner(model.step, weighted))
    if not 0 < square < np.inf:
        return
    reach = sqrt(cross**2 + square * max(radius(model) ** 2 - length(model) ** 2, 0))
    low, high = (-cross - reach) / square, (-cross + reach) / square
    slope, curvature = (float(inner(direction, v)) for v in (model.gradient, model.hessian.times(direction)))
    candidates = [0.0, low, high, min(max(-slope / curvature, low), high) if curvature > 0 else 0.0]
    model.move(min(candidates, key=lambda t: t * (slope + t * curvature / 2)) * direction, Bounds())


def _in_metric(model: QuadraticModel, vector: Array) -> Array:
    return vector if model.metric is None else model.metric.times(vector)
