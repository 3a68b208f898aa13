"""Assembly over ranks: each one's serial assembler on its block, between two halo exchanges."""

from __future__ import annotations

from typing import Any

from mlopt.core.bounds import Array
from mlopt.core.protocols import Duals
from mlopt.core.ranks import ALONE, among
from mlopt.linalg.distributed.halo import Halo


class DistributedAssembler:
    """A point's ghosts are filled in place. The Hessian is this rank's own share of it."""

    def __init__(self, local: Any, halo: Halo) -> None:
        self.local, self._halo = local, halo

    @property
    def is_quadratic(self) -> bool:
        return self.local.is_quadratic

    @property
    def has_duals(self) -> bool:
        return self.local.has_duals

    def evaluate(self, point: Array) -> tuple[float, float, Array]:
        self._halo.fill(point)
        with among(ALONE):
            *sums, gradient = self.local.evaluate(point)
        self._halo.fold(gradient)
        value, magnitude = self._halo.ranks.total(sums).tolist()
        return value, magnitude, gradient

    def hessian(self, point: Array, exact: bool, duals: Duals | None = None) -> Any:
        for own in (point, duals.before, duals.target) if duals else (point,):
            self._halo.fill(own)
        with among(ALONE):
            return self.local.hessian(point, exact, duals)

    def is_convex_at(self, point: Array) -> bool:
        self._halo.fill(point)
        return self._halo.ranks.all_of(self.local.is_convex_at(point))
