"""Cubic radial basis models with a linear tail."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.samples import Nearby
from mlopt.derivative_free.models.interpolation import Fit, Model
from mlopt.derivative_free.models.polynomials import Quadratic, monomials
from mlopt.derivative_free.subproblem import BallSolver, LinearConstraints, constrained_step

NEWTON_STEPS = 6
FARTHEST = 100.0  # radii


@dataclass(frozen=True)
class RadialFit(Fit):
    """Σ wⱼ‖s − sⱼ‖³ + gᵀs. `quadratic` is its Taylor polynomial at the centre."""

    knots: Array
    weights: Array
    gradient: Array

    def change(self, step: Array) -> float:
        cubes = np.linalg.norm(step - self.knots, axis=1) ** 3 - np.linalg.norm(self.knots, axis=1) ** 3
        return float(cubes @ self.weights + self.gradient @ step)

    def minimum(self, radius: float, constraints: LinearConstraints, in_ball: BallSolver) -> Array:
        """Newton's method on the model itself, which is no quadratic."""
        step = np.zeros_like(self.gradient)
        for _ in range(NEWTON_STEPS):
            local = taylor(self.knots, self.weights, self.gradient, step)
            about_centre = Quadratic(local.gradient - local.hessian @ step, local.hessian)
            move = constrained_step(about_centre, radius, constraints, in_ball) - step
            lower = (
                trial for share in 0.5 ** np.arange(8) if self.change(trial := step + share * move) < self.change(step)
            )
            step, before = next(lower, step), step
            if np.linalg.norm(step - before) <= 0.01 * np.linalg.norm(step):
                break
        return step

    def corrected(self, gradient: Array) -> Fit:
        return replace(self, quadratic=super().corrected(gradient).quadratic, gradient=self.gradient + gradient)


class Radial(Model):
    finds_valleys = False

    def fit(self, nearby: Nearby, radius: float) -> Fit:
        count = min(self.neighbours, max(len(nearby.within(FARTHEST * radius)), 2 * self.size + 1))
        knots, values = nearby.steps[:count], nearby.values[:count] - nearby.values[0]
        unit = nearby.lengths[:count].max() or radius
        cubes, tail = np.linalg.norm((knots[:, None] - knots) / unit, axis=2) ** 3, monomials(knots / unit, 1)
        system = np.block([[cubes, tail], [tail.T, np.zeros((self.size + 1,) * 2)]])
        solved = np.linalg.lstsq(system, np.append(values, np.zeros(self.size + 1)), rcond=1e-15)[0]
        weights, gradient = solved[: len(knots)] / unit**3, solved[len(knots) + 1 :] / unit
        kept = self.keep(nearby.scaling, taylor(knots, weights, gradient, np.zeros(self.size)))
        return RadialFit(kept.quadratic, knots, weights, gradient) if np.isfinite(solved).all() else kept


def taylor(knots: Array, weights: Array, gradient: Array, step: Array) -> Quadratic:
    offsets = step - knots
    lengths = np.linalg.norm(offsets, axis=1)
    across = np.divide(weights, lengths, out=np.zeros_like(weights), where=lengths > 0)
    hessian = 3 * (weights @ lengths * np.eye(len(step)) + (offsets.T * across) @ offsets)
    return Quadratic(gradient + 3 * (weights * lengths) @ offsets, hessian)
