"""Whether a point at which the model promises nothing more is a minimum. A model can be wrong; samples cannot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.evaluator import Evaluator
from mlopt.derivative_free.scaling import EPSILON, AffineScaling
from mlopt.derivative_free.termination import SearchStatus

WIDER, TRIES = 10.0, 6
NEGLIGIBLE = 0.03  # times the tolerance, of the function's fall


@dataclass(frozen=True)
class Probe:
    """Steps from the scaling's centre, as short as the tolerance, that together reach in every feasible direction."""

    scaling: AffineScaling
    along: Array  # taken both ways
    inward: Array  # from a bound

    @classmethod
    def of(cls, scaling: AffineScaling, steps: Array, changes: Array | None = None) -> Probe:
        """From steps that span all directions, if no bound is in their way. Known `changes` there save calls."""
        if all(scaling.allows(step) and scaling.allows(-step) for step in steps):
            return cls(scaling, steps, steps[:0])
        length = float(np.median(np.linalg.norm(steps, axis=1)))
        above, below = scaling.constraints.distances.reshape(2, -1)
        is_active = np.minimum(above, below) < length
        inward = (scaling.inverse * np.where(above > below, 1, -1)).T[is_active]
        inward *= length / np.linalg.norm(inward, axis=1, keepdims=True)
        if changes is not None and len(steps) == scaling.centre.size:
            inward = inward[inward @ np.linalg.lstsq(steps, changes, rcond=None)[0] <= 0]
        normals = scaling.constraints.normals[: is_active.size][is_active]
        along = null_space(normals).T if is_active.any() else np.eye(is_active.size)
        return cls(scaling, length * along, inward)

    @property
    def points(self) -> list[Array]:
        return [self.scaling.point(step) for step in (*self.along, *-self.along, *self.inward)]


def check(evaluator: Evaluator, level: int, probe: Probe, tolerance: float, may_fall: bool = False) -> SearchStatus:
    """The function must turn upward within a few steps each way, unless it `may_fall` out of a feasible set.

    And second differences must grow as the spacing squared: at a kink they grow in proportion, in noise not at all.
    """
    scaling, samples, centre = probe.scaling, evaluator.samples[level], evaluator.value(level, probe.scaling.centre)

    def changes(steps: Array) -> Array:
        return evaluator.changes(level, scaling.centre, [scaling.point(step) for step in steps])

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
    rounding = max(1e3 * EPSILON * abs(centre), 30 * samples.precision(centre))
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
    start = evaluator.value(level, evaluator.start)
    fall = np.fmax(start, np.median(samples.values[: 2 * scaling.centre.size + 1])) - centre
    if suspects.max() <= NEGLIGIBLE * tolerance * fall:
        return SearchStatus.CONVERGED
    sums = (changes(np.outer([WIDER, -WIDER], 0.98**n * steps[suspects.argmax()])).sum() for n in range(TRIES))
    wide = next((abs(total) for total in sums if not np.isnan(total)), 0)
    return SearchStatus.CONVERGED if wide >= 3 * WIDER * suspects.max() else SearchStatus.ROUGH
