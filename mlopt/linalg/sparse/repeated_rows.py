"""A sparse matrix of blocks of rows, of which many are copies with their columns shifted. Each is stored once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Indices
from mlopt.linalg.sparse.chains import Csr, compact
from mlopt.linalg.sparse.matrix import Rows, unsigned
from mlopt.runtime import workspace
from mlopt.runtime.compiled import exact_kernel

ONE = np.uint64(1)


class RepeatedRows:
    def __init__(self, blocks: Sequence[Csr], shifts: Sequence[int], columns: int) -> None:
        """A block that equals the one before it is a copy."""
        distinct, sources = list[Csr](), [0]
        for block in blocks:
            if not (distinct and _are_equal(block, distinct[-1])):
                sources.append(sources[-1] + (distinct[-1].shape[0] if distinct else 0))
                distinct.append(block)
            else:
                sources.append(sources[-1])
        self._stack = compact(scipy.sparse.vstack(distinct, format="csr"))
        self._firsts = np.cumsum([0, *(block.shape[0] for block in blocks)])
        self._sources, self._shifts, self.shape = (
            np.array(sources[1:]),
            np.array(shifts),
            (int(self._firsts[-1]), columns),
        )

    def times(self, vector: Array) -> Array:
        _times(
            unsigned(self._stack),
            self._firsts,
            self._sources,
            self._shifts,
            vector,
            out := workspace.empty(self.shape[0]),
        )
        return out

    def transposed_times(self, vector: Array) -> Array:
        _add_transposed(
            unsigned(self._stack), self._firsts, self._sources, self._shifts, vector, out := np.zeros(self.shape[1])
        )
        return out

    def rows(self, rows: Indices) -> Csr:
        blocks = np.searchsorted(self._firsts, rows, side="right") - 1
        own = self._stack[rows + (self._sources - self._firsts[:-1])[blocks]]
        own.indices += np.repeat(self._shifts.astype(own.indices.dtype)[blocks], np.diff(own.indptr))
        return own


def _are_equal(one: Csr, other: Csr) -> bool:
    return one is other or all(
        np.array_equal(getattr(one, own), getattr(other, own)) for own in ("indptr", "indices", "data")
    )


@exact_kernel
def _times(stack: Rows, firsts: Indices, sources: Indices, shifts: Indices, vector: Array, out: Array) -> None:
    starts, columns, values = stack
    for block in range(shifts.size):
        own, shifted, target = starts[sources[block] :], vector[shifts[block] :], out[firsts[block] : firsts[block + 1]]
        for row in range(np.uint64(target.size)):
            total = 0.0
            for place in range(own[row], own[row + ONE]):
                total += values[place] * shifted[columns[place]]
            target[row] = total


@exact_kernel
def _add_transposed(stack: Rows, firsts: Indices, sources: Indices, shifts: Indices, vector: Array, out: Array) -> None:
    starts, columns, values = stack
    for block in range(shifts.size):
        own, shifted, source = starts[sources[block] :], out[shifts[block] :], vector[firsts[block] : firsts[block + 1]]
        for row in range(np.uint64(source.size)):
            factor = source[row]
            if factor != 0:
                for place in range(own[row], own[row + ONE]):
                    shifted[columns[place]] += values[place] * factor
