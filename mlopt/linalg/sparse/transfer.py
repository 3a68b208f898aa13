"""A transfer given by a sparse prolongation."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Bounds, Indices, Mask
from mlopt.core.protocols import Operator
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.sparse.product import triple_product


def without_fixed(prolongation: scipy.sparse.csr_array, rows: Indices, columns: Indices) -> scipy.sparse.csr_array:
    """A copy in which fixed fine nodes get nothing, and fixed coarse nodes give nothing."""
    free_rows, free_columns = (np.ones(count) for count in prolongation.shape)
    free_rows[rows], free_columns[columns] = 0, 0
    copy = prolongation.copy()
    copy.data *= np.repeat(free_rows, np.diff(copy.indptr)) * free_columns[copy.indices]
    copy.eliminate_zeros()
    return copy


class SparseTransfer:
    """See `mlopt.core.protocols.Transfer`. The prolongation must hold no stored zeros, and at least one entry."""

    updates_products = True

    def __init__(self, prolongation: scipy.sparse.csr_array, coarser: Callable[[], SparseTransfer | None]) -> None:
        self.prolongation, self._coarser = prolongation, coarser
        transpose = prolongation.T.tocsr()
        self.sigma = float(1 / abs(transpose).sum(axis=1).max())
        self.restriction = self.sigma * transpose
        self.coarse_unknowns = int(np.count_nonzero(np.diff(transpose.indptr)))

    @cached_property
    def coarser(self) -> SparseTransfer | None:
        return self._coarser()

    def prolong(self, coarse: Array) -> Array:
        return self.prolongation @ coarse

    def restrict(self, fine: Array) -> Array:
        return self.restriction @ fine

    def galerkin(
        self, hessian: Operator, active: Mask | None = None, earlier: tuple[Mask, Operator] | None = None
    ) -> Sparse:
        assert isinstance(hessian, Sparse)
        active = np.zeros(self.prolongation.shape[0], dtype=bool) if active is None else active
        known = (earlier[0], earlier[1].matrix) if earlier and isinstance(earlier[1], Sparse) else None
        return Sparse(triple_product(self.restriction, hessian.matrix, self.prolongation, active, known))

    def coarse_bounds(self, steps: Bounds) -> Bounds:
        if steps.is_everything:
            return steps
        matrix, (low, high) = self.restriction, self._nodal(steps)
        down, up = -low[matrix.indices], high[matrix.indices]
        filled = np.flatnonzero(np.diff(matrix.indptr))
        rooms = np.full((2, matrix.shape[0]), np.inf)
        for room, (same, other) in zip(rooms, ((down, up), (up, down)), strict=True):
            room[filled] = np.minimum.reduceat(np.where(matrix.data > 0, same, other), matrix.indptr[filled])
        return Bounds(rooms[0] / -self._norm, rooms[1] / self._norm)

    def coarse_region(self, steps: Bounds) -> Bounds:
        (low, high), (positive, negative) = self._nodal(steps), self._by_sign
        return Bounds(positive @ low + negative @ high, positive @ high + negative @ low)

    @cached_property
    def _norm(self) -> float:
        return float(abs(self.prolongation).sum(axis=1).max())

    @cached_property
    def _by_sign(self) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        return self.restriction.maximum(0), self.restriction.minimum(0)

    def _nodal(self, steps: Bounds) -> tuple[Array, Array]:
        size = self.prolongation.shape[0]
        return np.broadcast_to(steps.lower, size), np.broadcast_to(steps.upper, size)
