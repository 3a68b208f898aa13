"""Minimize gᵀs + ½sᵀHs over ‖s‖₂ ≤ Δ and As ≤ b, from a step that is feasible: by default, zero."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.models.polynomials import Quadratic

BallSolver = Callable[[Array, Array, float], Array]  # (H, g, Δ) to the global minimum in the ball
TOUCHING = 1e-12


@dataclass(frozen=True)
class LinearConstraints:
    """The steps with normals @ step ≤ distances. The normals have length 1."""

    normals: Array
    distances: Array

    def with_rows(self, rows: Array, limits: Array | float) -> LinearConstraints:
        """And rows @ step ≤ limits. A row of zeros is left out."""
        rows, lengths = np.atleast_2d(rows), np.linalg.norm(np.atleast_2d(rows), axis=1)
        kept = lengths > 0
        normals, distances = rows[kept] / lengths[kept, None], np.atleast_1d(limits)[kept] / lengths[kept]
        return LinearConstraints(np.vstack([self.normals, normals]), np.append(self.distances, distances))


def eigenvalue_step(hessian: Array, gradient: Array, radius: float) -> Array:
    """The global minimum in the ball, from the secular equation in H's eigenvectors."""
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = directions.T @ gradient
    scale = max(np.abs(curvatures).max(), np.abs(slopes).max() / radius)
    if not scale > 0:
        return np.zeros_like(gradient)
    curvatures, slopes = curvatures / scale, slopes / (scale * radius)
    concave, gaps = curvatures[0] < 0, curvatures - min(curvatures[0], 0)
    shift = max(float((np.abs(slopes) - gaps).max()), 1e-30)  # below the root, where Newton's method is monotone
    for _ in range(50):
        step = -slopes / (gaps + shift)
        if (length := sqrt(step @ step)) <= 1 + 1e-12:
            break
        shift += (length - 1) * length**2 / (step @ (step / (gaps + shift)))
    if concave and length < 1:  # the hard case
        step[0] = np.copysign(sqrt(step[0] ** 2 + 1 - length**2), step[0])
    return radius / max(length, 1) * (directions @ step)


def constrained_step(
    model: Quadratic,
    radius: float,
    constraints: LinearConstraints,
    in_ball: BallSolver = eigenvalue_step,
    start: Array | None = None,
) -> Array:
    """By an active-set method that solves each face exactly: the minimum if H is semidefinite, else a low point."""
    near = constraints.distances < radius
    if not near.any():
        return in_ball(model.hessian, model.gradient, radius)
    normals, distances = constraints.normals[near], constraints.distances[near]
    step = best = np.zeros_like(model.gradient) if start is None else start
    active: list[int] = []
    for _ in range(3 * len(distances) + 2):
        target = _on_face(model, radius, normals[active], step, in_ball)
        reach, constraint = _first_blocking(normals, distances, step, target - step, active)
        if reach < 1 and model(step + reach * (target - step)) > model(step):  # the way there leads over a ridge
            target = _downhill(model, radius, normals[active], step)
            reach, constraint = _first_blocking(normals, distances, step, target - step, active)
        step = step + min(reach, 1) * (target - step)
        if model(step) < model(best):
            best = step
        if reach < 1:
            active.append(constraint)
        elif (leaving := _released(model, radius, normals[active], step)) is None:
            break
        else:
            del active[leaving]
    return best


def _tangents(normals: Array) -> Array:
    return np.linalg.qr(normals.T, mode="complete")[0][:, len(normals) :]


def _on_face(model: Quadratic, radius: float, normals: Array, step: Array, in_ball: BallSolver) -> Array:
    if not len(normals):
        return in_ball(model.hessian, model.gradient, radius)
    tangents = _tangents(normals)
    foot = step - tangents @ (step @ tangents)
    room = radius**2 - foot @ foot
    if not tangents.size or room <= TOUCHING * radius**2:
        return step
    slopes = (model.gradient + model.hessian @ foot) @ tangents
    return foot + tangents @ in_ball(tangents.T @ model.hessian @ tangents, slopes, sqrt(room))


def _downhill(model: Quadratic, radius: float, normals: Array, step: Array) -> Array:
    """The Cauchy point on the face."""
    tangents = _tangents(normals)
    direction = -tangents @ ((model.gradient + model.hessian @ step) @ tangents)
    if not (slope := float(np.linalg.norm(direction))) > 0:
        return step
    direction = direction / slope
    along, curvature = step @ direction, direction @ model.hessian @ direction
    reach = sqrt(max(float(along**2 + radius**2 - step @ step), 0)) - along
    return step + (min(reach, slope / curvature) if curvature > 0 else reach) * direction


def _first_blocking(normals: Array, distances: Array, step: Array, move: Array, active: list[int]) -> tuple[float, int]:
    speeds = normals @ move
    speeds[active] = 0
    closing = speeds > TOUCHING * np.linalg.norm(move)
    times = np.divide((distances - normals @ step).clip(0), speeds, out=np.full(len(speeds), np.inf), where=closing)
    return float(times.min()), int(times.argmin())


def _released(model: Quadratic, radius: float, normals: Array, step: Array) -> int | None:
    """The active constraint with the most negative multiplier."""
    if not len(normals):
        return None
    gradient = model.gradient + model.hessian @ step
    outward = np.vstack([normals, step / radius]) if step @ step > (1 - 1e-8) * radius**2 else normals
    multipliers = np.linalg.lstsq(outward.T, -gradient, rcond=None)[0][: len(normals)]
    return int(multipliers.argmin()) if multipliers.min() < -1e-10 * np.linalg.norm(gradient) else None
