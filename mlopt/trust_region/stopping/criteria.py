"""When a level counts as solved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from mlopt.core import reductions
from mlopt.core.bounds import Bounds
from mlopt.core.protocols import Iterate, LevelProblem
from mlopt.runtime import workspace
from mlopt.trust_region.acceptance import EPSILON
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.quadratic import QuadraticModel

ENERGY_SHARE = 1e-7
STEP_SHARE = 1e-5
FLOOR_ENERGY_SHARE, FLOOR_GRADIENT_SHARE = 1e-2, 1e-8
CHECKING_REDUCTION = 0.03  # of χ by the step that confirms a point: more than a sweep alone achieves
VANISHED = 1e-18  # a field this much smaller than it has been is zero


class TrialStep(NamedTuple):
    """A step's max-norm in each field, and the decrease that its model promised."""

    sizes: Sequence[float] = (inf,)
    decrease: float = inf

    @classmethod
    def of(cls, model: QuadraticModel, level: LevelProblem) -> TrialStep:
        return cls([reductions.max_norm(field) for field in np.split(model.step, level.splits)], model.decrease)


class SolverState(Protocol):
    """What the rules may ask of a minimization in progress."""

    iterate: Iterate
    level: LevelProblem
    bounds: Bounds
    criticality: float
    measured: float  # the criticality in the measure that the user chose
    trial_step: TrialStep  # the last one computed, accepted or not; infinite if the radius may have cut it short
    last_steps: list[float]  # the max-norm of the last accepted step in each field; infinite before the first
    last_decrease: float  # what the model promised for that step
    last_was_damped: bool  # whether it may have been short only for that reason

    @property
    def last_step(self) -> float:
        """The largest of `last_steps`."""

    @property
    def recent_hessian(self) -> HessianHierarchy: ...


class InnerTolerance(NamedTuple):
    """What is left to do: to reduce χ, measured over steps of size `unit`, by this factor."""

    reduction: float
    unit: float
    in_energy: bool = False  # reduce the error in the energy norm instead


class Stop(Protocol):
    def __call__(self, state: SolverState) -> InnerTolerance | None:
        """None if the point is a solution."""


@dataclass(frozen=True)
class Tolerance:
    """χ ≤ `tolerance`."""

    tolerance: float

    def __call__(self, state: SolverState) -> InnerTolerance | None:
        return None if state.measured <= self.tolerance else InnerTolerance(self.tolerance / state.measured, 1.0)


class UnitFree:
    """A stop that no change of units affects.

    With U the range of the field, χ over steps of size U bounds how far a convex objective can still fall. It must be
    a tiny share of the energy in the field's variation, or down at rounding. The last step must be small against U
    too, because a soft region next to a stiff one adds little to either side of that test.
    """

    def __init__(self, start_size: float, start_gradient: float) -> None:
        """The max-norm of the user's start, and the 1-norm of the gradient there."""
        self._largest, self._start_gradient = start_size, start_gradient
        self._energy: float | None = None

    def __call__(self, state: SolverState) -> InnerTolerance | None:
        point, bounds = state.iterate.point, state.bounds
        low, high = float(reductions.least(point)), float(reductions.greatest(point))
        self._largest = max(self._largest, high, -low)
        if state.criticality == 0 or (max(high, -low, state.last_step) < VANISHED * self._largest):
            return None
        size = max(high - low, 1e-6 * max(high, -low))  # a constant field is judged by its value
        if size == 0:
            return InnerTolerance(ENERGY_SHARE, np.inf)
        if state.last_step > size / 100 or self._energy is None:
            self._energy = _variation_energy(state, (low + high) / 2)
        criticality = reductions.criticality(point, state.iterate.gradient, bounds.lower, bounds.upper, size)
        # At a kink the Hessian is huge, and with it the floor; so a floor counts only if it is small itself.
        credible = max(FLOOR_ENERGY_SHARE * self._energy, FLOOR_GRADIENT_SHARE * self._start_gradient * size)
        limit = max(ENERGY_SHARE * self._energy, min(size * rounding_floor(state), credible))
        if criticality > limit:
            return InnerTolerance(limit / criticality, size)
        # A step along a direction without any slope, as a field with free sides may drift, says nothing.
        flat = state.last_decrease * size < 64 * EPSILON * self._energy * state.last_step
        is_confirmed = (_is_short(state, size) or flat) and not state.last_was_damped
        return None if is_confirmed else InnerTolerance(CHECKING_REDUCTION, size)


@dataclass
class RelativeStop:
    """χ down by `reduction` from its first value."""

    reduction: float
    unit: float
    _enough: float | None = None

    def __call__(self, state: SolverState) -> InnerTolerance | None:
        point, bounds = state.iterate.point, state.bounds
        criticality = reductions.criticality(point, state.iterate.gradient, bounds.lower, bounds.upper, self.unit)
        criticality /= self.unit
        if self._enough is None:
            self._enough = self.reduction * criticality
        return InnerTolerance(self._enough / criticality, self.unit) if criticality > self._enough else None


@dataclass(frozen=True)
class Either:
    """`stop`, or else `relative` in the same unit: enough for a level that only supplies a start."""

    stop: Stop
    relative: RelativeStop

    def __call__(self, state: SolverState) -> InnerTolerance | None:
        if (inner := self.stop(state)) is None or inner.unit == np.inf:
            return inner
        self.relative.unit = inner.unit
        return (other := self.relative(state)) and InnerTolerance(max(inner.reduction, other.reduction), inner.unit)


@dataclass
class AfterOneStep:
    """`stop`, but not before a step has been tried: for an objective that has just changed a little."""

    stop: Stop
    _asked: bool = False

    def __call__(self, state: SolverState) -> InnerTolerance | None:
        inner, asked, self._asked = self.stop(state), self._asked, True
        if asked or state.criticality == 0:
            return inner
        inner = inner or InnerTolerance(1.0, 1.0)
        return inner._replace(reduction=min(inner.reduction, CHECKING_REDUCTION**2))


def _is_short(state: SolverState, size: float) -> bool:
    """Each field's step against its own range; for a field that is nearly constant, against a share of the whole."""
    fields = np.split(state.iterate.point, state.level.splits)
    ranges = [size] if len(fields) == 1 else [max(reductions.spread(field), 1e-6 * size) for field in fields]
    return all(step <= STEP_SHARE * own for step, own in zip(state.last_steps, ranges, strict=True))


def rounding_floor(state: SolverState) -> float:
    """A bound on the 1-norm of the gradient that rounding the exact solution would leave."""
    return 2 * EPSILON * reductions.absolute_dot(state.recent_hessian.operator.diagonal, state.iterate.point)


def _variation_energy(state: SolverState, middle: float) -> float:
    """−Σ H_ij (u_i − u_j)² over the pairs i < j: the part of uᵀHu that adding a constant to u does not change."""
    hessian, variation = state.recent_hessian, workspace.computed(np.subtract, state.iterate.point, middle)
    hessian = hessian.alike(hessian.operator.without_low_rank())  # a penalty's size is arbitrary
    row_sums = hessian.times(workspace.full(variation.size, 1.0))
    row_sums *= variation
    return abs(reductions.dot(variation, hessian.times(variation)) - reductions.dot(variation, row_sums))
