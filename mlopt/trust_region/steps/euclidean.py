"""The steps of RMTR with a Euclidean trust region, for problems without bounds.

A coarse level measures its steps by the length of their prolongation, so the trust regions nest exactly.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np
import scipy.linalg

from mlopt.core.bounds import Bounds
from mlopt.trust_region.coarse_steps import CRITICALITY_SHARE
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import Model, Move
from mlopt.trust_region.steps import ball
from mlopt.trust_region.steps.more_sorensen import dense_step

DENSE_UNKNOWNS = 400
NEARLY_ALL = 0.999  # of the radius; a level whose step is this long is finished


@dataclass(frozen=True)
class InBall:
    """Smoothing that ignores the ball, and if it ends outside, the best point inside on the line there."""

    smooth: Callable[[QuadraticModel, Move], None]

    def __call__(self, model: QuadraticModel, move: Move) -> None:
        step, gradient, decrease = model.step.copy(), model.gradient.copy(), model.decrease
        self.smooth(model, move)
        if not ball.length(model) <= ball.radius(model):
            direction = model.step - step
            model.step, model.gradient, model.decrease = step, gradient, decrease
            ball.search(model, direction)
        model.left_region = ball.length(model) >= NEARLY_ALL * ball.radius(model)

    def solve(self, model: QuadraticModel) -> None:
        """On the coarsest level, the exact minimum by Moré–Sorensen."""
        if model.step.size > DENSE_UNKNOWNS:  # a Hessian that couples too little to be coarsened
            self(model, Move.SMOOTH)
            return
        hessian, metric = model.hessian.matrix.dense(), (model.metric or model.hessian.metric).matrix.dense()
        free = np.flatnonzero(hessian.any(axis=0) | (model.gradient != 0))
        sizes, axes = scipy.linalg.eigh(metric[np.ix_(free, free)])
        kept = sizes > 1e-12 * sizes.max(initial=0)
        if not kept.any():
            return
        basis = np.zeros((model.step.size, kept.sum()))
        basis[free] = axes[:, kept] / np.sqrt(sizes[kept])  # orthonormal in the metric
        at_zero = model.gradient - hessian @ model.step
        model.move(
            basis @ dense_step(basis.T @ hessian @ basis, at_zero @ basis, ball.radius(model)) - model.step, Bounds()
        )


def coarse_step(model: QuadraticModel, minimize: Callable[[Model], None]) -> bool:
    """The coarse level gets what is left of the radius."""
    transfer = model.hessian.transfer
    assert transfer is not None
    gradient, worthwhile = transfer.restrict(model.gradient), CRITICALITY_SHARE * transfer.sigma
    left = ball.radius(model) - ball.length(model)
    if not (left > 0 and np.abs(gradient).sum() >= worthwhile * np.abs(model.gradient).sum() > 0):
        return False
    radius = sqrt(transfer.sigma) * left  # the coarse metric R M P is σ times Pᵀ M P
    coarse = QuadraticModel(model.hessian.coarse(), gradient, Bounds(), Bounds.ball(radius), unit=radius)
    coarse.metric = (model.metric or model.hessian.metric).coarse()
    coarse.tolerance = CRITICALITY_SHARE**2 * coarse.criticality
    minimize(coarse)
    model.move(transfer.prolong(coarse.step), Bounds())
    model.left_region = ball.length(model) >= NEARLY_ALL * ball.radius(model)
    return True
