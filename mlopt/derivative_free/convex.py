"""Minimizing a convex quadratic over sets that are known only by their projections."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import sqrt

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.models.polynomials import Quadratic

Projection = Callable[[Array], Array]
MOST_SWEEPS, MOST_ITERATIONS = 2000, 1000


def dykstra(point: Array, projections: Sequence[Projection], tolerance: float, sweeps: int = MOST_SWEEPS) -> Array:
    """The nearest point of the intersection. It lies exactly in the last set."""
    corrections = np.zeros((len(projections), point.size))
    for _ in range(sweeps):
        before = corrections.copy()
        for project, correction in zip(projections, corrections, strict=True):
            shifted = point + correction
            point = project(shifted)
            correction[:] = shifted - point
        if np.abs(corrections - before).max() <= tolerance:
            break
    return point


def onto_ball(centre: Array, radius: float) -> Projection:
    return lambda point: centre + (point - centre) * (radius / max(float(np.linalg.norm(point - centre)), radius))


def fista(model: Quadratic, project: Projection, tolerance: float) -> Array:
    """From the zero step, which must be feasible. The momentum starts anew whenever it leads uphill."""
    lipschitz = np.linalg.eigvalsh(model.hessian)[-1]
    step = ahead = np.zeros_like(model.gradient)
    momentum = 1.0
    for _ in range(MOST_ITERATIONS):
        step, before = project(ahead - (model.gradient + model.hessian @ ahead) / lipschitz), step
        if np.linalg.norm(step - ahead) <= tolerance * np.linalg.norm(step):
            break
        if (ahead - step) @ (step - before) > 0:
            momentum = 1.0
        momentum, last = (1 + sqrt(1 + 4 * momentum**2)) / 2, momentum
        ahead = step + (last - 1) / momentum * (step - before)
    return step
