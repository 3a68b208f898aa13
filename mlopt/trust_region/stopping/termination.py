"""Termination statuses, and the stagnation monitor for minimizations that will not converge."""

from __future__ import annotations

from enum import Enum
from math import inf, isinf

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import at
from mlopt.core.protocols import Iterate
from mlopt.trust_region.acceptance import EPSILON, noise
from mlopt.trust_region.rmtr import TrialPoint
from mlopt.trust_region.stopping.criteria import SolverState, rounding_floor


class TerminationStatus(Enum):
    CONVERGED = "converged"
    UNBOUNDED = "no minimum found: the objective appears unbounded below"
    UNBALANCED = "no minimum: a field without a boundary value is under a net load; balance that, or fix the field"
    ROUNDING = "rounding keeps the criticality from falling; ask for a larger tolerance, or round off any kink"
    UNCONFIRMED = "rounding hides the criticality; confirming the point needs a factorization, and so one rank"
    STALLED = "no step lowers the objective any further; is it smooth here, and its gradient right?"
    NOT_FINITE = "the objective is not finite at any trial point nearby; add bounds that keep the field where it is"
    NO_STATE = "the state equation has no solution at any trial point nearby; bound the controls to where it has one"
    INFEASIBLE = "the constraints cannot be met: no feasible change nearby lowers their violation"
    UNSETTLED = "the multipliers did not settle; are the constraints smooth, and independent of each other?"
    TIME = "the time limit was reached"
    ITERATIONS = "the iteration limit was reached"
    UNSOLVED = "the state equation was not solved"
    INTERRUPTED = "interrupted"
    HALTED = "the callback raised StopIteration"


class Halt(Exception):
    """Raised by a monitor's callback to end the solve with the best point so far."""


class StagnationMonitor:
    """Looks at the state after each iteration for signs that going on is useless."""

    def __init__(self, start: Iterate, start_radius: float) -> None:
        self._start_magnitude, self._start_radius = start.magnitude, start_radius
        self._value = self._least_value = start.value
        self._least_criticality, self._least_step, self._idle = inf, inf, 0

    def is_unbounded(self, state: SolverState, trial: TrialPoint) -> bool:
        """Whether the objective has fallen past any real value, or the field has drifted past what numbers resolve.

        The second is a field with free sides under a net load: the value still falls by a good share of itself with
        each step, although the gradient has become smaller than the gradient's rounding error.
        """
        iterate = state.iterate
        decrease, self._value = self._value - iterate.value, iterate.value
        if not (trial.successful and trial.still_falling):
            return False
        plunged = iterate.value < -max(tuning.FAR_BELOW, tuning.FAR_BELOW_START * self._start_magnitude)
        far = reductions.max_norm(iterate.point) > tuning.FAR_OUT * self._start_radius
        drifted = far and tuning.DRIFT_SHARE * iterate.magnitude < decrease <= state.last_step * rounding_floor(state)
        return (plunged or drifted) and _has_room(state)

    def stall(self, state: SolverState, trial: TrialPoint, radius: float) -> TerminationStatus | None:
        iterate = state.iterate
        self._idle += 1
        if state.criticality < 0.99 * self._least_criticality:
            self._least_criticality, self._idle = state.criticality, 0
        if iterate.value < self._least_value - noise(iterate):
            self._least_value, self._idle = iterate.value, 0
        if trial.successful and (step := max(state.trial_step.sizes)) < 0.9 * self._least_step:  # in a soft region
            self._least_step, self._idle = step, 0
        collapsed = radius < 1e-8 * self._start_radius and radius <= EPSILON * (
            reductions.max_norm(iterate.point) or EPSILON * self._start_radius
        )
        blurred = state.trial_step.decrease < iterate.resolution
        if (collapsed or self._idle >= tuning.PATIENCE_AT_FLOOR) and (
            blurred or state.criticality <= rounding_floor(state)
        ):
            return TerminationStatus.ROUNDING
        if collapsed or self._idle >= tuning.PATIENCE:
            if trial.ratio > -inf:
                return TerminationStatus.STALLED
            return TerminationStatus.NO_STATE if trial.iterate.failure else TerminationStatus.NOT_FINITE
        return None


def _has_room(state: SolverState) -> bool:
    """Whether the entry that pulls hardest on the objective has no bound ahead of it."""
    point, bounds = state.iterate.point, state.bounds
    index = reductions.argmax(np.abs(state.iterate.gradient * point))
    return reductions.any_of(index is not None and isinf(at(bounds.upper if point[index] > 0 else bounds.lower, index)))
