"""A symmetric matrix as the sum of each rank's own, which holds what the cells of its block contribute.

Nodes inside different blocks are never coupled, so all ranks sweep over those at once, and it is still Gauss–Seidel.
Before and after that, each owner sweeps over its share of the interface by ℓ₁ Gauss–Seidel (Baker, Falgout, Kolev and
Yang): the couplings that other ranks hold raise the diagonal where they are large, so the model cannot rise. With only
one of those two sweeps, cycles contract more slowly than on one rank.
"""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from mlopt.core.bounds import Array, Bound, Bounds, Indices, at
from mlopt.core.ranks import Ranks
from mlopt.linalg.coordinate import coordinate_minimum
from mlopt.linalg.distributed.halo import halo_of
from mlopt.linalg.distributed.partition import Partition
from mlopt.linalg.low_rank import Assembled
from mlopt.linalg.sparse.matrix import Rows
from mlopt.runtime.compiled import exact_kernel

L1_SHARE = 2 / 3  # of the diagonal entry and those couplings together, which the curvature must reach


class DistributedMatrix(Assembled):
    def __init__(self, local: Any, partition: Partition, fields: int) -> None:
        self.local, self.partition, self.fields = local, partition, fields
        self.halo = halo_of(partition, fields)

    @property
    def ranks(self) -> Ranks:
        return self.partition.ranks

    def like(self, local: Any, partition: Partition | None = None) -> Self:
        return type(self)(local, partition or self.partition, self.fields)

    @abstractmethod
    def gathered(self) -> Any:
        """The whole matrix, on every rank."""

    @abstractmethod
    def _interface_rows(self) -> Rows:
        """Those of the local matrix."""

    @abstractmethod
    def _sweep_inside(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        """The local sweep, in which the interface does not move."""

    def add_product(self, vector: Array, out: Array) -> None:
        with self.halo.filled(vector):
            self.local.add_product(vector, out)
        self.halo.fold(out)

    def sparse(self, *_: Any) -> Any:
        raise TypeError("no rank has all of a distributed matrix")

    column = dense = identity = sparse  # type: ignore[assignment]

    def combined(self, factor: float, other: DistributedMatrix, other_factor: float) -> Self:
        return self.like(self.local.combined(factor, other.local, other_factor))

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        decrease = self._sweep_interface(step, gradient, bounds, self._owned)
        decrease += self._sweep_inside(step, gradient, bounds, backward)
        self.halo.fold(gradient)
        decrease += self._sweep_interface(step, gradient, bounds, self._owned[::-1].copy())
        self.halo.fold(gradient)
        return self.ranks.total(decrease)

    def _sweep_interface(self, step: Array, gradient: Array, bounds: Bounds, order: Indices) -> float:
        """What it does to the gradient at the ghosts is left there."""
        entries, compact = self.halo.interface, self.halo.compact
        before, moves = gradient[entries], np.zeros(entries.size)
        _relax(self._rows, entries, order, self._curvatures, step, gradient, bounds.lower, bounds.upper, moves)
        compact.fill(moves)
        _add_columns(self._rows, compact.ghosts, moves, gradient)
        return -float(moves @ (before + gradient[entries])) / 2

    @cached_property
    def _rows(self) -> Rows:
        return self._interface_rows()

    @cached_property
    def _owned(self) -> Indices:
        return np.delete(np.arange(self.halo.interface.size), self.halo.compact.ghosts)

    @cached_property
    def _curvatures(self) -> Array:
        entries = self.halo.interface
        kinds, others = np.zeros(self.diagonal.size, dtype=np.int8), np.zeros(entries.size)
        kinds[entries], kinds[self.halo.ghosts] = 1, 2
        _sum_unseen(self._rows, entries, kinds, others)
        self.halo.compact.fold(others)
        bound = (diagonal := self.diagonal[entries]) + others
        return np.where(bound > 0, np.maximum(diagonal, L1_SHARE * bound), bound)


@exact_kernel
def _sum_unseen(rows: Rows, entries: Indices, kinds: np.ndarray, out: Array) -> None:
    """The sizes of the couplings within the interface that involve a ghost. `kinds` is 1 on it, and 2 for those."""
    starts, columns, values = rows
    for row in range(entries.size):
        for place in range(starts[row], starts[row + 1]):
            if columns[place] != entries[row] and kinds[entries[row]] * kinds[columns[place]] > 1:
                out[row] += abs(values[place])


@exact_kernel
def _relax(
    rows: Rows,
    entries: Indices,
    order: Indices,
    curvatures: Array,
    step: Array,
    gradient: Array,
    lower: Bound,
    upper: Bound,
    moves: Array,
) -> None:
    starts, columns, values = rows
    for row in order:
        i = entries[row]
        new = coordinate_minimum(step[i], gradient[i], curvatures[row], at(lower, i), at(upper, i))
        step[i], moves[row] = new, new - step[i]
        for place in range(starts[row], starts[row + 1]):
            gradient[columns[place]] += values[place] * moves[row]


@exact_kernel
def _add_columns(rows: Rows, chosen: Indices, moves: Array, out: Array) -> None:
    starts, columns, values = rows
    for row in chosen:
        for place in range(starts[row], starts[row + 1]):
            out[columns[place]] += values[place] * moves[row]
