"""A first radius that does not depend on units, and the variants of its update."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlopt.core import reductions
from mlopt.core.bounds import Array
from mlopt.core.protocols import Iterate
from mlopt.core.ranks import among
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.rmtr import GROWTH, RadiusRule, TrialPoint

ROUNDED_SPREAD = 1e-12  # of a start that is constant but for rounding


class Retrospective(RadiusRule):
    """After a success, the radius follows how well the new model, which will use it, predicts the old point's value."""

    def graded(self, trial: TrialPoint, step: Array, next_hessian: Callable[[], HessianHierarchy]) -> TrialPoint:
        if trial.successful:
            taken = trial.length * step
            predicted = reductions.dot(taken, next_hessian().times(taken) / 2 - trial.iterate.gradient)
            trial = TrialPoint.of(trial.iterate, trial.length, trial.achieved, predicted)
            trial = replace(trial, length=max(trial.length, 1.0)) if trial.successful else trial
            step = taken / trial.length
        return super().graded(trial, step, next_hessian)


class StepBound(RadiusRule):
    """For line searches, which have no trust region: only a bound on coarse steps, kept far above the steps taken."""

    def update(self, radius: float, trial: TrialPoint) -> float:
        if trial.successful:
            return max(radius, 2 * GROWTH * trial.length * trial.size)
        return min(radius, trial.size) / 10 if trial.size else super().update(radius, trial)


def natural_radius(iterate: Iterate, hessian: HessianHierarchy) -> float:
    """The size of the start, unless a single coordinate wants to move further: then a guess at the Newton step."""
    size = reductions.max_norm(iterate.point)
    if size * reductions.max_norm(hessian.operator.diagonal) > reductions.max_norm(iterate.gradient):
        return spread if (spread := float(reductions.spread(iterate.point))) > ROUNDED_SPREAD * size else size
    return max(size, _coordinate_moves(hessian, iterate.gradient)) or 1.0


def _coordinate_moves(hessian: HessianHierarchy, gradient: Array) -> float:
    """The sum of the moves that each coordinate would make alone; the largest such sum over the upper levels."""
    diagonal, transfer = hessian.operator.diagonal, hessian.transfer
    total = float(reductions.total(np.abs(gradient[diagonal != 0] / diagonal[diagonal != 0])))
    if transfer is None or transfer.coarser is None:  # the last level has no curvature if all sides are free
        return total
    coarse, gradient = hessian.coarse(), transfer.restrict(gradient)
    with among(coarse.ranks):
        below = _coordinate_moves(coarse, gradient)
    return max(total, hessian.ranks.greatest(below))
