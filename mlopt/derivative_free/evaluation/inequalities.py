"""A black box's constraints as one list of inequalities c ≤ 0, in which an equation stands twice."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.derivative_free.evaluation.calls import DesignConstraint, Evaluation


class Inequalities:
    """How many there are is known once the constraints' functions have been called."""

    def __init__(self, constraints: Sequence[DesignConstraint]) -> None:
        self._constraints, self._sizes = constraints, list[int]()
        self._indices, self._signs, self.limits = np.empty(0, dtype=int), np.empty(0), np.empty(0)
        self.names: list[str] = []

    def values(self, evaluation: Evaluation) -> Array:
        """For each inequality, the function's value."""
        sizes = [values.size for values in evaluation.constraints]
        if not self._sizes:
            self._lay_out(sizes)
        for constraint, size, before in zip(self._constraints, sizes, self._sizes, strict=True):
            if size != before:
                raise InputError(f"{constraint.name} returned {size} numbers, and {before} before")
        return np.concatenate(evaluation.constraints)[self._indices]

    def excess(self, evaluation: Evaluation) -> Array:
        if not evaluation.constraints:
            return np.empty(0)
        values = self.values(evaluation)
        return self._signs * (values - self.limits)

    def linear(self, whole: Array, free: np.ndarray) -> tuple[Array, Array]:
        """A and b of the linear ones, as A x ≤ b in the free variables."""
        rows, limits = [np.empty((0, whole.size))], [np.empty(0)]
        for constraint in self._constraints:
            if not callable(matrix := constraint.function):
                indices, signs, own = constraint.inequalities(len(matrix))
                rows, limits = [*rows, signs[:, None] * matrix[indices]], [*limits, signs * own]
        matrix = np.vstack(rows)
        return matrix[:, free], np.concatenate(limits) - matrix[:, ~free] @ whole[~free]

    def _lay_out(self, sizes: list[int]) -> None:
        self._sizes, parts = sizes, []
        for constraint, size, first in zip(self._constraints, sizes, np.cumsum([0, *sizes]), strict=False):
            indices, signs, limits = constraint.inequalities(size)
            parts.append((first + indices, signs, limits))
            self.names += [constraint.name + f", entry {index}" * (size > 1) for index in indices]
        self._indices, self._signs, self.limits = map(np.concatenate, zip(*parts, strict=True))
