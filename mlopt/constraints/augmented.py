"""The augmented Lagrangian as a level; see `mlopt.core.protocols.LevelProblem`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlopt.constraints.wrapped import WrappedLevel
from mlopt.core.bounds import Array
from mlopt.core.penalties import Penalties
from mlopt.core.protocols import Duals, Hessian, Iterate, LevelProblem
from mlopt.linalg.low_rank import LowRankTransfer


class AugmentedLevel(WrappedLevel):
    def __init__(self, levels: Sequence[LevelProblem], penalties: Penalties) -> None:
        """The objective's level, then each constrained integral's. All levels share the penalties."""
        self.levels, self.penalties = levels, penalties
        super().__init__(levels[0], levels[1:])

    def evaluate(self, point: Array) -> Iterate:
        own, *integrals = self.terms(point)
        added, forces = self.penalties.terms_and_forces(np.array([term.value for term in integrals]))
        return Iterate(
            point,
            own.value + float(added.sum()),
            sum((force * term.gradient for force, term in zip(forces, integrals, strict=True)), own.gradient),
            own.magnitude + float(np.abs(added).sum()),
            own.cancelled + float(np.abs(forces) @ [term.magnitude + term.cancelled for term in integrals]),
            own.resolution + float(np.abs(forces) @ [term.resolution for term in integrals]),
            next((term.failure for term in (own, *integrals) if term.failure), ""),
        )

    def is_convex_at(self, point: Array) -> bool:
        """The penalties' own curvature is never negative."""
        _, forces = self.penalties.gaps_and_forces(np.array([term.value for term in self.terms(point)[1:]]))
        weighted = zip((1.0, *forces), self.levels, strict=True)
        return all(
            not force or level.is_linear or (force > 0 and level.is_convex_at(point)) for force, level in weighted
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
