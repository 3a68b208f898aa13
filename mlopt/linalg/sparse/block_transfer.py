"""The transfer for a `BlockSparse`: one prolongation for every field, except at the fixed entries."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any
from weakref import ref

import numpy as np

from mlopt.core.bounds import Array, Bounds, Indices, Mask
from mlopt.core.protocols import Transfer
from mlopt.linalg.sparse.algebra import transposed
from mlopt.linalg.sparse.blocks import BlockSparse
from mlopt.linalg.sparse.chains import Csr, side_by_side
from mlopt.linalg.sparse.matrix import Rows, unsigned
from mlopt.linalg.sparse.pieces import in_spans
from mlopt.linalg.sparse.transfer import SparseTransfer, without_fixed
from mlopt.runtime import workspace
from mlopt.runtime.compiled import exact_kernel

ONE = np.uint64(1)


class BlockTransfer:
    """See `mlopt.core.protocols.Transfer`."""

    updates_products = False

    def __init__(
        self,
        nodal: Csr,
        fields: int,
        fixed: tuple[Indices, Indices],
        coarser: Callable[[], Transfer | None],
        sigma: float | None = None,
    ) -> None:
        """`nodal` has no negative entry. `fixed` has the fine entries and the coarse ones."""
        self._nodal, self._restriction, self._fields, self._coarser = nodal, transposed(nodal), fields, coarser
        self._fixed, self._coarse_fixed = fixed
        sums = self.restrict(workspace.full(fields * nodal.shape[0], 1.0))
        self.sigma, self.coarse_unknowns = sigma or float(1 / sums.max()), int(np.count_nonzero(sums))
        self._restriction.data *= self.sigma
        self._last: tuple[Callable[[], object], BlockSparse] | None = None

    @cached_property
    def coarser(self) -> Transfer | None:
        return self._coarser()

    def prolong(self, coarse: Array) -> Array:
        return self._applied(self._nodal, coarse, self._coarse_fixed, self._fixed)

    def restrict(self, fine: Array) -> Array:
        return self._applied(self._restriction, fine, self._fixed, self._coarse_fixed)

    def galerkin(self, matrix: Any, active: Mask | None = None, earlier: Any = None) -> BlockSparse:
        """The last whole product is kept, since algebraic levels below it have asked for it before a cycle does."""
        if active is None and self._last and self._last[0]() is matrix:
            return self._last[1]
        none = np.zeros(self._fields * self._nodal.shape[0], dtype=bool)
        product = matrix.galerkin(self._restriction, self._nodal, none if active is None else active)
        product.clear(self._coarse_fixed)
        self._last = (ref(matrix), product) if active is None else self._last
        return product

    def coarse_bounds(self, steps: Bounds) -> Bounds:
        return self._by_entry.coarse_bounds(steps)

    def coarse_region(self, steps: Bounds) -> Bounds:
        return self._by_entry.coarse_region(steps)

    @cached_property
    def _by_entry(self) -> SparseTransfer:
        whole = without_fixed(side_by_side([[self._nodal]] * self._fields)[0], self._fixed, self._coarse_fixed)
        return SparseTransfer(whole, lambda: None, self.sigma)

    def _applied(self, matrix: Csr, vector: Array, ignored: Indices, cleared: Indices) -> Array:
        if vector[ignored].any():
            (vector := workspace.copied(vector))[ignored] = 0
        given, out = vector.reshape(self._fields, -1), workspace.empty(self._fields, matrix.shape[0])
        in_spans(_multiply_fields, matrix.shape[0], 4 * matrix.nnz, unsigned(matrix), given, out)
        out.ravel()[cleared] = 0
        return out.ravel()


@exact_kernel
def _multiply_fields(matrix: Rows, vectors: Array, out: Array, start: int, stop: int) -> None:
    """Three at a time, since the short loop over a row costs more than the sums in it. The last may be repeated."""
    (starts, columns, values), last = matrix, len(vectors) - 1
    for field in range(0, len(vectors), 3):
        a, b, c = np.uint64(field), np.uint64(min(field + 1, last)), np.uint64(min(field + 2, last))
        for row in range(np.uint64(start), np.uint64(stop)):
            first = second = third = 0.0
            place = np.uint64(starts[row])
            while place < starts[row + ONE]:
                column, weight = columns[place], values[place]
                first += weight * vectors[a, column]
                second += weight * vectors[b, column]
                third += weight * vectors[c, column]
                place += ONE
            out[a, row], out[b, row], out[c, row] = first, second, third
