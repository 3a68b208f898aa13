"""A distributed matrix whose local ones are stencils."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from math import prod

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Bounds, Indices, at
from mlopt.core.protocols import ExactSolve
from mlopt.linalg.distributed.matrix import DistributedMatrix
from mlopt.linalg.distributed.partition import Partition
from mlopt.linalg.distributed.patch import gathered_patch
from mlopt.linalg.low_rank import DOMINANCE
from mlopt.linalg.sparse.matrix import Rows
from mlopt.linalg.structured.patch import marks
from mlopt.linalg.structured.pattern import is_stored, shared_pattern
from mlopt.linalg.structured.stencil import CACHED, Stencil
from mlopt.runtime.compiled import exact_kernel

RIGID = 1e200  # a curvature under which any move is lost in rounding, unless it starts from zero


class DistributedStencil(DistributedMatrix):
    local: Stencil

    def __init__(self, local: Stencil, partition: Partition, fields: int) -> None:
        """The ghosts' diagonal entries go to their owners. That leaves the sum as it is, and saves a vector."""
        super().__init__(local, partition, fields)
        self.halo.fold(local.diagonal)

    @property
    def diagonal(self) -> Array:
        return self.local.diagonal

    @property
    def has_cheap_sweeps(self) -> bool:
        return prod(self.partition.whole_shape) > CACHED and self.ranks.all_of(len(self.local.couplings) <= 4)

    def compact(self) -> DistributedStencil:
        return self.like(self.local.compact())

    def slope_after(self, move: Array, gradient: Array) -> float:
        with self.halo.filled(move):
            slope = self.local.slope_after(move, gradient)
        self.halo.fold(gradient)
        return self.ranks.total(slope)

    def axis_strengths(self) -> list[float]:
        pattern = self.local.pattern
        sampled = len(range(pattern.size)[pattern.sample])
        return self.ranks.total(np.multiply(self.local.axis_strengths(), pattern.size / sampled)).tolist()

    def is_dominant(self, scales: Array) -> bool:
        (starts, columns, values), entries = self._rows, self.halo.interface
        with self.halo.filled(scales):
            sums = scipy.sparse.csr_array((np.abs(values), columns, starts), (entries.size, scales.size)) @ scales
            with self._interface_diagonal(RIGID):
                is_inside = self.local.is_dominant(scales)
        self.halo.compact.fold(sums)
        return self.ranks.all_of(
            is_inside and (sums <= (2 + DOMINANCE) * self.diagonal[entries] * scales[entries]).all()
        )

    def patch(self) -> ExactSolve | None:
        with self._interface_diagonal(0.0):  # its rows are incomplete; the patch takes it in where it widens
            marked = marks(self.local.pattern, self.local.arrays)
        marked = np.zeros(self.diagonal.size, dtype=bool) if marked is None else marked
        return gathered_patch(self.local, self.partition, marked)

    def gathered(self) -> Stencil:
        shape, own = (self.fields, *self.partition.whole_shape), self.local.pattern
        steps = product(range(self.fields), *[(-1, 0, 1)] * len(shape[1:]))
        pattern = shared_pattern(shape, frozenset(filter(is_stored, steps)))
        bands = np.zeros((len(pattern.offsets), *shape))
        for offset, band in zip(own.offsets, self.local.bands, strict=True):
            bands[pattern.offsets.index(offset)][:, *self.partition.window] = band.reshape(own.shape)
        return Stencil.of(pattern, self.ranks.total(bands.reshape(len(bands), -1)))

    def _interface_rows(self) -> Rows:
        entries = self.halo.interface
        room = (2 * len(self.local.couplings) + 1) * entries.size
        starts, columns, values = np.zeros(entries.size + 1, np.int64), np.empty(room, np.int64), np.empty(room)
        _fill_rows(*self.local.arrays, entries, (starts, columns, values))
        return starts, columns[: starts[-1]], values[: starts[-1]]

    def _sweep_inside(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        """The kernel sweeps every node. A huge diagonal and a nonzero step make its interface moves round to zero."""
        entries = self.halo.interface
        before, low, high = step[entries], at(bounds.lower, entries), at(bounds.upper, entries)
        step[entries] = np.where(high > -low, np.minimum(high, 1.0), np.maximum(low, -1.0))
        with self._interface_diagonal(RIGID):
            decrease = self.local.sweep(step, gradient, bounds, backward)
        step[entries] = before
        return decrease

    @contextmanager
    def _interface_diagonal(self, value: float) -> Iterator[None]:
        entries = self.halo.interface
        before, self.diagonal[entries] = self.diagonal[entries], value
        yield
        self.diagonal[entries] = before


@exact_kernel
def _fill_rows(diagonal: Array, couplings: np.ndarray, shifts: Indices, entries: Indices, out: Rows) -> None:
    (starts, columns, values), count = out, 0
    for row in range(entries.size):
        i = entries[row]
        columns[count], values[count] = i, diagonal[i]
        count += 1
        for turn in range(2 * len(shifts)):
            other = i + shifts[turn // 2] if turn % 2 else i - shifts[turn // 2]
            if 0 <= other < diagonal.size:
                columns[count], values[count] = other, couplings[turn // 2, min(i, other)]
                count += values[count] != 0
        starts[row + 1] = count
