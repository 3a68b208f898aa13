"""Where the iterates of the finite-difference methods may lie: in a box, or also in convex sets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.derivative_free import convex
from mlopt.derivative_free.evaluation.evaluator import Gate
from mlopt.derivative_free.models.polynomials import Quadratic
from mlopt.derivative_free.scaling import Frame
from mlopt.derivative_free.subproblem import constrained_step


class InBox:
    def start(self, frame: Frame) -> Frame:
        return frame

    def minimum(self, frame: Frame, model: Quadratic, radius: float) -> Array:
        return constrained_step(model, radius, frame.walls)


class InSets(InBox):
    """Projections are Euclidean, so all variables get one size."""

    def __init__(self, gate: Gate, projections: Sequence[Callable[[Array], Any]]) -> None:
        self._gate = gate
        self._sets = [*map(_checked, projections), lambda x: gate.whole(x[gate.free].clip(gate.lower, gate.upper))]

    def start(self, frame: Frame) -> Frame:
        size = float(frame.sizes.max())
        point = convex.dykstra(self._gate.whole(frame.centre), self._sets, 1e-13 * size, 10 * convex.MOST_SWEEPS)
        if max(np.abs(project(point) - point).max() for project in self._sets) > 1e-6 * size:
            raise InputError("the projections' sets and the bounds seem to have no point in common")
        return Frame.around(point[self._gate.free], np.full_like(frame.sizes, size), frame.lower, frame.upper)

    def minimum(self, frame: Frame, model: Quadratic, radius: float) -> Array:
        gate, size = self._gate, frame.sizes[0]
        ball = convex.onto_ball(gate.whole(frame.centre), size * radius)

        def project(step: Array, sets: Sequence[convex.Projection] = (ball, *self._sets), sweeps: int = 50) -> Array:
            tolerance = size * max(1e-10 * min(radius, 1), frame.rounding / 100)
            point = convex.dykstra(gate.whole(frame.centre + size * step), sets, tolerance, sweeps)
            return frame.steps_to(point[gate.free])

        # Dykstra's method is slow from far away, so a gradient step is kept to about the radius.
        least = np.linalg.norm(model.gradient) / (3 * radius) - np.linalg.eigvalsh(model.hessian)[-1]
        damped = Quadratic(model.gradient, model.hessian + max(least, 0) * np.eye(len(model.gradient)))
        return project(convex.fista(damped, project, 1e-5), self._sets, convex.MOST_SWEEPS)


def _checked(project: Callable[[Array], Any]) -> convex.Projection:
    if not callable(project):
        raise InputError("projections must be functions, each from a point to the nearest one of a convex set")

    def checked(point: Array) -> Array:
        nearest = np.array(project(point.copy()), dtype=float)
        if nearest.shape != point.shape or not np.isfinite(nearest).all():
            raise InputError(f"a projection must return {point.size} finite numbers; at {point} it gave {nearest}")
        return nearest

    return checked
