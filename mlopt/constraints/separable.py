"""A layout on one level, as an objective for `rmtr`. Its model has moving asymptotes, and its radius is the move limit.

A step is accepted by the ℓ₁ merit function. The criticality is the most that the linearized Lagrangian can fall
within the bounds, together with what the constraints' violation and slack are worth, as a share of the objective.
"""

from __future__ import annotations

from itertools import repeat
from math import inf
from typing import Any

import numpy as np

from mlopt.constraints.asymptotes import FIRST_DISTANCE, WARM_DISTANCE, SeparableModel, fitted_distances, next_distances
from mlopt.constraints.augmented import AugmentedLevel
from mlopt.core import tuning
from mlopt.core.bounds import Array, Bounds
from mlopt.core.protocols import Iterate
from mlopt.core.reductions import count, inner, total
from mlopt.trust_region.monitor import Monitor, Progress
from mlopt.trust_region.objective import evaluate
from mlopt.trust_region.options import Options
from mlopt.trust_region.rmtr import Iteration, Method, RadiusRule, TrialPoint, rmtr
from mlopt.trust_region.stopping.termination import TerminationStatus


class SeparableObjective:
    """See `rmtr.LevelObjective` and `strategies.LevelRun`. The level's penalties are zero, and keep the multipliers."""

    radius_rule, is_coarsest = RadiusRule(None, tuning.GOOD_RATIO, 0.0), True

    def __init__(
        self, level: AugmentedLevel, start: Iterate, monitor: Monitor, options: Options, is_warm: bool
    ) -> None:
        self.level, self._monitor, self._options, self.iterations = level, monitor, options, 0
        self._ranges = level.bounds.upper - level.bounds.lower
        self._distances, self._last_step = (
            np.full(start.point.size, WARM_DISTANCE if is_warm else FIRST_DISTANCE),
            np.zeros(start.point.size),
        )
        self.radius, self._multipliers = tuning.MOVE_LIMIT, level.penalties.multipliers
        self.status: TerminationStatus | None = None
        self._move_to(start)
        self._contact = self._on_bounds()
        self.test_termination(None)
        self.end_iteration(None)

    def run(self) -> TerminationStatus:
        rmtr(self, Method(SeparableModel.solve), repeat(Iteration.PRE_SMOOTHING))  # type: ignore[arg-type]
        assert self.status is not None
        return self.status

    @property
    def finished(self) -> bool:
        return self.status is not None

    def taylor_model(self) -> SeparableModel:
        """Each constraint enters with one limit: the active one, else the violated one, else the one approached."""
        allowed, point, radius = self.level.penalties.allowed, self.iterate.point, min(self.radius, tuning.MOVE_LIMIT)
        pressing = np.where(
            np.isinf(allowed.lower), 1, np.where(np.isinf(allowed.upper), -1, -inner(self._rows[1:], self._rows[0]))
        )
        missed = self._missed(self._values)
        self._sides = np.where(
            np.select([self._multipliers != 0, missed != 0], [self._multipliers, missed], pressing) < 0, -1, 1
        )
        excess = self._sides * (self._values[1:] - np.where(self._sides > 0, allowed.upper, allowed.lower))
        room = self.level.bounds.seen_from(point)
        low, high = (
            np.divide(side, self._ranges, out=np.zeros_like(point), where=self._ranges > 0)
            for side in (room.lower, room.upper)
        )
        return SeparableModel(
            np.append(0.0, excess),
            np.append(1, self._sides)[:, None] * self._rows,
            self._distances,
            Bounds(np.maximum(low, -radius), np.minimum(high, radius)),
            np.abs(self._multipliers),
        )

    def trial_point(self, model: SeparableModel) -> TrialPoint:
        self.iterations += 1
        self._monitor.level(self.level.unknowns).iterations += 1
        self._multipliers = self.level.penalties.multipliers = self._sides * model.multipliers
        point, bounds = self.iterate.point + self._ranges * model.step, self.level.bounds
        near = 1e-12 * self._ranges
        point = np.select(
            [point <= bounds.lower + near, point >= bounds.upper - near], [bounds.lower, bounds.upper], point
        )
        trial, before = self._evaluated(point), self._merit(self._values)
        if not trial.is_finite:
            return TrialPoint(trial, ratio=-inf)
        predicted = before - self._merit(self._values + np.append(1, self._sides) * model.changes)
        tested = TrialPoint.of(trial, 1.0, before - self._merit(self._values_at(point)), predicted)
        if tested.ratio < tuning.POOR_RATIO:
            weights, after = np.append(1, self._multipliers), [term.gradient for term in self.level.terms(point)]
            slopes = np.abs(weights) @ np.abs(self._gradients), weights @ self._gradients, weights @ after
            self._distances = fitted_distances(self._distances, model.step, *slopes)
        if not tested.successful and self.level.levels[0].plain.tighten(predicted / (self.iterate.magnitude or 1.0)):
            self._move_to(self._evaluated(self.iterate.point.copy()))
        return tested

    def accept(self, trial: TrialPoint, model: SeparableModel) -> None:
        self._distances, self._last_step = next_distances(self._distances, model.step, self._last_step), model.step
        self._move_to(trial.iterate)

    def update_model(self, trial: TrialPoint, model: SeparableModel) -> TrialPoint:
        return self.radius_rule.graded(trial, model.step, _no_hessian)

    def test_termination(self, trial: TrialPoint | None) -> None:
        allowed, point, values = self.level.penalties.allowed, self.iterate.point, self._values[1:]
        gradient, room = np.append(1, self._multipliers) @ self._gradients, self.level.bounds.seen_from(point)
        limits = np.select([self._multipliers > 0, self._multipliers < 0], [allowed.upper, allowed.lower], values)
        fall = (
            -total(np.minimum(gradient * room.lower, gradient * room.upper))
            + np.abs(self._multipliers * (values - limits)).sum()
        )
        self.criticality, tolerance = self._measured(float(fall))
        missed = np.abs(self._missed(self._values))
        self._is_feasible = bool((missed <= tuning.LAYOUT_FEASIBLE * total(np.abs(self._rows[1:]), axis=1)).all())
        if self._is_feasible and self.criticality <= tolerance:
            self.status = TerminationStatus.CONVERGED

    def end_iteration(self, trial: TrialPoint | None) -> None:
        monitor, contact, self._contact = self._monitor, self._contact, self._on_bounds()
        numbers = (
            self.iterate.value,
            self.criticality,
            min(self.radius, tuning.MOVE_LIMIT),
            count(contact != self._contact),
        )
        monitor.record(
            Progress(self.level.unknowns, self.iterations, monitor.clock.seconds, monitor.spent, *numbers), self.iterate
        )
        if self.status:
            return
        if monitor.clock.is_out:
            self.status = TerminationStatus.TIME
        elif self.iterations >= (self._options.max_iterations or tuning.LAYOUT_ITERATIONS):
            self.status = TerminationStatus.ITERATIONS
        elif self.radius < tuning.LEAST_MOVE:
            self.status = TerminationStatus.STALLED if self._is_feasible else TerminationStatus.INFEASIBLE

    def _measured(self, fall: float) -> tuple[float, float]:
        """The criticality, and its tolerance."""
        return fall / (self.iterate.magnitude or 1.0), self._options.tol or tuning.LAYOUT_TOLERANCE

    def _evaluated(self, point: Array) -> Iterate:
        evaluate(self.level, point, self._monitor)
        return self.level.terms(point)[0]

    def _move_to(self, iterate: Iterate) -> None:
        terms = self.level.terms(iterate.point)
        self.iterate, self._values = terms[0], self._values_at(iterate.point)
        self._gradients = np.array([term.gradient for term in terms])
        self._rows = self._gradients * self._ranges

    def _values_at(self, point: Array) -> Array:
        return np.array([term.value for term in self.level.terms(point)])

    def _merit(self, values: Array) -> float:
        return float(values[0] + tuning.MERIT_WEIGHT * np.abs(self._multipliers * self._missed(values)).sum())

    def _missed(self, values: Array) -> Array:
        """How far each constraint lies beyond its limits."""
        return values[1:] - self.level.penalties.allowed.project(values[1:])

    def _on_bounds(self) -> np.ndarray:
        return (self.iterate.point <= self.level.bounds.lower) | (self.iterate.point >= self.level.bounds.upper)


class UnfilteredObjective(SeparableObjective):
    """Newton's method may go on from it, so the criticality has the objective's unit, as it has there."""

    def _measured(self, fall: float) -> tuple[float, float]:
        return fall, self._options.tol or tuning.UNFILTERED_TOLERANCE * self.iterate.magnitude


def _no_hessian() -> Any:
    raise TypeError("a separable model has no Hessian")
