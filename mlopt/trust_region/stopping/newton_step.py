"""The stop for fourth-order problems and for controls.

In the first, the gradient's rounding floor grows as h⁻⁴ and hides errors that are plain to see, and how small a
gradient is small depends on how the squares are scaled. In the second, a rough error in the control hardly shows in the
gradient. So the error is measured directly, by the length of a Newton step.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from mlopt.core import reductions
from mlopt.core.bounds import Bounds
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import Reduction
from mlopt.trust_region.stopping.criteria import VANISHED, InnerTolerance, SolverState, Stop, TrialStep

STEP_SHARE = 1e-6  # of the field's size
STEP_ACCURACY = 0.05  # of a step that serves as the measure, in the energy norm
LEAST_SHARE = 1e-12  # of the largest control's size, that another counts as having


@dataclass
class ShortNewtonStep:
    also: Stop | None  # a tolerance that must be met as well
    probe: Reduction | None  # computes a Newton step, for methods whose own steps are none
    start_size: float
    share_of_first: float = 0.0  # for a level that only supplies a start: enough, once a step is this much shorter
    _first: float = inf
    _calls: int = 0
    _next_probe: float = 0

    def __call__(self, state: SolverState) -> InnerTolerance | None:
        if state.criticality == 0:
            return None
        size = max(reductions.max_norm(state.iterate.point), VANISHED * self.start_size)
        limit, step = STEP_SHARE * size, _length(state, state.trial_step, size)
        self._calls += 1
        if self.share_of_first and step < inf:
            self._first = step if self._first == inf else self._first
            limit = max(limit, self.share_of_first * self._first)
        if self.probe is not None:
            is_due = step <= limit and self._calls >= self._next_probe
            step = _length(state, self._probed(state, size), size) if is_due else inf
        if step > limit:
            return InnerTolerance(1e-3 if self.probe else STEP_ACCURACY, size or np.inf, in_energy=not self.probe)
        return self.also(state) if self.also else None

    def _probed(self, state: SolverState, size: float) -> TrialStep:
        assert self.probe is not None
        self._next_probe = 1.3 * self._calls  # a probe costs many of a slow method's iterations
        own, iterate = state.recent_hessian, state.iterate
        hessian = own.alike(own.operator, state.level.transfer(own.operator, True))
        feasible = state.bounds.seen_from(iterate.point)
        model = QuadraticModel(hessian, iterate.gradient.copy(), feasible, Bounds.ball(size or 1.0))
        model.energy_reduction = STEP_ACCURACY
        self.probe(model)
        return TrialStep() if own.monitor.clock.is_out else TrialStep.of(model, state.level)


def _length(state: SolverState, step: TrialStep, size: float) -> float:
    """The max-norm, with each control scaled up to `size`. A step that inexact state solves could explain has none."""
    if step.decrease < state.iterate.resolution:
        return 0.0
    if not (state.level.is_matrix_free and size and step.decrease < inf):
        return max(step.sizes)
    fields = np.split(state.iterate.point, state.level.splits)
    shares = (max(reductions.max_norm(field) / size, LEAST_SHARE) for field in fields)
    return max(length / share for length, share in zip(step.sizes, shares, strict=True))
