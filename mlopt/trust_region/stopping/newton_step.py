"""The stop for fourth-order problems and for controls.

In the first, the gradient's rounding floor grows as h⁻⁴ and hides errors that are plain to see, and how small a
gradient is small depends on how the squares are scaled. In the second, a rough error in the control hardly shows in the
gradient. So the error is measured directly, by the length of a Newton step.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Bounds
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import Reduction
from mlopt.trust_region.stopping.criteria import InnerTolerance, SolverState, Stop, TrialStep


@dataclass
class NewtonProbe:
    """Computes Newton steps for the test alone, under methods whose own steps are none."""

    solve: Reduction
    _calls: int = 0
    _due: float = 0

    def step(self, state: SolverState, size: float, robust: bool = False) -> TrialStep:
        """An infinite one unless it is due: a probe costs many of a slow method's iterations."""
        self._calls += 1
        if self._calls < self._due:
            return TrialStep()
        self._due, own, iterate = 1.3 * self._calls, state.recent_hessian, state.iterate
        hessian, region = HessianHierarchy.on(state.level, own.operator, own.monitor, True), Bounds.ball(size or 1.0)
        model = QuadraticModel(hessian, iterate.gradient.copy(), state.bounds, region, origin=iterate.point)
        model.energy_reduction, model.must_be_robust = tuning.PROBE_ACCURACY, robust
        self.solve(model)
        return TrialStep() if own.monitor.clock.is_out else TrialStep.of(model, state.level)


@dataclass
class ShortNewtonStep:
    also: Stop | None  # a tolerance that must be met as well
    probe: NewtonProbe | None
    start_size: float
    share_of_first: float = 0.0  # for a level that only supplies a start: enough, once a step is this much shorter
    _first: float = inf
    _first_gap: float = inf

    def __call__(self, state: SolverState) -> InnerTolerance | None:
        if state.criticality == 0 or (closing := self._closing_reduction(state)) >= 1:
            return None
        size = max(reductions.max_norm(state.iterate.point), tuning.VANISHED * self.start_size)
        step, limit = state.trial_step, tuning.NEWTON_STEP_SHARE * size
        if self.share_of_first and (length := _length(state, step, size)) < inf:
            self._first = length if self._first == inf else self._first
            is_short = length <= (limit := max(limit, self.share_of_first * self._first))
            is_short = is_short and (not self.probe or _length(state, self.probe.step(state, size), size) <= limit)
        else:
            if self.probe and _length(state, step, size) <= limit:
                step = self.probe.step(state, size)
            is_short = _length(state, step, size) <= limit and _is_trusted(state, step, size)
        if not is_short:
            reduction = 1e-3 if self.probe else tuning.PROBE_ACCURACY
            return InnerTolerance(reduction, size or np.inf, in_energy=not self.probe, enough=closing / 2)
        return self.also(state) if self.also else None

    def _closing_reduction(self, state: SolverState) -> float:
        """By how much the Frank–Wolfe gap must fall. It bounds what is left to gain, if all controls have both bounds.

        A bang-bang control needs it: where it switches, the objective hardly sees it, and Newton steps stay long.
        """
        if not state.level.is_matrix_free:
            return 0.0
        iterate, bounds = state.iterate, state.bounds
        gap = reductions.criticality(iterate.point, iterate.gradient, bounds.lower, bounds.upper, inf)
        self._first_gap = gap if self._first_gap == inf else self._first_gap
        wanted = max(tuning.GAP_SHARE * iterate.magnitude, self.share_of_first**2 * self._first_gap)
        return wanted / gap if 0 < gap < inf else 0.0


def curvature_drop(state: SolverState, share: float) -> float:
    """By how much the Hessian's diagonal falls, at most, if each field is shaken by this share of its size.

    A Newton step measures the error only if the curvature holds that far. Near a kink it does not, and the step is
    short by this factor.
    """
    level, point = state.level, state.iterate.point
    if level.is_quadratic:
        return 1.0
    sizes = [np.full(field.size, reductions.max_norm(field)) for field in np.split(point, level.splits)]
    shake = share * np.concatenate(sizes) * np.random.default_rng(0).uniform(-1, 1, point.size)
    shake[level.fixed] = 0
    here, shaken = (
        np.abs(state.recent_hessian.operator.without_low_rank().diagonal),
        state.bounds.project(point + shake),
    )
    if level.is_matrix_free and not level.evaluate(shaken).is_finite:
        return 1.0
    state.recent_hessian.monitor.level(level.unknowns).hessians += 1
    there = np.abs(level.hessian(shaken).without_low_rank().diagonal)
    there = np.maximum(there, reductions.least(there, where=there > 0, initial=np.inf))
    is_free = (point > state.bounds.lower) & (point < state.bounds.upper)
    return float(reductions.greatest(here / there, where=is_free, initial=1.0))


def _is_trusted(state: SolverState, step: TrialStep, size: float) -> bool:
    """A step that is short beside the largest control may be long beside a small one; then it gains much."""
    iterate = state.iterate
    if not state.level.is_matrix_free:
        return True
    if step.decrease > max(tuning.DECREASE_SHARE * iterate.magnitude, iterate.resolution):
        return False
    drop = curvature_drop(state, tuning.NEWTON_STEP_SHARE)
    return (
        _length(state, TrialStep([drop * own for own in step.sizes], drop * step.decrease), size)
        <= tuning.NEWTON_STEP_SHARE * size
    )


def _length(state: SolverState, step: TrialStep, size: float) -> float:
    """The max-norm, with each control scaled up to `size`. A step that inexact state solves could explain has none."""
    if step.decrease < state.iterate.resolution:
        return 0.0
    if not (state.level.is_matrix_free and size and step.decrease < inf):
        return max(step.sizes)
    fields = np.split(state.iterate.point, state.level.splits)
    shares = (max(reductions.max_norm(field) / size, tuning.LEAST_CONTROL_SHARE) for field in fields)
    return max(length / share for length, share in zip(step.sizes, shares, strict=True))
