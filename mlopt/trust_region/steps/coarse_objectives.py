"""Recursive steps on the coarser level's own objective, corrected to agree with the level above."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np

from mlopt.core import reductions
from mlopt.core.bounds import Array, Bounds
from mlopt.core.errors import InputError
from mlopt.core.protocols import Duals, Hessian, Iterate, LevelProblem, Transfer
from mlopt.trust_region.objective import Objective, Policy
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import CoarseProblem, GelmanMandel
from mlopt.trust_region.stopping.criteria import RelativeStop
from mlopt.trust_region.stopping.measures import linearized_decrease

MOST_ITERATIONS = 40  # on one visit to a level, failed ones included


@dataclass(frozen=True)
class CoarseObjective:
    """The model σf(x₀ + s) + vᵀs, whose gradient at x₀ is Rg; in second order plus ½sᵀWs, so that its Hessian is RHP.

    Below the last level that has an objective, the Galerkin model takes over.
    """

    second_order: bool
    galerkin: GelmanMandel
    policy: Policy
    _below: WeakKeyDictionary[LevelProblem, LevelProblem | None] = field(default_factory=WeakKeyDictionary)

    def __call__(self, model: QuadraticModel) -> CoarseProblem | None:
        if (coarse := self.galerkin.galerkin_model(model)) is None:
            return None
        if (level := self._corrected(model, coarse, transfer := model.hessian.transfer)) is None:
            return CoarseProblem(coarse, partial(self.galerkin.prolong, model, coarse))
        policy = replace(self.policy, max_iterations=MOST_ITERATIONS, measure=linearized_decrease, is_top=False)
        stop = RelativeStop(coarse.tolerance / coarse.criticality, coarse.unit)
        objective = Objective(level, level.first, policy, stop, model.hessian.monitor)

        def prolong() -> bool:
            if objective.achieved > 0:
                model.move(transfer.prolong(objective.iterate.point), model.feasible)
                model.decrease = objective.achieved / transfer.sigma  # δ, by (2.18)
            return objective.achieved > 0

        return CoarseProblem(objective, prolong)

    def _corrected(self, model: QuadraticModel, coarse: QuadraticModel, transfer: Transfer) -> CorrectedLevel | None:
        if model.source is None:
            return None
        above, point, scale = model.source[0].uncorrected(model.source[1])
        if above not in self._below:
            try:
                self._below[above] = above.coarser()
            except InputError:
                self._below[above] = None
        level = self._below[above]
        if level is None or (origin := level.start()).size != coarse.gradient.size:
            return None
        weights = transfer.restrict(np.ones_like(point))
        weights[level.fixed] = 0
        np.divide(transfer.restrict(point), weights, out=origin, where=weights > 0)
        corrected = CorrectedLevel(
            level, level.bounds.project(origin), transfer.sigma * scale, coarse, self.second_order
        )
        return corrected if np.isfinite(corrected.first.value + reductions.total(corrected.correction)) else None


class CorrectedLevel(LevelProblem):
    """A problem in the step s from `origin`, within the Galerkin model's bounds and the level's own bounds."""

    def __init__(
        self, level: LevelProblem, origin: Array, scale: float, galerkin: QuadraticModel, second_order: bool
    ) -> None:
        self.level, self.origin, self.scale = level, origin, scale
        self.unknowns, self.is_quadratic = galerkin.hessian.unknowns, level.is_quadratic
        self.fixed, self.splits, self.is_matrix_free = level.fixed, level.splits, level.is_matrix_free
        bounds = galerkin.domain.intersect(level.bounds.seen_from(origin))  # its objective may be undefined beyond them
        lower, upper = (np.full(origin.shape, side) for side in (bounds.lower, bounds.upper))
        lower[self.fixed] = upper[self.fixed] = galerkin.gradient[self.fixed] = 0
        self.bounds = Bounds(lower, upper)
        self._galerkin, self._second_order = galerkin, second_order
        work = galerkin.hessian.monitor.level(self.unknowns)
        work.values, work.gradients = work.values + 1, work.gradients + 1
        here = level.evaluate(origin)
        gradient = galerkin.gradient
        self.correction = gradient - scale * here.gradient
        self.first = Iterate(self.start(), scale * here.value, gradient, scale * here.magnitude, scale * here.cancelled)

    def start(self) -> Array:
        return np.zeros_like(self.origin)

    def evaluate(self, point: Array) -> Iterate:
        own, product = self.level.evaluate(self._own_point(point)), np.zeros_like(point)
        if self._second_order:
            self._galerkin.hessian.monitor.level(self.unknowns).smoothing += 1
            self._hessian_correction.add_product(point, product)
        added = reductions.dot(self.correction + product / 2, point)
        gradient = self.scale * own.gradient + self.correction + product
        magnitude = self.scale * own.magnitude + abs(added)
        return Iterate(point, self.scale * own.value + added, gradient, magnitude, self.scale * own.cancelled)

    def hessian(self, point: Array, exact: bool = True, duals: Duals | None = None) -> Hessian:
        own = self.level.hessian(self._own_point(point)) if reductions.any_of(point) else self._own_hessian
        return own.combined(self.scale, *((self._hessian_correction, 1.0) if self._second_order else (own, 0.0)))

    def transfer(self, hessian: Hessian, adapted: bool) -> Transfer | None:
        return self.level.transfer(hessian, adapted=False)

    def uncorrected(self, point: Array) -> tuple[LevelProblem, Array, float]:
        return self.level, self.origin + point, self.scale

    def _own_point(self, step: Array) -> Array:
        return self.level.bounds.project(self.origin + step)

    @cached_property
    def _own_hessian(self) -> Hessian:
        return self.level.hessian(self.origin)

    @cached_property
    def _hessian_correction(self) -> Hessian:
        return self._galerkin.hessian.matrix.combined(1.0, self._own_hessian, -self.scale)
