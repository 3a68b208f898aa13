"""Trust-region SQP on models: Byrd and Omojokun's composite step, judged by the merit f + μ‖max(c, 0)‖₂."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.constraints import linearized
from mlopt.derivative_free.evaluation.samples import Nearby
from mlopt.derivative_free.models.interpolation import Fit, Model, ScaledHessian
from mlopt.derivative_free.models.polynomials import Quadratic
from mlopt.derivative_free.models.vectors import Quadratics, fit_columns
from mlopt.derivative_free.subproblem import BallSolver, LinearConstraints, constrained_step

NORMAL_SHARE = 0.8  # of the radius
RESTORING_SHARE = 0.6  # of what a step toward feasibility alone would gain
CORRECTIONS, HALVINGS = 3, 6
MARGIN = 2.0  # of the penalty over the least that will do


class Constraints:
    """What a search keeps of them from one fit to the next."""

    def __init__(self) -> None:
        self.hessians: ScaledHessian | None = None
        self.weights: Array | None = None  # that turn violations into distances, so that units do not matter
        self.penalty = 0.0
        self.needs_weights = True

    def inherit(self, other: Constraints) -> None:
        self.hessians, self.weights, self.penalty = other.hessians, other.weights, other.penalty

    def violation(self, values: Array) -> Array:
        """Of one point, or of each row."""
        return np.linalg.norm(values.clip(0) * (1 if self.weights is None else self.weights), axis=-1)

    def fit(self, objective: Fit, model: Model, nearby: Nearby, radius: float) -> ConstrainedFit:
        scaling, values = nearby.scaling, nearby.samples.constraints[nearby.rows[: model.neighbours]]
        priors = self.hessians.in_scaling(scaling) if self.hessians else None
        models = fit_columns(nearby, values, priors, radius, model.regresses)
        self.hessians, gradient = ScaledHessian(scaling, models.hessians), objective.quadratic.gradient
        found = linearized.multipliers(gradient, models.values[0], models.gradients, scaling.constraints, radius)
        multipliers = found[: values.shape[1]]
        if self.needs_weights and len(values) > len(gradient):
            turn = scaling.inverse * scaling.sizes
            slopes = np.linalg.norm(models.gradients @ turn, axis=1)
            slopes += radius * np.linalg.norm(turn.T @ models.hessians @ turn, axis=(1, 2)) / 2
            self.weights, self.needs_weights = 1 / np.where(slopes > 0, slopes, np.abs(values[0]).clip(1)), False
            self.penalty = 0.1 * float(np.linalg.norm(gradient @ turn)) or self.penalty or 1.0
        if self.weights is not None:
            self.penalty = max(self.penalty, MARGIN * float(np.linalg.norm(multipliers / self.weights)))
        hessian = objective.quadratic.hessian + np.tensordot(multipliers, models.hessians, 1)
        return ConstrainedFit(Quadratic(gradient, hessian), objective.quadratic, models, multipliers, self)


@dataclass(frozen=True)
class ConstrainedFit(Fit):
    """`quadratic` has the objective's gradient and the Lagrangian's Hessian; `change` is that of the merit."""

    objective: Quadratic
    models: Quadratics
    multipliers: Array
    merit: Constraints

    def change(self, step: Array) -> float:
        return float(self.objective(step)) - self.merit.penalty * self._gain(step)

    def minimum(self, radius: float, constraints: LinearConstraints, in_ball: BallSolver) -> Array:
        """It raises the penalty if a step toward feasibility needs that to lower the merit."""
        values, jacobian = self.models.values[0], self.models.gradients
        restoring = self._restoring_step(radius, constraints, in_ball)
        possible = self._gain(restoring)
        for length in radius * 0.5 ** np.arange(HALVINGS):
            normal = self.normal_step(values, jacobian, constraints, NORMAL_SHARE * length)
            relaxed = constraints.with_rows(jacobian, np.maximum(-values, jacobian @ normal))
            step = self._corrected(constrained_step(self.quadratic, length, relaxed, in_ball, normal), constraints)
            promised = float(self.merit.violation(values) - self.merit.violation(values + jacobian @ normal))
            if (
                self._gain(step) < RESTORING_SHARE * possible > 0
                and np.linalg.norm(normal) >= length * NORMAL_SHARE / 2
            ):
                step, promised = restoring, possible
            if 0 < promised / 4 < (gain := self._gain(step)):
                self.merit.penalty = max(self.merit.penalty, MARGIN * float(self.objective(step)) / gain)
            if self.change(step) < 0:
                return step
        return np.zeros_like(step)

    def _restoring_step(self, radius: float, bounds: LinearConstraints, in_ball: BallSolver) -> Array:
        """Newton's on the squared violation, for where it cannot vanish and the linearized constraints mislead."""
        weights = (self.models.values[0] > 0) * (1 if self.merit.weights is None else self.merit.weights)
        excess, jacobian = weights * self.models.values[0], weights[:, None] * self.models.gradients
        if not excess.any():
            return np.zeros(jacobian.shape[1])
        hessian = jacobian.T @ jacobian + np.tensordot(weights * excess, self.models.hessians, 1)
        return constrained_step(Quadratic(excess @ jacobian, hessian), radius, bounds, in_ball)

    def normal_step(self, values: Array, jacobian: Array, bounds: LinearConstraints, radius: float) -> Array:
        weights = np.ones(len(values)) if self.merit.weights is None else self.merit.weights
        return linearized.normal_step(weights * values, weights[:, None] * jacobian, bounds, radius)

    def _gain(self, step: Array) -> float:
        return float(self.merit.violation(self.models.values[0]) - self.merit.violation(self.models(step)))

    def _corrected(self, step: Array, bounds: LinearConstraints) -> Array:
        """Second-order corrections bend the step along the constraints, and cost no evaluation on models."""
        linear, reach = self.models.values[0] + self.models.gradients @ step, float(np.linalg.norm(step)) / 2
        is_active = (self.multipliers > 0) & (linear > -1e-6 * reach * np.linalg.norm(self.models.gradients, axis=1))
        best = step
        for _ in range(CORRECTIONS):
            excess = self.models(step) - linear.clip(0)
            jacobian = self.models.gradients + self.models.hessians @ step
            room = LinearConstraints(bounds.normals, (bounds.distances - bounds.normals @ step).clip(0))
            sides = np.append(excess, -excess[is_active]), np.vstack([jacobian, -jacobian[is_active]])
            move = linearized.nearest(*sides, room)
            if move is None or not 1e-9 * reach < np.linalg.norm(move) <= reach:
                break
            if self.change(step := step + move) < self.change(best):
                best = step
            reach = float(np.linalg.norm(move))
        return best
