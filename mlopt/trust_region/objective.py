"""An objective on one level, as the top of the recursion or as a model within it: its iterate, radius and Hessian."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, inf, log10, sqrt

import numpy as np

from mlopt.core import reductions, tuning, vectors
from mlopt.core.bounds import Array, Bounds, Mask
from mlopt.core.kinks import Piece
from mlopt.core.protocols import Duals, Iterate, LevelProblem, Operator
from mlopt.runtime import workspace
from mlopt.trust_region.acceptance import EPSILON, AcceptanceTest
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.monitor import Monitor, Progress
from mlopt.trust_region.prediction import Prediction, ReuseRule
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.radius import natural_radius
from mlopt.trust_region.rmtr import ETA_1, RadiusRule, TrialPoint
from mlopt.trust_region.stopping.criteria import InnerTolerance, Stop, TrialStep
from mlopt.trust_region.stopping.measures import Measure, linearized_decrease
from mlopt.trust_region.stopping.termination import StagnationMonitor, TerminationStatus


@dataclass(frozen=True)
class Policy:
    """The variants that an objective uses around each step."""

    radius: RadiusRule
    acceptance_test: AcceptanceTest
    keeps_hessian: ReuseRule
    measure: Measure
    recurses: bool
    adapts_transfers: bool
    forcing: bool  # whether a Taylor model is solved only as far as it predicts the objective
    gauss_newton: bool  # for as long as the value falls fast, since large residuals make the Hessian erratic
    max_iterations: int
    primal_dual: bool  # whether the primal–dual Hessian is used after the first poorly predicted step
    trusts_surrogates: bool  # whether, on a quadratic, their steps go unchecked for as long as they converge fast
    compacts: bool = False  # whether Hessians are stored in fewer bytes where that is harmless
    is_top: bool = True  # rather than a model for the level above


def evaluate(level: LevelProblem, point: Array, monitor: Monitor) -> Iterate:
    work = monitor.level(level.unknowns)
    work.values += 1
    work.gradients += 1
    return level.evaluate(point)


class Objective:
    """See `rmtr.LevelObjective`."""

    def __init__(self, level: LevelProblem, start: Iterate, policy: Policy, stop: Stop, monitor: Monitor) -> None:
        self.level, self.bounds, self.monitor = level, level.bounds, monitor
        self._policy, self._stop, self.radius_rule = policy, stop, policy.radius
        self._hessian: HessianHierarchy | None = None
        self._outdated, self._moved = False, np.zeros(len(level.splits) + 1)  # each field, since the last Hessian
        self._forcing = tuning.FIRST_FORCING if policy.forcing and not level.is_quadratic else 0.0
        self.iterations, self.most_iterations = 0, policy.max_iterations
        self.achieved = 0.0  # the decrease of all accepted steps, even where rounding hides it in the values
        self._contact: Mask | None = None
        self._first_radius = self._widest = 0.0
        self.restart(start)

    def restart(self, iterate: Iterate, stop: Stop | None = None) -> None:
        """Begin at a point that no step of this minimization led to, or on an objective that has changed."""
        self._stop = stop or self._stop
        self._hessian, self.last_steps, self.last_decrease = None, [inf] * (len(self.level.splits) + 1), inf
        self.trial_step, self._falling_fast = TrialStep(), self._policy.gauss_newton
        self._duals: Duals | None = None
        self._trusts_surrogate = (
            self._policy.trusts_surrogates and self.level.is_matrix_free and self.level.is_quadratic
        )
        # If the radius collapses under primal–dual steps, a kink is near: χ says little, and steps are searched along.
        self._is_stiff, self._has_moved = self.level.is_stiff, self.level.is_stiff
        self._move_to(iterate)
        self.radius = self.radius_rule.initial or natural_radius(iterate, self.recent_hessian)
        self.radius *= sqrt(iterate.point.size) if self.radius_rule.is_euclidean else 1
        self.radius = max(self.radius, tuning.RESTART_RADIUS * self._first_radius)  # the point may all but vanish
        self._first_radius = self._first_radius or self.radius
        self._stagnation = StagnationMonitor(iterate, self.radius)
        self.test_termination(None)
        self.end_iteration(None)

    @property
    def finished(self) -> bool:
        return self.status is not None

    @property
    def last_step(self) -> float:
        return max(self.last_steps)

    @property
    def is_coarsest(self) -> bool:
        return self.recent_hessian.is_coarsest

    @property
    def recent_hessian(self) -> HessianHierarchy:
        """The last Hessian that was computed, which may be from an earlier iterate."""
        if self._hessian is None:
            self.monitor.level(self.level.unknowns).hessians += 1
            operator: Operator = self.level.hessian(self.iterate.point, not self._falling_fast, self._duals)
            operator = operator.compact() if self._policy.compacts else operator
            adapted = self._policy.adapts_transfers if self._policy.recurses else None
            self._hessian = HessianHierarchy.on(self.level, operator, self.monitor, adapted)
            self._outdated, self._hessian_is_here = False, True
            self._moved = np.zeros_like(self._moved)
        return self._hessian

    def refresh_hessian(self) -> None:
        """Drop the Hessian, unless its point is the iterate to within the default stop's tolerance."""
        if self._hessian is None or self._hessian_is_here or self.level.is_quadratic:
            return
        ranges = [reductions.spread(field) for field in np.split(self.iterate.point, self.level.splits)]
        if any(self._moved > tuning.STEP_SHARE * np.array(ranges)):
            self._hessian = None

    def taylor_model(self) -> QuadraticModel:
        hessian, gradient, inner = self._next_hessian(), workspace.copied(self._smooth.gradient), self._tolerance
        self._widest = max(self._widest, self.radius)
        if self._is_stiff and self._has_moved:  # a step cut off by the radius is rough, and crosses every kink
            self.radius = self._widest
        region, point = Bounds.ball(self.radius), self.iterate.point
        model = QuadraticModel(hessian, gradient, self._step_bounds, region, origin=point, unit=inner.unit)
        model.source, self._criticality_before = (self.level, point), model.criticality
        model.is_exact, model.must_be_robust = self.level.is_quadratic, inner.robust
        model.trusts_surrogate = self._trusts_surrogate
        reduction = max(inner.reduction, 0.0 if inner.robust else self._forcing)
        if self._is_stiff and not inner.in_energy:
            model.energy_reduction = tuning.PROBE_ACCURACY
        elif inner.in_energy:
            model.energy_reduction, model.tolerance = reduction, inner.enough * model.criticality
        else:
            model.tolerance = reduction * model.criticality
            if reduction == self._forcing > 0 and not self.level.is_matrix_free:
                model.most_cycles = min(model.most_cycles, ceil(-tuning.CYCLES_A_DIGIT * log10(reduction)))
        return model

    def trial_point(self, model: QuadraticModel) -> TrialPoint:
        self.iterations += 1
        self.monitor.level(self.level.unknowns).iterations += self._policy.is_top
        step = TrialStep.of(model, self.level)
        size = float(reductions.greatest(step.sizes))
        self.trial_step = step if size < self.radius / 2 and not self.monitor.clock.is_out else TrialStep()
        self._has_step = 0 < model.decrease < inf and 0 < size < inf
        trial = TrialPoint(self.iterate)
        if self._has_step:
            trial = self._policy.acceptance_test(self._smooth, model, self.evaluate_step)
        if model.trusts_surrogate:
            left = linearized_decrease(trial.iterate, self._step_bounds)
            self._trusts_surrogate = trial.successful and left <= tuning.TRUSTED_CONTRACTION * self.criticality
            self.trial_step = self.trial_step if self._trusts_surrogate else TrialStep()
        falls_on = trial.successful and trial.still_falling and trial.achieved > self.iterate.resolution
        is_rounded = falls_on and size < 16 * EPSILON * reductions.max_norm(self.iterate.point)
        if falls_on and not (is_rounded or self.level.is_quadratic):
            self.trial_step = TrialStep()  # the model's curvature was too large, so its step says nothing
        return trial

    def accept(self, trial: TrialPoint, model: QuadraticModel) -> None:
        self.achieved += trial.achieved
        self._falling_fast = self._policy.gauss_newton and trial.achieved > tuning.GAUSS_NEWTON_FALL * abs(
            self.iterate.value
        )
        piece = self._piece
        self._move_to(trial.iterate)
        self.last_steps = [trial.length * size for size in TrialStep.of(model, self.level).sizes]
        self.last_decrease, self._moved = model.decrease, self._moved + self.last_steps
        if piece and reductions.any_of(piece.crosses_kink(self.iterate, self.bounds)):  # it has kept the step short
            self.trial_step, self.last_steps, self.last_decrease = TrialStep(), [inf] * len(self.last_steps), inf

    def update_model(self, trial: TrialPoint, model: QuadraticModel) -> TrialPoint:
        """Decide how the next model is built and how far it is solved. Returns the trial, graded for the radius."""
        self._has_moved = trial.successful
        if not self._has_step:
            self._outdated = not (self._hessian_is_here or self.level.is_quadratic)
            return trial
        if model.trusts_surrogate and not self._trusts_surrogate:  # no fault of the radius, which stays
            trial = TrialPoint(trial.iterate, ratio=ETA_1)
        if not self.level.is_quadratic:
            prediction = Prediction(trial, model, self._criticality_before)
            self._outdated = not (self._hessian_is_here or self._policy.keeps_hessian(prediction))
            self._forcing = prediction.forcing if self._policy.forcing else 0.0
            is_poor = trial.ratio < tuning.GOOD_RATIO or trial.length < 1
            self._is_stiff |= is_poor and bool(self._duals) and self.radius < tuning.COLLAPSED_RADIUS * self._widest
            if self.level.has_duals and self._policy.primal_dual and (self._duals or is_poor) and model.source:
                before, shares = model.source[1], self._duals.shares if self._duals else {}
                self._duals = Duals(before, before + model.step, shares)
                self._outdated |= not prediction.is_good
        return self.radius_rule.graded(trial, model.step, self._next_hessian)

    def test_termination(self, trial: TrialPoint | None) -> None:
        self._work = self.monitor.spent  # the test's own work belongs to the next row of the history
        self.status: TerminationStatus | None = None
        if trial and self._stagnation.is_unbounded(self, trial):
            self.status = TerminationStatus.UNBOUNDED
        elif inner := self._stop(self):
            self._tolerance: InnerTolerance = inner
        else:
            is_confirmed = self.level.unknowns not in self.monitor.unconfirmed
            self.status = TerminationStatus.CONVERGED if is_confirmed else TerminationStatus.UNCONFIRMED
            if self._duals:  # they could hide a saddle
                self._hessian, self._duals = None, None

    def end_iteration(self, trial: TrialPoint | None) -> None:
        """Write the history, and give up at a limit or on stagnation."""
        if self._policy.is_top:
            numbers = self.iterate.value, self.measured, self.radius, self._contact_changes()
            row = Progress(self.level.unknowns, self.iterations, self.monitor.clock.seconds, self._work, *numbers)
            self.monitor.record(row, self.iterate)
        if self.status:
            return
        if self.monitor.clock.is_out:
            self.status = TerminationStatus.TIME
        elif self.iterations >= self.most_iterations:
            self.status = TerminationStatus.ITERATIONS
        elif trial:
            self.status = self._stagnation.stall(self, trial, self.radius)

    def evaluate_step(self, step: Array) -> Iterate:
        point = workspace.empty(step.size)
        vectors.advance(self.iterate.point, step, self._step_bounds.lower, self._step_bounds.upper, point)
        iterate = evaluate(self.level, point, self.monitor)
        return self._piece.from_inside(iterate) if self._piece else iterate

    def _next_hessian(self) -> HessianHierarchy:
        if self._outdated:
            self._hessian = None
        return self.recent_hessian

    def _move_to(self, iterate: Iterate) -> None:
        """With kinks, steps stay in a piece and see one-sided derivatives. The stop sees the least subgradient."""
        self._piece: Piece | None = self.level.kinks and self.level.kinks.piece(iterate, self.bounds)
        self._smooth, self._step_bounds = iterate, self.bounds
        if piece := self._piece:
            self._smooth, self._step_bounds, iterate = piece.from_inside(iterate), piece.bounds, piece.steepest(iterate)
        self.iterate, self._hessian_is_here = iterate, False
        self.criticality, measure = linearized_decrease(iterate, self.bounds), self._policy.measure
        self.measured = self.criticality if measure is linearized_decrease else measure(iterate, self.bounds)

    def _contact_changes(self) -> int:
        """How many entries have reached or left a bound since this was last asked."""
        if self.bounds.is_everything:
            return 0
        point, is_first = self.iterate.point, self._contact is None
        self._contact = np.zeros(point.size, dtype=bool) if self._contact is None else self._contact
        before = self._contact[self.level.fixed]  # ghosts are among them, and must not count twice
        changes = reductions.note_contact(point, self.bounds.lower, self.bounds.upper, self._contact)
        return 0 if is_first else int(changes) - reductions.count(before != self._contact[self.level.fixed])
