"""The augmented Lagrangian as a level; see `mlopt.core.protocols.LevelProblem`.

With the multiplier λ and the penalty ρ, a constraint on the integral c adds λv + ½ρv² to the objective. Its gap v is c
minus the allowed value nearest to c + λ/ρ: the violation, or while the constraint is slack, −λ/ρ.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlopt.core.bounds import Array, Bounds
from mlopt.core.protocols import Duals, Hessian, Iterate, LevelProblem
from mlopt.linalg.low_rank import LowRankTransfer


@dataclass
class Penalties:
    """One entry a constraint, shared by all levels. While a weight is zero, its force is its multiplier."""

    allowed: Bounds
    multipliers: Array
    weights: Array

    def gaps_and_forces(self, values: Array) -> tuple[Array, Array]:
        """The forces λ + ρv are the multipliers for which the gradient is the plain Lagrangian's."""
        shift = np.divide(self.multipliers, self.weights, out=np.zeros_like(values), where=self.weights > 0)
        nearest = self.allowed.project(values + shift)
        is_slack = (nearest > self.allowed.lower) & (nearest < self.allowed.upper) & (self.weights > 0)
        gaps = np.where(is_slack, -shift, values - nearest)
        return gaps, np.where(is_slack, 0.0, self.multipliers + self.weights * gaps)


class AugmentedLevel(LevelProblem):
    def __init__(self, levels: Sequence[LevelProblem], penalties: Penalties) -> None:
        """The objective's level, then each constrained integral's."""
        self.levels, self.penalties = levels, penalties
        self.adopt(levels[0])
        self._terms: list[Iterate] = []

    @property
    def sigma(self) -> float:
        return self.levels[0].sigma

    def start(self) -> Array:
        return self.levels[0].start()

    def extended_start(self) -> Array | None:
        return self.levels[0].extended_start()

    def report_to(self, monitor: object) -> None:
        self.levels[0].report_to(monitor)

    def terms(self, point: Array) -> list[Iterate]:
        """The objective and each integral."""
        if not (self._terms and self._terms[0].point is point):
            first = self.levels[0].evaluate(point)
            self._terms = [first, *(first if first.failure else level.evaluate(point) for level in self.levels[1:])]
        return self._terms

    def evaluate(self, point: Array) -> Iterate:
        own, *integrals = self.terms(point)
        gaps, forces = self.penalties.gaps_and_forces(np.array([term.value for term in integrals]))
        added = (self.penalties.multipliers + self.penalties.weights * gaps / 2) * gaps
        return Iterate(
            point,
            own.value + float(added.sum()),
            sum((force * term.gradient for force, term in zip(forces, integrals, strict=True)), own.gradient),
            own.magnitude + float(np.abs(added).sum()),
            own.cancelled + float(np.abs(forces) @ [term.magnitude + term.cancelled for term in integrals]),
            own.resolution + float(np.abs(forces) @ [term.resolution for term in integrals]),
            next((term.failure for term in (own, *integrals) if term.failure), ""),
        )

    def hessian(self, point: Array, exact: bool = True, duals: Duals | None = None) -> Hessian:
        integrals, penalties = self.terms(point)[1:], self.penalties
        _, forces = penalties.gaps_and_forces(np.array([term.value for term in integrals]))
        hessian = self.lagrangian_hessian(point, forces, exact, duals)
        active = np.flatnonzero((forces != 0) | (penalties.allowed.lower == penalties.allowed.upper))
        vectors = np.reshape([integrals[k].gradient for k in active], (-1, point.size))
        return hessian.with_low_rank(vectors, penalties.weights[active])

    def lagrangian_hessian(self, point: Array, forces: Array, exact: bool, duals: Duals | None = None) -> Hessian:
        hessian = self.levels[0].hessian(point, exact, duals)
        for force, level in zip(forces, self.levels[1:], strict=True):
            if force:
                hessian = hessian.combined(1.0, level.hessian(point), float(force))
        return hessian

    def transfer(self, hessian: Hessian, adapted: bool) -> LowRankTransfer | None:
        transfer = self.levels[0].transfer(hessian.without_low_rank(), adapted)
        return LowRankTransfer(transfer) if transfer else None

    def coarser(self) -> AugmentedLevel | None:
        levels = [coarser for level in self.levels if (coarser := level.coarser())]
        return AugmentedLevel(levels, self.penalties) if len(levels) == len(self.levels) else None

    def interpolate(self, coarse: AugmentedLevel, point: Array) -> Array:
        return self.levels[0].interpolate(coarse.levels[0], point)
