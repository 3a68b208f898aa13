"""Acceptance tests on the true objective: the ratio test with a line search around it, and Armijo's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, isfinite, sqrt

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array
from mlopt.core.protocols import Iterate
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import TrialPoint

EPSILON = float(np.finfo(float).eps)


def noise(iterate: Iterate) -> float:
    """A bound on the rounding error in the value."""
    return 64 * EPSILON * (iterate.magnitude + iterate.cancelled)


Evaluate = Callable[[Array], Iterate]  # the iterate a step away from the current one, projected onto the bounds
AcceptanceTest = Callable[[Iterate, QuadraticModel, Evaluate], TrialPoint]


@dataclass(frozen=True)
class _Ray:
    """Trials along a step, against the decrease that a parabola with this slope and curvature promises."""

    current: Iterate
    step: Array
    evaluate: Evaluate
    slope: float
    curvature: float

    def trial(self, length: float) -> TrialPoint:
        iterate, slope = self.evaluate(self.step if length == 1 else length * self.step), self.slope
        predicted = -length * (slope + length * self.curvature / 2)
        end_slope = reductions.dot(iterate.gradient, self.step)
        if not (isfinite(iterate.value) and isfinite(end_slope)):
            return TrialPoint(iterate, length, -inf)
        achieved = self.current.value - iterate.value
        if abs(achieved) <= noise(self.current):  # drowned in rounding, but the slopes at both ends still tell it
            achieved = -length * (slope + end_slope) / 2
        return TrialPoint.of(iterate, length, achieved, predicted, end_slope < slope / 2)

    def backtrack(self, trial: TrialPoint, most: int, wolfe: bool = False) -> TrialPoint:
        """With `wolfe`, a length at which the objective still falls steeply is too short, and is bisected up again.

        It then passes the kink or wall that spoilt the step, and the next model knows of that.
        """
        too_long = trial.length
        for _ in range(most):
            if trial.successful:
                break
            too_long = trial.length
            change = trial.iterate.value - self.current.value
            trial = self.trial(trial.length * _shortening(change, trial.length * self.slope))
        for _ in range(most if wolfe else 0):
            if not (trial.successful and trial.still_falling):
                break
            longer = self.trial(sqrt(trial.length * too_long))
            trial, too_long = (longer, too_long) if longer.achieved > trial.achieved else (trial, longer.length)
        return trial


@dataclass(frozen=True)
class Armijo:
    """MG/Opt's test: a share of the decrease that the slope promises. What the step's model said does not count."""

    def __call__(self, current: Iterate, model: QuadraticModel, evaluate: Evaluate) -> TrialPoint:
        slope = reductions.dot(current.gradient, model.step)
        if not slope < 0:
            return TrialPoint(current)
        ray = _Ray(current, model.step, evaluate, slope, 0.0)
        trial = ray.backtrack(ray.trial(1.0), 6 * tuning.BACKTRACKS)
        return replace(trial, ratio=2 * trial.ratio) if trial.successful else trial  # 1 for an exact Newton step


@dataclass(frozen=True)
class LineSearch:
    """The ratio test, with backtracking along a step that fails, and one doubling of a step that was cut short."""

    least_cosine: float  # between the step and the steepest descent, for either to be tried; the paper's ε_gr

    def __call__(self, current: Iterate, model: QuadraticModel, evaluate: Evaluate) -> TrialPoint:
        slope = reductions.dot(current.gradient, model.step)
        ray = _Ray(current, model.step, evaluate, slope, -2 * (model.decrease + slope))
        trial = ray.trial(1.0)
        is_long_enough = trial.successful and ray.curvature > -slope / 2
        if is_long_enough or not self._is_gradient_related(current, model.step, slope):
            return trial
        if not trial.successful:
            return ray.backtrack(trial, tuning.BACKTRACKS, wolfe=not self.least_cosine)
        doubled = ray.trial(2.0)  # the model's minimum along the step is at least twice as far
        better = doubled.ratio > 0 and doubled.iterate.value < trial.iterate.value - noise(current)
        return replace(doubled, ratio=trial.ratio) if better else trial

    def _is_gradient_related(self, current: Iterate, step: Array, slope: float) -> bool:
        if not self.least_cosine:
            return slope < 0
        norms = sqrt(reductions.dot(current.gradient, current.gradient)) * sqrt(reductions.dot(step, step))
        return -slope >= self.least_cosine * norms > 0


def _shortening(change: float, slope: float) -> float:
    """Where the parabola with this slope at 0 and this change at 1 is least, kept between a tenth and a half."""
    return min(max(-slope / (2 * (change - slope)), 0.1), 0.5) if isfinite(change) and change > slope else 0.1
