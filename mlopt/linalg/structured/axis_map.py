"""Banded maps along one axis. Every transfer between grids is a tensor product of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Indices
from mlopt.linalg.structured import axis_kernels as kernels
from mlopt.runtime import workspace
from mlopt.runtime.threads import each, piece_count, spans

_NO_MAP: kernels.Map = np.zeros(0, dtype=np.int64), np.zeros((0, 0)), (0, 0), 0


@dataclass(frozen=True, eq=False)
class AxisMap:
    """A matrix with `columns` columns whose row i has the entries weights[i] from column first[i] on."""

    first: Indices
    weights: Array
    columns: int

    @property
    def norm(self) -> float:
        """The largest absolute row sum."""
        return float(np.abs(self.weights).sum(axis=1).max())

    def with_weights(self, weights: Array) -> AxisMap:
        return AxisMap(self.first, weights, self.columns)

    def matrix(self) -> scipy.sparse.csr_array:
        rows, width = self.weights.shape
        columns = (self.first[:, None] + np.arange(width)).ravel()
        return scipy.sparse.csr_array(
            (self.weights.ravel(), columns, width * np.arange(rows + 1)), (rows, self.columns)
        )

    def transposed(self) -> AxisMap:
        count = len(self.first)
        rows, places = np.nonzero(self.weights)
        columns = self.first[rows] + places
        first = np.full(self.columns, count)
        np.minimum.at(first, columns, rows)
        width = int((rows - first[columns]).max()) + 1
        first = np.minimum(first, count - width)
        weights = np.zeros((self.columns, width))
        weights[columns, rows - first[columns]] = self.weights[rows, places]
        return AxisMap(first, weights, count)

    @cached_property
    def run(self) -> kernels.Run:
        return kernels.longest_run(self.first, self.weights)

    @cached_property
    def arrays(self) -> kernels.Map:
        return self.first, self.weights, self.run, self.columns

    def apply(self, values: Array, axis: int) -> Array:
        """The map along one axis of a nodal array."""
        out = workspace.empty(*self._shape_after(values, axis))
        if (after := prod(values.shape[axis + 1 :])) > 1:
            _on_lines(self.arrays, _NO_MAP, after, values, out, out.size // after)
        else:
            _on_lines(_NO_MAP, self.arrays, self.columns, values, out, out.size // len(self.first))
        return out

    def least(self, if_positive: Array, if_negative: Array, axis: int) -> Array:
        """As `apply`, with the least value under each row for the weighted sum, taken by the weight's sign."""
        out = workspace.empty(*self._shape_after(if_positive, axis))
        kernels.least_in_support(self.first, self.weights, *(_around(a, axis) for a in (if_positive, if_negative, out)))
        return out

    def paired(self, fine_gap: int, coarse_gap: int) -> AxisMap:
        """The map from the band `fine_gap` of a matrix A to its share of the band `coarse_gap` of M A Mᵀ."""
        weights = np.empty_like(self.weights)
        kernels.pair_weights(self.first, self.weights, fine_gap, coarse_gap, weights)
        return self.with_weights(weights)

    def _shape_after(self, values: Array, axis: int) -> tuple[int, ...]:
        return (*values.shape[:axis], len(self.first), *values.shape[axis + 1 :])


def along_last(maps: Sequence[AxisMap], values: Array) -> Array:
    """Two or three maps along the last axes of a nodal array, in one pass."""
    shape = (*values.shape[: -len(maps)], *(len(one.first) for one in maps))
    out, length = workspace.empty(*shape), values.shape[-1]
    if len(maps) == 2:
        _on_lines(maps[0].arrays, maps[1].arrays, length, values, out, prod(shape[:-1]))
        return out
    (outer, across, along), source = (one.arrays for one in maps), values.ravel()

    def on(planes: tuple[int, int]) -> None:
        scratch = np.empty(values.shape[-2] * length), np.empty(length)
        kernels.on_planes(outer, across, along, source, *scratch, out.ravel(), *planes)

    each(on, spans(prod(shape[:-2]), piece_count(max(values.size, out.size))))
    return out


def _on_lines(across: kernels.Map, along: kernels.Map, length: int, values: Array, out: Array, lines: int) -> None:
    source, target, scratch = values.ravel(), out.ravel(), length if across[0].size and along[0].size else 0
    pieces = spans(lines, piece_count(max(values.size, out.size)))
    each(lambda span: kernels.on_lines(across, along, length, source, np.empty(scratch), target, *span), pieces)


def _around(values: Array, axis: int) -> Array:
    return values.reshape(prod(values.shape[:axis]), values.shape[axis], -1)
