"""Whether a point at which the model promises nothing more is a minimum. A model can be wrong; samples cannot."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from scipy.linalg import null_space

from mlopt.core.bounds import Array
from mlopt.derivative_free.constraints import linearized
from mlopt.derivative_free.evaluation.evaluator import Evaluator
from mlopt.derivative_free.evaluation.samples import Samples
from mlopt.derivative_free.scaling import EPSILON, AffineScaling
from mlopt.derivative_free.termination import SearchStatus

WIDER, TRIES = 10.0, 6
NEGLIGIBLE = 0.03  # times the tolerance, of the function's fall


@dataclass(frozen=True)
class Lagrangian:
    """Under constraints, this is what must be stationary, and least along the active ones."""

    multipliers: Array
    normals: Array  # of the constraints with a positive multiplier
    precision: float

    @classmethod
    def of(cls, samples: Samples, scaling: AffineScaling, gradient: Array, jacobian: Array, reach: float) -> Lagrangian:
        """The constraints within this reach of the centre count as active."""
        row, lengths = cast(int, samples.row(scaling.centre)), np.linalg.norm(jacobian, axis=1)
        values = np.where(samples.constraints[row] > -reach * lengths, 0, -np.inf)
        bounds = replace(scaling.constraints, distances=np.where(scaling.constraints.distances < reach, 0, np.inf))
        multipliers = linearized.multipliers(gradient, values, jacobian, bounds, reach)[: len(values)]
        precision = multipliers @ (samples.constraint_precisions(row) + lengths * scaling.rounding / 10)
        return cls(multipliers, jacobian[multipliers > 0] / lengths[multipliers > 0, None], float(precision))


@dataclass(frozen=True)
class Probe:
    """Steps from the scaling's centre, as short as the tolerance, that together reach in every feasible direction."""

    scaling: AffineScaling
    along: Array  # taken both ways
    inward: Array  # from a bound
    lagrangian: Lagrangian | None = None

    @classmethod
    def of(
        cls, scaling: AffineScaling, steps: Array, changes: Array | None = None, lagrangian: Lagrangian | None = None
    ) -> Probe:
        """From steps that span all directions, if no constraint is in their way. Known `changes` there save calls."""
        normals = steps[:0] if lagrangian is None else lagrangian.normals
        if not len(normals) and all(scaling.allows(step) and scaling.allows(-step) for step in steps):
            return cls(scaling, steps, steps[:0])
        length = float(np.median(np.linalg.norm(steps, axis=1)))
        above, below = scaling.constraints.distances.reshape(2, -1)
        is_active = np.minimum(above, below) < length
        inward = (scaling.inverse * np.where(above > below, 1, -1)).T[is_active]
        inward *= length / np.linalg.norm(inward, axis=1, keepdims=True)
        if changes is not None and len(steps) == scaling.centre.size:
            inward = inward[inward @ np.linalg.lstsq(steps, changes, rcond=None)[0] <= 0]
        normals = np.vstack([scaling.constraints.normals[: is_active.size][is_active], normals])
        along = null_space(normals, 1e-8).T if len(normals) else np.eye(is_active.size)
        return cls(scaling, length * along, inward, lagrangian)

    def keeping(self, variables: list[int]) -> Probe:
        """With the steps that leave these variables alone."""
        moves = self.scaling.constraints.normals[variables] @ self.along.T
        return replace(self, along=null_space(moves, 1e-8).T @ self.along) if moves.size else self

    def changes(self, evaluator: Evaluator, level: int, steps: Array) -> Array:
        multipliers = self.lagrangian.multipliers if self.lagrangian else None
        return evaluator.changes(level, self.scaling.centre, [self.scaling.point(s) for s in steps], multipliers)

    def precision(self, evaluator: Evaluator, level: int) -> float:
        """The least change that can be believed."""
        value = evaluator.value(level, self.scaling.centre)
        own = max(30 * EPSILON * abs(value), evaluator.samples[level].precision(value))
        return own + (self.lagrangian.precision if self.lagrangian else 0)

    @property
    def points(self) -> list[Array]:
        return [self.scaling.point(step) for step in (*self.along, *-self.along, *self.inward)]


def check(evaluator: Evaluator, level: int, probe: Probe, tolerance: float, may_fall: bool = False) -> SearchStatus:
    """The function must turn upward within a few steps each way, unless it `may_fall` out of a feasible set.

    And second differences must grow as the spacing squared: at a kink they grow in proportion, in noise not at all.
    """
    scaling, changes = probe.scaling, partial(probe.changes, evaluator, level)
    steps, count = np.vstack([probe.along, -probe.along, probe.inward]), len(probe.along)
    for _ in range(TRIES):  # a failure may be chance
        if not (failed := np.isnan(found := changes(steps))).any():
            break
        failed[: 2 * count] = np.tile(failed[:count] | failed[count : 2 * count], 2)
        steps = np.where(failed[:, None], 0.95 * steps, steps)
    else:
        return SearchStatus.BLOCKED
    ahead, behind, inward = np.split(found, [count, 2 * count])
    slopes, curvatures = np.abs(ahead - behind) / 2, np.abs(ahead + behind)
    rounding = 30 * probe.precision(evaluator, level)
    falls = inward < -rounding
    if not may_fall and (
        (slopes > WIDER * curvatures + rounding).any()
        or not (changes(WIDER * probe.inward[falls]) > inward[falls]).all()
    ):
        return SearchStatus.STALLED
    suspects = curvatures * np.array(
        [scaling.allows(WIDER * step) and scaling.allows(-WIDER * step) for step in probe.along]
    )
    if suspects.max(initial=0) <= rounding:
        return SearchStatus.CONVERGED
    if suspects.max() <= NEGLIGIBLE * tolerance * fall(evaluator, level, scaling.centre):
        return SearchStatus.CONVERGED
    sums = (changes(np.outer([WIDER, -WIDER], 0.98**n * steps[suspects.argmax()])).sum() for n in range(TRIES))
    wide = next((abs(total) for total in sums if not np.isnan(total)), 0)
    return SearchStatus.CONVERGED if wide >= 3 * WIDER * suspects.max() else SearchStatus.ROUGH


def fall(evaluator: Evaluator, level: int, centre: Array) -> float:
    """Of the value since the start, or since the first samples if they were higher."""
    start, first = evaluator.value(level, evaluator.start), evaluator.samples[level].values[: 2 * centre.size + 1]
    return float(abs(np.fmax(start, np.median(first)) - evaluator.value(level, centre)))
