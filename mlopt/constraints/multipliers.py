"""The method of multipliers around the driver; see `mlopt.trust_region.strategies.OuterLoop`.

Each level starts with the multipliers that the one below has found.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlopt.constraints.augmented import AugmentedLevel
from mlopt.constraints.penalty_sizes import stiffnesses
from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array
from mlopt.core.protocols import Iterate
from mlopt.trust_region.monitor import Monitor
from mlopt.trust_region.objective import Objective
from mlopt.trust_region.stopping.termination import TerminationStatus

FINAL = (TerminationStatus.TIME, TerminationStatus.ITERATIONS, TerminationStatus.UNBOUNDED)
FAILURES = (TerminationStatus.INFEASIBLE, TerminationStatus.UNSETTLED, TerminationStatus.UNBOUNDED)


@dataclass
class _Visit:
    """The rounds on one level."""

    multipliers: Array  # at its beginning
    weights: Array
    start: Array  # of the current round
    gaps: Array | float  # after the last
    steepness: Array  # of each integral, at the level's start
    rounds: int = 0
    stuck: int = 0
    unbounded: int = 0


class Multipliers:
    _largest: Array | float = 0.0  # the size that each integral has had
    _keeps_weights = False

    def prepare(self, level: AugmentedLevel, start: Iterate, monitor: Monitor) -> Iterate:
        self._level = level
        self._penalties = penalties = level.penalties
        if not self._keeps_weights:
            penalties.weights = tuning.PENALTY * stiffnesses(level, start.point, monitor)
        steepness = _steepness(level.terms(start.point)[1:])
        self._visit = _Visit(penalties.multipliers, penalties.weights, start.point, np.inf, steepness)
        return level.evaluate(start.point)

    def revise(self, objective: Objective, is_finest: bool) -> Iterate | TerminationStatus:
        revised, visit = self._next_round(objective, is_finest), self._visit
        has_grown = (self._penalties.weights > visit.weights).any()
        self._keeps_weights = objective.level.unknowns >= tuning.TELLING_UNKNOWNS and not has_grown
        if not is_finest and revised in FAILURES:
            # A coarse grid may be unable to meet what a finer one can: what it found would only mislead.
            self._penalties.multipliers = visit.multipliers
            self._penalties.weights = visit.weights
        return revised

    def _next_round(self, objective: Objective, is_finest: bool) -> Iterate | TerminationStatus:
        level, point, status = self._level, objective.iterate.point, objective.status
        assert status is not None
        penalties, visit = self._penalties, self._visit
        is_too_weak = status is TerminationStatus.UNBOUNDED or self._has_collapsed(point)
        if is_too_weak and visit.unbounded < tuning.UNBOUNDED_ROUNDS:
            penalties.weights, visit.unbounded = tuning.PENALTY_GROWTH**2 * penalties.weights, visit.unbounded + 1
            return level.evaluate(visit.start)
        if status in FINAL:
            return status
        integrals = level.terms(point)[1:]
        gaps, forces = penalties.gaps_and_forces(np.array([term.value for term in integrals]))
        is_open = ~self._is_settled(np.abs(gaps), forces, integrals, is_finest)
        if not is_open.any():
            penalties.multipliers = penalties.multipliers if is_finest else forces
            return status
        is_stuck = any(is_open & (np.abs(gaps) > tuning.STUCK_GAP * visit.gaps)) and self._is_least_violation(
            level, point
        )
        visit.stuck, visit.rounds = (visit.stuck + 1) * is_stuck, visit.rounds + 1
        if visit.stuck >= tuning.STUCK_ROUNDS:
            return TerminationStatus.INFEASIBLE
        if visit.rounds >= tuning.MULTIPLIER_ROUNDS:
            return TerminationStatus.UNSETTLED if status is TerminationStatus.CONVERGED else status
        is_slow = is_open & (np.abs(gaps) > tuning.SLOW_GAP * visit.gaps)
        penalties.multipliers, penalties.weights = (
            forces,
            np.where(is_slow, tuning.PENALTY_GROWTH, 1.0) * penalties.weights,
        )
        visit.gaps, visit.start = np.abs(gaps), point
        return level.evaluate(point)

    def _has_collapsed(self, point: Array) -> bool:
        """Whether the round has led to where a violated integral has no gradient, as ∫u² = 1 has none at zero."""
        integrals = self._level.terms(point)[1:]
        values = np.array([term.value for term in integrals])
        is_violated = values != self._penalties.allowed.project(values)
        return any(is_violated & (_steepness(integrals) < tuning.COLLAPSED * self._visit.steepness))

    def _is_settled(self, gaps: Array, forces: Array, integrals: list[Iterate], is_finest: bool) -> np.ndarray:
        sizes = np.array([term.magnitude + reductions.absolute_dot(term.gradient, term.point) for term in integrals])
        self._largest = np.maximum(self._largest, sizes)
        sizes, change = np.maximum(sizes, tuning.LEAST_INTEGRAL * self._largest), self._penalties.weights * gaps
        if not is_finest:
            return (change <= tuning.ROUGHLY_SETTLED * np.abs(forces)) | (gaps <= tuning.FEASIBLE_GAP * sizes)
        return (gaps <= tuning.ROUNDED_GAP * sizes) | (
            (gaps <= tuning.FEASIBLE_GAP * sizes) & (change <= tuning.SETTLED * np.abs(forces))
        )

    def _is_least_violation(self, level: AugmentedLevel, point: Array) -> bool:
        """Whether no feasible step lowers the violations: their gradients cancel, meet the bounds or vanish."""
        integrals, penalties, bounds = level.terms(point)[1:], self._penalties, level.bounds
        values = np.array([term.value for term in integrals])
        gradients = np.array([term.gradient for term in integrals])
        violations = values - penalties.allowed.project(values)
        pulls, size = penalties.weights * violations, reductions.max_norm(point) or 1.0
        if not violations.any() or np.any(violations * penalties.gaps_and_forces(values)[1] < 0):
            return False
        criticality = reductions.criticality(point, pulls @ gradients, bounds.lower, bounds.upper, size)
        if criticality <= tuning.CANCELLED * size * (np.abs(pulls) @ reductions.total(np.abs(gradients), axis=1)):
            return True
        is_overwhelming = np.max(penalties.weights / self._visit.weights) >= tuning.OVERWHELMING
        return bool(is_overwhelming and criticality <= tuning.CANCELLED * pulls @ violations)


def _steepness(integrals: list[Iterate]) -> Array:
    return np.array([reductions.max_norm(term.gradient) for term in integrals])
