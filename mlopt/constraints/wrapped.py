"""What the levels share that add a term to another level's objective; see `mlopt.core.protocols.LevelProblem`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mlopt.core.bounds import Array
from mlopt.core.protocols import Iterate, LevelProblem


class WrappedLevel(LevelProblem):
    """It has the unknowns of its `own` level. The term may depend on the integrals of `others`."""

    def __init__(self, own: Any, others: Sequence[LevelProblem] = ()) -> None:
        self.own, self._others = own, others
        self.unknowns, self.bounds, self.fixed, self.splits = own.unknowns, own.bounds, own.fixed, own.splits
        self.is_fourth_order, self.is_matrix_free = own.is_fourth_order, own.is_matrix_free
        self.is_unbalanced, self.geometry, self.has_duals = own.is_unbalanced, own.geometry, own.has_duals
        self.coarsens_in_cycles, self.kinks, self.is_stiff = own.coarsens_in_cycles, own.kinks, own.is_stiff
        self._terms: list[Iterate] = []

    @property
    def sigma(self) -> float:
        return self.own.sigma

    def start(self) -> Array:
        return self.own.start()

    def extended_start(self) -> Array | None:
        return self.own.extended_start()

    def report_to(self, monitor: Any) -> None:
        self.own.report_to(monitor)

    def interpolate(self, coarse: WrappedLevel, point: Array) -> Array:
        return self.own.interpolate(coarse.own, point)

    def terms(self, point: Array) -> list[Iterate]:
        """The own objective and each other integral."""
        if not (self._terms and self._terms[0].point is point):
            first = self.own.evaluate(point)
            self._terms = [first, *(first if first.failure else level.evaluate(point) for level in self._others)]
        return self._terms
