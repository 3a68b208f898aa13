"""The default stop for second-order problems. No change of units affects it, and no stiff region hides a soft one.

With U the range of the field, χ over steps of size U bounds how far a convex objective can still fall. It must be a
tiny share of the energy that the field's variation would have if all were as soft as the softest node, and the
last step must be short. Where rounding keeps χ far above that, it says nothing, and a robust Newton step decides.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.runtime import workspace
from mlopt.trust_region.acceptance import EPSILON
from mlopt.trust_region.stopping.criteria import InnerTolerance, SolverState, rounding_floor
from mlopt.trust_region.stopping.newton_step import NewtonProbe, curvature_drop


class UnitFree:
    def __init__(self, start_size: float, start_gradient: float, probe: NewtonProbe | None) -> None:
        """The max-norm of the user's start, and the 1-norm of the gradient there."""
        self._largest, self._start_gradient, self._probe = start_size, start_gradient, probe
        self._energy: float | None = None
        self._step_is_robust = False

    def __call__(self, state: SolverState) -> InnerTolerance | None:
        point, bounds = state.iterate.point, state.bounds
        step_is_robust, self._step_is_robust = self._step_is_robust, False
        low, high = float(reductions.least(point)), float(reductions.greatest(point))
        self._largest = max(self._largest, high, -low)
        if state.criticality == 0 or (max(high, -low, state.last_step) < tuning.VANISHED * self._largest):
            return None
        size = max(high - low, 1e-6 * max(high, -low))  # a constant field is judged by its value
        if size == 0:
            return InnerTolerance(tuning.ENERGY_SHARE, np.inf)
        if state.last_step > size / 100 or self._energy is None:
            self._energy = _variation_energy(state, (low + high) / 2)
            self._softness, self._contrast = _softness(state)
        criticality = reductions.criticality(point, state.iterate.gradient, bounds.lower, bounds.upper, size)
        soft, floor = self._softness * self._energy, size * rounding_floor(state)
        credible = max(
            tuning.FLOOR_ENERGY_SHARE * soft, tuning.FLOOR_GRADIENT_SHARE * self._start_gradient * size / self._contrast
        )
        limit = max(tuning.ENERGY_SHARE * (soft if floor <= credible else self._energy), floor)
        if criticality > limit:
            return InnerTolerance(limit / criticality, size)
        if floor <= credible:
            is_short = _is_short(state, state.last_steps, state.last_decrease, size, soft)
            return None if is_short else InnerTolerance(tuning.CHECKING_REDUCTION, size)
        step = self._probe.step(state, size, robust=True) if self._probe else state.trial_step
        if (self._probe or step_is_robust) and _is_short(state, step.sizes, step.decrease, size, soft):
            drop = curvature_drop(state, tuning.STEP_SHARE)
            if _is_short(state, [drop * length for length in step.sizes], drop * step.decrease, size, soft):
                return None
        self._step_is_robust = not self._probe
        return InnerTolerance(tuning.ROBUST_ACCURACY, size, in_energy=not self._probe, robust=not self._probe)


def _is_short(state: SolverState, steps: Sequence[float], decrease: float, size: float, energy: float) -> bool:
    """Each field's step against its own range; for a field that is nearly constant, against a share of the whole."""
    if decrease * size < 64 * EPSILON * energy * max(steps):  # it only drifts, as a field with free sides may
        return True
    fields = np.split(state.iterate.point, state.level.splits)
    ranges = [size] if len(fields) == 1 else [max(reductions.spread(field), 1e-6 * size) for field in fields]
    return all(step <= tuning.STEP_SHARE * own for step, own in zip(steps, ranges, strict=False))


def _variation_energy(state: SolverState, middle: float) -> float:
    """−Σ H_ij (u_i − u_j)² over the pairs i < j: the share of uᵀHu that adding a constant to u does not change."""
    hessian, variation = state.recent_hessian, workspace.computed(np.subtract, state.iterate.point, middle)
    hessian = hessian.alike(hessian.operator.without_low_rank())  # a penalty's size is arbitrary
    row_sums = hessian.times(workspace.full(variation.size, 1.0))
    row_sums *= variation
    return abs(reductions.dot(variation, hessian.times(variation)) - reductions.dot(variation, row_sums))


def _softness(state: SolverState) -> tuple[float, float]:
    """What is left of that energy with each row scaled to its field's least diagonal; and the largest contrast."""
    hessian, point = state.recent_hessian, state.iterate.point
    hessian, softness, contrast = hessian.alike(hessian.operator.without_low_rank()), 1.0, 1.0
    for own in map(slice, [0, *state.level.splits], [*state.level.splits, point.size]):
        diagonal = workspace.computed(np.abs, hessian.operator.diagonal[own])
        least = reductions.least(diagonal, where=diagonal > 0, initial=np.inf)
        if not (spread := reductions.max_norm(diagonal) / least) > tuning.EVEN_DIAGONAL:
            continue
        values, powers = point[own] - reductions.least(point[own]), np.zeros((3, point.size))
        powers[:, own] = values ** np.arange(3)[:, None]
        ones, firsts, seconds = (hessian.times(power)[own] for power in powers)
        energies = np.abs(values * (2 * firsts - values * ones) - seconds)  # each node's share
        scaled = least * reductions.total(energies[diagonal > 0] / diagonal[diagonal > 0])
        softness, contrast = (
            min(softness, scaled / (reductions.total(energies) or np.inf) or 1.0),
            max(contrast, spread),
        )
    return softness, contrast
