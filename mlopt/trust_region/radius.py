"""The trust-region radius: where it starts and how it changes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from mlopt.core import reductions as vectors
from mlopt.core.bounds import Array
from mlopt.core.protocols import Iterate
from mlopt.trust_region.acceptance import SUCCESSFUL, TrialPoint
from mlopt.trust_region.hierarchy import HessianHierarchy

GROWTH = 2.0
Hessian = Callable[[], HessianHierarchy]  # the one that the next model will have; computed only if asked for


@dataclass(frozen=True)
class RadiusRule:
    initial: float | None  # None: taken from the problem, so that units do not matter
    very_successful: float  # the paper's η₂
    least_shrink: float  # the paper's γ₁
    poor: float = 0.0  # an accepted step with a lower ratio shrinks the radius too, or such steps may swing to and fro
    is_euclidean: bool = False

    def start(self, iterate: Iterate, hessian: Hessian) -> float:
        return (self.initial or _natural_radius(iterate, hessian())) * (
            sqrt(iterate.point.size) if self.is_euclidean else 1
        )

    def update(self, radius: float, trial: TrialPoint, step: Array, hessian: Hessian) -> float:
        size = trial.length * (sqrt(vectors.dot(step, step)) if self.is_euclidean else vectors.max_norm(step))
        is_fair = trial.successful and trial.ratio >= self.poor
        if is_fair and trial.length >= 1:
            return max(radius, GROWTH * size) if trial.ratio >= self.very_successful else radius
        return max(self.least_shrink * radius, min(radius, size) / (1 if is_fair else 2))


class Retrospective(RadiusRule):
    """After a success, the radius follows how well the new model, which will use it, predicts the old point's value."""

    def update(self, radius: float, trial: TrialPoint, step: Array, hessian: Hessian) -> float:
        if trial.successful:
            taken = trial.length * step
            predicted = vectors.dot(taken, hessian().times(taken) / 2 - trial.iterate.gradient)
            ratio = trial.achieved / predicted if predicted > 0 else 0.0
            trial = replace(trial, ratio=ratio, length=max(trial.length, 1.0) if ratio >= SUCCESSFUL else trial.length)
            step = taken / trial.length
        return super().update(radius, trial, step, hessian)


class StepBound(RadiusRule):
    """For line searches, which have no trust region: only a bound on coarse steps, kept far above the steps taken."""

    def update(self, radius: float, trial: TrialPoint, step: Array, hessian: Hessian) -> float:
        size = trial.length * vectors.max_norm(step)
        return max(radius, 2 * GROWTH * size) if trial.successful else min(radius, vectors.max_norm(step)) / 10


def _natural_radius(iterate: Iterate, hessian: HessianHierarchy) -> float:
    """The size of the start, unless a single coordinate wants to move further: then a guess at the Newton step."""
    size = vectors.max_norm(iterate.point)
    if size * vectors.max_norm(hessian.operator.diagonal) > vectors.max_norm(iterate.gradient):
        return float(np.ptp(iterate.point)) or size
    return max(size, _coordinate_moves(hessian, iterate.gradient)) or 1.0


def _coordinate_moves(hessian: HessianHierarchy, gradient: Array) -> float:
    """The sum of the moves that each coordinate would make alone; the largest such sum over the upper levels."""
    diagonal, transfer = hessian.operator.diagonal, hessian.transfer
    total = float(np.abs(gradient[diagonal != 0] / diagonal[diagonal != 0]).sum())
    if transfer is None or transfer.coarser is None:  # the last level has no curvature if all sides are free
        return total
    return max(total, _coordinate_moves(hessian.coarse(), transfer.restrict(gradient)))
