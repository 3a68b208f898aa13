"""An objective on one level, as the top of the recursion or as a model within it: its iterate, radius and Hessian."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, inf, log10

import numpy as np

from mlopt.core import reductions as vectors
from mlopt.core.bounds import Array, Bounds, Mask
from mlopt.core.protocols import Iterate, LevelProblem
from mlopt.runtime import workspace
from mlopt.trust_region.acceptance import AcceptanceTest, TrialPoint
from mlopt.trust_region.damping import Damping
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.monitor import Monitor
from mlopt.trust_region.prediction import Prediction, ReuseRule
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.radius import RadiusRule
from mlopt.trust_region.rmtr import Reduction
from mlopt.trust_region.stopping.criteria import InnerTolerance, Stop, TrialStep
from mlopt.trust_region.stopping.measures import Measure, linearized_decrease
from mlopt.trust_region.stopping.termination import StagnationMonitor, TerminationStatus

MARGIN = 0.9  # a model is solved a little further than the objective needs, so that one step may be enough
FIRST_FORCING = 0.1
CYCLES_A_DIGIT = 2  # where the model is trusted no further; what takes longer is nearly flat, and predicts badly
FAST_FALL = 0.2  # of the value, in one step


@dataclass(frozen=True)
class Policy:
    """The parts that an objective uses around each step."""

    radius: RadiusRule
    acceptance_test: AcceptanceTest
    keeps_hessian: ReuseRule
    measure: Measure
    recurses: bool
    adapts_transfers: bool
    forcing: bool  # whether a Taylor model is solved only as far as it predicts the objective
    gauss_newton: (
        bool  # for as long as the value falls fast, since residuals that are still large bend the Hessian wildly
    )
    max_iterations: int
    damping: Damping | None
    is_top: bool = True  # rather than a model for the level above


def evaluate(level: LevelProblem, point: Array, monitor: Monitor) -> Iterate:
    work = monitor.level(level.unknowns)
    work.values += 1
    work.gradients += 1
    return level.evaluate(point)


class Objective:
    """See `recursion.Model`."""

    def __init__(self, level: LevelProblem, start: Iterate, policy: Policy, stop: Stop, monitor: Monitor) -> None:
        self.level, self.bounds, self.monitor = level, level.bounds, monitor
        self._policy, self._stop = policy, stop
        self._hessian: HessianHierarchy | None = None
        self._outdated = False
        self._forcing = FIRST_FORCING if policy.forcing and not level.is_quadratic else 0.0
        self.iterations = 0
        self.achieved = 0.0  # the decrease of all accepted steps, even where rounding hides it in the values
        self._contact: Mask | None = None
        self.restart(start)

    def restart(self, iterate: Iterate, stop: Stop | None = None) -> None:
        """Begin at a point that no step of this minimization led to, or on an objective that has changed."""
        self._stop = stop or self._stop
        self._hessian, self.last_steps, self.last_decrease = None, [inf] * (len(self.level.splits) + 1), inf
        self.trial_step, self._falling_fast = TrialStep(), self._policy.gauss_newton
        self._damped, self.last_was_damped = 0.0, False  # the first is the share in the last Hessian
        self._damping = None if self.level.is_fourth_order else self._policy.damping
        if self._damping:
            self._damping.restart()
        self._move_to(iterate)
        self.radius = self._policy.radius.start(iterate, lambda: self.recent_hessian)
        self._stagnation = StagnationMonitor(iterate, self.radius)
        self._conclude(None)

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
            operator = self.level.hessian(self.iterate.point, exact=not self._falling_fast)
            transfer = self.level.transfer(operator, self._policy.adapts_transfers) if self._policy.recurses else None
            self._hessian = HessianHierarchy(operator, transfer, self.level.unknowns, self.monitor)
            self._damped = self._damping.apply(self._hessian) if self._damping else 0.0
            self._outdated, self._hessian_is_here = False, True
        return self._hessian

    def attempt(self, reduce: Reduction) -> bool:
        model = self._taylor_model()
        before = model.criticality
        reduce(model)
        self.iterations += 1
        self.monitor.level(self.level.unknowns).iterations += self._policy.is_top
        trial_step = TrialStep.of(model, self.level)
        size = float(np.max(trial_step.sizes))
        self.trial_step = trial_step if size < self.radius / 2 and not self.monitor.out_of_time else TrialStep()
        if not (0 < model.decrease < inf and 0 < size < inf):
            self.radius, self._outdated = self.radius / 20, not (self._hessian_is_here or self.level.is_quadratic)
            self._conclude(TrialPoint(self.iterate, 1.0, 0.0))
            return False
        trial = self._policy.acceptance_test(self.iterate, model, self.evaluate_step)
        if trial.successful:
            self.achieved += trial.achieved
            self._falling_fast = self._policy.gauss_newton and trial.achieved > FAST_FALL * self.iterate.value
            self._move_to(trial.iterate)
            self.last_steps = [trial.length * vectors.max_norm(s) for s in np.split(model.step, self.level.splits)]
            self.last_decrease, self.last_was_damped = model.decrease, self._damped > 0
        if not self.level.is_quadratic:
            self._learn(Prediction(trial, model, before))
        self.radius = self._policy.radius.update(self.radius, trial, model.step, self._next_hessian)
        self._conclude(trial)
        return trial.successful

    def evaluate_step(self, step: Array) -> Iterate:
        point = workspace.empty(step.size)
        vectors.advance(self.iterate.point, step, self.bounds.lower, self.bounds.upper, point)
        return evaluate(self.level, point, self.monitor)

    def _next_hessian(self) -> HessianHierarchy:
        if self._outdated:
            self._hessian = None
        return self.recent_hessian

    def _taylor_model(self) -> QuadraticModel:
        model = QuadraticModel(
            self._next_hessian(),
            workspace.copied(self.iterate.gradient),
            self.bounds,
            Bounds.ball(self.radius),
            origin=self.iterate.point,
            unit=self._tolerance.unit,
        )
        model.source = self.level, self.iterate.point
        reduction = max(MARGIN * self._tolerance.reduction, self._forcing)
        if self._tolerance.in_energy:
            model.energy_reduction = reduction
        else:
            model.tolerance = reduction * model.criticality
            if reduction == self._forcing > 0 and not self.level.is_matrix_free:
                model.most_cycles = min(model.most_cycles, ceil(-CYCLES_A_DIGIT * log10(reduction)))
        return model

    def _learn(self, prediction: Prediction) -> None:
        """Decide how the next model is built and how far it is solved."""
        self._outdated = not (self._hessian_is_here or self._policy.keeps_hessian(prediction))
        if self._policy.forcing:
            self._forcing = prediction.forcing
        if self._damping:
            self._damping.learn(prediction.trial, prediction.model)
            self._outdated |= self._damped > 0

    def _move_to(self, iterate: Iterate) -> None:
        self.iterate, self._hessian_is_here = iterate, False
        self.criticality, measure = linearized_decrease(iterate, self.bounds), self._policy.measure
        self.measured = self.criticality if measure is linearized_decrease else measure(iterate, self.bounds)

    def _contact_changes(self) -> int:
        """How many entries have reached or left a bound since this was last asked."""
        if self.bounds.is_everything:
            return 0
        point, is_first = self.iterate.point, self._contact is None
        self._contact = np.zeros(point.size, dtype=bool) if self._contact is None else self._contact
        changes = vectors.note_contact(point, self.bounds.lower, self.bounds.upper, self._contact)
        return 0 if is_first else changes

    def _conclude(self, trial: TrialPoint | None) -> None:
        """Record the state, and decide whether it is the last."""
        if self._policy.is_top:
            self.monitor.record(
                self.level.unknowns, self.iterations, self.iterate, self.measured, self.radius, self._contact_changes()
            )
        self.status: TerminationStatus | None = self._status(trial)

    def _status(self, trial: TrialPoint | None) -> TerminationStatus | None:
        if trial and self._stagnation.is_unbounded(self, trial):
            return TerminationStatus.UNBOUNDED
        inner = self._stop(self)
        if inner is None:
            if self._damped:  # it could hide a saddle
                self._hessian, self._damping = None, None
            return TerminationStatus.CONVERGED
        self._tolerance: InnerTolerance = inner
        if self.monitor.out_of_time:
            return TerminationStatus.TIME
        if self.iterations >= self._policy.max_iterations:
            return TerminationStatus.ITERATIONS
        return self._stagnation.stall(self, trial, self.radius) if trial else None
