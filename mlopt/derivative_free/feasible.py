"""Where the iterates of the finite-difference methods may lie: within bounds, a polyhedron or convex sets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.derivative_free import convex
from mlopt.derivative_free.evaluation.evaluator import Answer, Evaluator
from mlopt.derivative_free.models.polynomials import Quadratic
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.start import within_linear_constraints
from mlopt.derivative_free.stopping.stationarity import Lagrangian
from mlopt.derivative_free.subproblem import constrained_step


class InBounds:
    has_only_bounds, can_check_stationarity = True, True

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    def record(self, iterate: Answer) -> None:
        """Beyond bounds, the lowest sample may be infeasible, so the answer is the last iterate."""
        if not self.has_only_bounds:
            self._evaluator.answers[self._evaluator.finest] = iterate

    def start(self, scaling: AffineScaling) -> AffineScaling:
        return scaling

    def minimum(self, scaling: AffineScaling, model: Quadratic, radius: float) -> Array:
        return constrained_step(model, radius, scaling.constraints)

    def projected(self, scaling: AffineScaling, step: Array) -> Array:
        """The nearest feasible step, for a scaling with one size."""
        return scaling.steps_to(scaling.point(step))

    def lagrangian(self, scaling: AffineScaling, gradient: Callable[[], Array], reach: float) -> Lagrangian | None:
        return None


class InPolyhedron(InBounds):
    has_only_bounds = False

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, (self._matrix, self._limits) = evaluator, evaluator.linear_constraints

    def start(self, scaling: AffineScaling) -> AffineScaling:
        return scaling.at(within_linear_constraints(self._evaluator, scaling))

    def minimum(self, scaling: AffineScaling, model: Quadratic, radius: float) -> Array:
        room = (self._limits - self._matrix @ scaling.centre).clip(0)
        return constrained_step(model, radius, scaling.constraints.with_rows(self._matrix @ scaling.axes, room))

    def projected(self, scaling: AffineScaling, step: Array) -> Array:
        return self.minimum(scaling, Quadratic(-step, np.eye(len(step))), 2 * float(np.linalg.norm(step)) or 1)

    def lagrangian(self, scaling: AffineScaling, gradient: Callable[[], Array], reach: float) -> Lagrangian:
        return Lagrangian.of(self._evaluator.samples[-1], scaling, gradient(), self._matrix @ scaling.axes, reach)


class InSets(InBounds):
    """Projections are Euclidean, so all variables get one size."""

    has_only_bounds, can_check_stationarity = False, False

    def __init__(self, evaluator: Evaluator, projections: Sequence[Callable[[Array], Any]]) -> None:
        self._evaluator = evaluator
        free, lower, upper = evaluator.free, evaluator.lower, evaluator.upper
        self._sets = [*map(_checked, projections), lambda x: evaluator.whole(x[free].clip(lower, upper))]

    def start(self, scaling: AffineScaling) -> AffineScaling:
        size = float(scaling.sizes.max())
        point = convex.dykstra(self._evaluator.whole(scaling.centre), self._sets, 1e-13 * size, 10 * convex.MOST_SWEEPS)
        if max(np.abs(project(point) - point).max() for project in self._sets) > 1e-6 * size:
            raise InputError("the projections' sets and the bounds seem to have no point in common")
        return scaling.at(point[self._evaluator.free]).resized(np.full_like(scaling.sizes, size))

    def minimum(self, scaling: AffineScaling, model: Quadratic, radius: float) -> Array:
        evaluator, size = self._evaluator, scaling.sizes[0]
        ball = convex.onto_ball(evaluator.whole(scaling.centre), size * radius)

        def project(step: Array, sets: Sequence[convex.Projection] = (ball, *self._sets), sweeps: int = 50) -> Array:
            tolerance = size * max(1e-10 * min(radius, 1), scaling.rounding / 100)
            point = convex.dykstra(evaluator.whole(scaling.centre + size * step), sets, tolerance, sweeps)
            return scaling.steps_to(point[evaluator.free])

        # Dykstra's method is slow from far away, so a gradient step is kept to about the radius.
        least = np.linalg.norm(model.gradient) / (3 * radius) - np.linalg.eigvalsh(model.hessian)[-1]
        damped = Quadratic(model.gradient, model.hessian + max(least, 0) * np.eye(len(model.gradient)))
        return project(convex.fista(damped, project, 1e-5), self._sets, convex.MOST_SWEEPS)

    def projected(self, scaling: AffineScaling, step: Array) -> Array:
        point = self._evaluator.whole(scaling.centre + scaling.axes @ step)
        return scaling.steps_to(convex.dykstra(point, self._sets, 1e-10)[self._evaluator.free])


def of(problem: BlackBox, evaluator: Evaluator) -> InBounds:
    if problem.projections:
        return InSets(evaluator, problem.projections)
    return InPolyhedron(evaluator) if problem.constraints else InBounds(evaluator)


def _checked(project: Callable[[Array], Any]) -> convex.Projection:
    if not callable(project):
        raise InputError("projections must be functions, each from a point to the nearest one of a convex set")

    def checked(point: Array) -> Array:
        nearest = np.array(project(point.copy()), dtype=float)
        if nearest.shape != point.shape or not np.isfinite(nearest).all():
            raise InputError(f"a projection must return {point.size} finite numbers; at {point} it gave {nearest}")
        return nearest

    return checked
