"""A quadratic model q(s) = gᵀs + ½ sᵀHs within bounds, and the step found so far.

It is the Taylor model of an objective, and the Galerkin model on every level below. Being its own exact Taylor model,
it accepts every step, so steps are made in place.
"""

from __future__ import annotations

from functools import cached_property
from math import inf

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array, Bounds, Mask
from mlopt.core.protocols import LevelProblem
from mlopt.runtime import workspace
from mlopt.trust_region.hierarchy import HessianHierarchy


class QuadraticModel:
    def __init__(
        self,
        hessian: HessianHierarchy,
        gradient: Array,
        bounds: Bounds,
        region: Bounds,
        *,
        origin: Array | None = None,
        tolerance: float = 0.0,
        unit: float = 1.0,
        radius: float = inf,
    ) -> None:
        """The model takes over `gradient`, and is finished at χ ≤ `tolerance`, measured over steps of size `unit`.

        `bounds` hold for `origin` + step, and so give the `feasible` steps (the paper's F). `region` (A) holds those
        that the trust regions above allow. `radius` is that of the level's own trust region.
        """
        self.hessian, self.gradient = hessian, gradient
        self.bounds, self._origin, self.region, self.radius = bounds, origin, region, radius
        self.tolerance, self.unit = tolerance, unit
        self.domain = bounds.intersect(region) if origin is None else bounds.seen_from(origin, region)
        self.step = workspace.zeros(gradient.size)
        self.decrease = 0.0
        self.is_done = False  # whatever χ is: the step has left the region, or is the exact minimum
        self.energy_reduction = 0.0  # cycles also end once they have cut the error by this factor in the energy norm
        self.most_cycles, self.ran_out = tuning.MOST_CYCLES, False
        self.source: tuple[LevelProblem, Array] | None = None  # the level and point of a Taylor model
        self.metric: HessianHierarchy | None = None  # M of a trust region sᵀMs ≤ Δ², unless it is the identity
        self.guide: HessianHierarchy | None = None  # whose preconditioner CG takes, if not the Hessian's own
        self.is_exact = False  # whether it is the objective itself
        self.trusts_surrogate = False  # whether the minimum of the Hessian's surrogate will do for its own
        self.must_be_robust = False  # whether χ cannot tell if cycles have solved it
        self._criticality: float | None = None
        self._size: float | None = None
        self._least_criticality = 0.0
        self._met_region = False  # whether the last `descend` met the trust region, and went back inside

    @cached_property
    def feasible(self) -> Bounds:
        """Few methods need it apart from `domain`, and it is as large."""
        return self.bounds if self._origin is None else self.bounds.seen_from(self._origin)

    @property
    def criticality(self) -> float:
        if self._criticality is None:
            bounds = self.domain
            self._criticality = reductions.criticality(self.step, self.gradient, bounds.lower, bounds.upper, self.unit)
        return self._criticality

    @property
    def size(self) -> float:
        """The step's max-norm."""
        if self._size is None:
            self._size = reductions.max_norm(self.step)
        return self._size

    @property
    def finished(self) -> bool:
        if self.is_done or self.hessian.monitor.clock.is_out:
            return True
        if self._criticality is None and self._least_criticality <= self.tolerance > 0:
            given = self.step, self.gradient, self.domain.lower, self.domain.upper, self.unit
            self._least_criticality = reductions.criticality_up_to(*given, self.tolerance)
            self._criticality = None if self._least_criticality > self.tolerance else self._least_criticality
        return self.tolerance > 0 and self._criticality is not None and not self._criticality > self.tolerance

    @property
    def is_coarsest(self) -> bool:
        return self.hessian.is_coarsest

    @property
    def window(self) -> Bounds:
        """Where the next step may end: the paper's W."""
        return self.domain if self.radius == inf else self.domain.intersect(Bounds.ball(self.radius).shifted(self.step))

    def is_cut_short(self, last_gain: float) -> bool:
        """Whether the trust region holds the step back and little is left to gain: time to let the radius grow."""
        return last_gain < tuning.SPENT_GAIN * self.decrease and (self._met_region or self._touches_region())

    def _touches_region(self) -> bool:
        radius = self.region.upper
        return self.size >= (radius if isinstance(radius, float) else reductions.least(radius))

    def is_spent(self, last_gain: float) -> bool:
        """Whether an iteration that has just gained this much should be the last."""
        return self.finished or not last_gain > 0 or self.is_cut_short(last_gain)

    def widen(self, radius: float) -> None:
        if radius > reductions.least(self.region.upper):
            self.region = Bounds.ball(radius)
            self.domain = self.feasible.intersect(self.region)
            self.gained(0.0)

    def taylor_model(self) -> QuadraticModel:
        return self

    def binding(self, bounds: Bounds) -> Mask | None:
        """The entries that the gradient presses against the bounds, or None if there are none."""
        mask = np.empty(self.step.size, dtype=bool)
        return mask if reductions.find_binding(self.step, self.gradient, bounds.lower, bounds.upper, mask) else None

    def truncated(self) -> tuple[Mask | None, Array]:
        """What is `binding` in the domain, and the gradient without those entries."""
        if self.bounds.is_everything and not self._touches_region():
            return None, self.gradient
        bounds, mask, free = self.domain, np.empty(self.step.size, dtype=bool), workspace.empty(self.step.size)
        count = reductions.free_gradient(self.step, self.gradient, bounds.lower, bounds.upper, mask, free)
        return mask if count else None, free

    def sweep(self, bounds: Bounds, backward: bool) -> None:
        self.gained(self.hessian.sweep(self.step, self.gradient, bounds, backward))

    def relax(self, bounds: Bounds, backward: bool) -> None:
        """A sweep and the patch; in the opposite order if `backward`, so that a pair is symmetric."""
        if not backward:
            self.sweep(bounds, backward)
        if patch := self.hessian.patch:
            self.gained(self.hessian.relax(patch, self.step, self.gradient, bounds))
        if backward:
            self.sweep(bounds, backward)

    def solve_directly(self) -> bool:
        """Whether the level is small, and its model convex with the minimum inside the trust region: then go there."""
        self.gained(decrease := self.hessian.relax(self.hessian.direct, self.step, self.gradient, self.domain))
        return decrease > 0 and not self.is_cut_short(0.0)

    def gained(self, decrease: float) -> None:
        """Book a change of `step` and `gradient`."""
        self.decrease += decrease
        self._criticality, self._size, self._least_criticality = None, None, 0.0

    def move(self, direction: Array, bounds: Bounds, keeps_binding: bool = False) -> tuple[float, float]:
        """Move by `direction`, projected onto the bounds; `direction` becomes the move that was made.

        Returns the model's slope along the move at its start and at its end.
        """
        before = reductions.move_inside(self.step, direction, bounds.lower, bounds.upper, self.gradient, keeps_binding)
        after = self.hessian.slope_after(direction, self.gradient)
        self.gained(-(before + after) / 2)
        return before, after

    def descend(self, direction: Array, bounds: Bounds, keeps_binding: bool = False) -> tuple[float, float]:
        """As `move`, but where the projection spoils the move, go back to the best point on it."""
        before, after = self.move(direction, bounds, keeps_binding)
        is_spoilt = not (after <= -before / 2 and before + after <= 0)  # less than 3/4 of the best decrease along it
        self._met_region = is_spoilt and self._touches_region()
        if is_spoilt:
            kept = before / (before - after) if before < 0 else 0.0
            direction *= kept - 1
            self.move(direction, bounds)
        return before, after
