"""When a level counts as solved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Bounds
from mlopt.core.protocols import Iterate, LevelProblem
from mlopt.trust_region.acceptance import EPSILON
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.quadratic import QuadraticModel


class TrialStep(NamedTuple):
    """A step's max-norm in each field, and the decrease that its model promised."""

    sizes: Sequence[float] = (inf,)
    decrease: float = inf

    @classmethod
    def of(cls, model: QuadraticModel, level: LevelProblem) -> TrialStep:
        if not len(level.splits):
            return cls([model.size], model.decrease)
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
    enough: float = 0.0  # with `in_energy`, a reduction of χ that would do as well
    robust: bool = False  # by a solver that stiff regions do not mislead


class Stop(Protocol):
    def __call__(self, state: SolverState) -> InnerTolerance | None:
        """None if the point is a solution."""


@dataclass(frozen=True)
class Tolerance:
    """χ ≤ `tolerance`."""

    tolerance: float

    def __call__(self, state: SolverState) -> InnerTolerance | None:
        return None if state.measured <= self.tolerance else InnerTolerance(self.tolerance / state.measured, 1.0)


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
        return (other := self.relative(state)) and inner._replace(reduction=max(inner.reduction, other.reduction))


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
        return inner._replace(reduction=min(inner.reduction, tuning.CHECKING_REDUCTION**2))


def rounding_floor(state: SolverState) -> float:
    """A bound on the 1-norm of the gradient that rounding the exact solution would leave."""
    return 2 * EPSILON * reductions.absolute_dot(state.recent_hessian.operator.diagonal, state.iterate.point)
