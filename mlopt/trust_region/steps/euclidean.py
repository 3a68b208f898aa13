"""The steps of RMTR with a Euclidean trust region, for problems without bounds.

A coarse level measures its steps by the length of their prolongation, so the trust regions nest exactly.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from mlopt.core.bounds import Bounds
from mlopt.core.reductions import total
from mlopt.linalg.dense import DENSE_UNKNOWNS
from mlopt.linalg.more_sorensen import step_in_metric
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import KAPPA_CHI, CoarseProblem, Iteration
from mlopt.trust_region.steps import ball

NEARLY_ALL = 0.999  # of the radius; a level whose step is this long is finished


@dataclass(frozen=True)
class InBall:
    """Smoothing that ignores the ball, and if it ends outside, the best point inside on the line there."""

    smooth: Callable[[QuadraticModel, Iteration], None]

    def __call__(self, model: QuadraticModel, iteration: Iteration) -> None:
        step, gradient, decrease = model.step.copy(), model.gradient.copy(), model.decrease
        self.smooth(model, iteration)
        if not ball.length(model) <= ball.radius(model):
            direction = model.step - step
            model.step, model.gradient, model.decrease = step, gradient, decrease
            model.gained(0.0)
            ball.search(model, direction)
        model.is_done = ball.length(model) >= NEARLY_ALL * ball.radius(model)

    def solve(self, model: QuadraticModel) -> None:
        """On the coarsest level, the exact minimum by Moré–Sorensen."""
        if model.step.size > DENSE_UNKNOWNS:  # a Hessian that couples too little to be coarsened
            self(model, Iteration.PRE_SMOOTHING)
            return
        hessian, metric = model.hessian.matrix.dense(), (model.metric or model.hessian.metric).matrix.dense()
        step = step_in_metric(hessian, metric, model.gradient, model.step, ball.radius(model))
        if step is not None:
            model.move(step - model.step, Bounds())


def coarse_problem(model: QuadraticModel) -> CoarseProblem | None:
    """The coarse level gets what is left of the radius."""
    transfer, left = model.hessian.transfer, ball.radius(model) - ball.length(model)
    gradient, worthwhile = transfer.restrict(model.gradient), KAPPA_CHI * transfer.sigma
    if not (left > 0 and total(np.abs(gradient)) >= worthwhile * total(np.abs(model.gradient)) > 0):
        return None
    radius = sqrt(transfer.sigma) * left  # the coarse metric R M P is σ times Pᵀ M P
    coarse = QuadraticModel(model.hessian.coarse(), gradient, Bounds(), Bounds.ball(radius), unit=radius)
    coarse.metric = (model.metric or model.hessian.metric).coarse()
    coarse.tolerance = KAPPA_CHI**2 * coarse.criticality

    def prolong() -> bool:
        model.move(transfer.prolong(coarse.step), Bounds())
        model.is_done = ball.length(model) >= NEARLY_ALL * ball.radius(model)
        return True

    return CoarseProblem(coarse, prolong)
