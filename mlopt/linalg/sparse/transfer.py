"""A transfer given by a sparse prolongation."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mlopt.core.bounds import Array, Bound, Bounds, Indices, Mask, at
from mlopt.linalg.sparse.chains import Chain, Csr
from mlopt.linalg.sparse.matrix import Rows, Sparse, reached, times, unsigned
from mlopt.linalg.sparse.pieces import in_spans
from mlopt.linalg.sparse.product import affected, refill, revised_product, triple_product
from mlopt.linalg.sparse.sparsity import Sparsity
from mlopt.runtime import workspace
from mlopt.runtime.compiled import exact_kernel


def without_fixed(prolongation: Csr, rows: Indices, columns: Indices) -> Csr:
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
    _sparsities: tuple[Sparsity | None, Sparsity | None] = None, None  # the last fine one, and that of its products

    def __init__(self, prolongation: Csr, coarser: Callable[[], SparseTransfer | None], sigma: float = 0.0) -> None:
        self.prolongation, self._coarser, self.restriction = prolongation, coarser, prolongation.T.tocsr()
        self.sigma = sigma or 1 / _row_norm(self.restriction)
        self.restriction.data *= self.sigma
        self.coarse_unknowns = int(np.count_nonzero(np.diff(self.restriction.indptr)))

    @classmethod
    def along(cls, chain: Chain, sigma: float = 0.0) -> SparseTransfer | None:
        """The transfers of a chain, as far as its prolongations are finite and not empty."""
        if not (chain and chain[0].nnz and np.isfinite(chain[0].data).all()):
            return None
        return cls(chain[0], lambda: cls.along(chain[1:], sigma), sigma)

    @cached_property
    def coarser(self) -> SparseTransfer | None:
        return self._coarser()

    def prolong(self, coarse: Array) -> Array:
        return times(self.prolongation, coarse)

    def restrict(self, fine: Array) -> Array:
        return times(self.restriction, fine)

    def galerkin(self, matrix: Sparse, active: Mask | None = None, earlier: Any = None) -> Sparse:
        """A new active set changes few rows of the product, and so few of each product below. Only those are formed."""
        known: tuple[Indices, Sparse] | None = None
        if active is not None and earlier:
            known = self._coarse_rows(affected(matrix.matrix, active, earlier[0])), earlier[1]
        elif active is None and matrix.revision and matrix.revision[0][0] is self:
            known = self._coarse_rows(matrix.revision[1]), matrix.revision[0][1]
        product = self._product(
            matrix, np.zeros(matrix.matrix.shape[0], dtype=bool) if active is None else active, known
        )
        if known and known[1].below:
            product.revision = known[1].below, known[0]
        if active is None:
            matrix.below, matrix.revision = (self, product), None
        return product

    def coarse_bounds(self, steps: Bounds) -> Bounds:
        if steps.is_everything:
            return steps
        matrix, (lower, upper) = self.restriction, (workspace.empty(self.restriction.shape[0]) for _ in range(2))
        in_spans(
            _least_room, lower.size, matrix.nnz, unsigned(matrix), self._norm, steps.lower, steps.upper, lower, upper
        )
        return Bounds(lower, upper)

    def coarse_region(self, steps: Bounds) -> Bounds:
        (low, high), (positive, negative) = self._nodal(steps), self._by_sign
        return Bounds(positive @ low + negative @ high, positive @ high + negative @ low)

    def _coarse_rows(self, rows: Indices) -> Indices:
        """Those that these fine rows contribute to."""
        return np.flatnonzero(reached(self.prolongation, rows))

    def _product(self, matrix: Sparse, active: Mask, known: tuple[Indices, Sparse] | None) -> Sparse:
        """Matrices that share a pattern have products that do, with stored zeros where the basis is truncated."""
        if (coarse := self._coarse_sparsity(matrix)) is None:
            old = known and (known[0], known[1].matrix)
            return matrix.like(revised_product(self.restriction, matrix.matrix, self.prolongation, active, old))
        if known and known[1].sparsity is coarse:
            rows, values = known[0].astype(np.uint32), workspace.copied(known[1].matrix.data)
        else:
            rows, values = coarse.schedule.order, workspace.empty(coarse.columns.size)  # neighbours follow soon in it
        self._refill(matrix, active, rows, product := Sparse.on(coarse, values))
        return product

    def _coarse_sparsity(self, matrix: Sparse) -> Sparsity | None:
        if matrix.sparsity is None or matrix.sparsity.strips is None:  # too small for it to pay
            return None
        if self._sparsities[0] is not matrix.sparsity:
            restriction, none = self.restriction, np.zeros(self.prolongation.shape[0], dtype=bool)
            near = restriction.indices.take(restriction.indptr[:-1], mode="clip")  # a fine node for each coarse one
            strips = matrix.sparsity.strips[near]
            product = triple_product(restriction, matrix.matrix, self.prolongation, none)
            self._sparsities = matrix.sparsity, Sparsity.of(product, strips)
        return self._sparsities[1]

    def _refill(self, matrix: Sparse, active: Mask, rows: np.ndarray, product: Sparse) -> None:
        refill(self.restriction, matrix.matrix, self.prolongation, active, rows, product.matrix)

    @cached_property
    def _norm(self) -> float:
        return _row_norm(self.prolongation)

    @cached_property
    def _by_sign(self) -> tuple[Csr, Csr]:
        return self.restriction.maximum(0), self.restriction.minimum(0)

    def _nodal(self, steps: Bounds) -> tuple[Array, Array]:
        size = self.prolongation.shape[0]
        return np.broadcast_to(steps.lower, size), np.broadcast_to(steps.upper, size)


def _row_norm(matrix: Csr) -> float:
    return float(
        times(Csr((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape), np.ones(matrix.shape[1])).max()
    )


@exact_kernel
def _least_room(
    restriction: Rows, norm: float, low: Bound, high: Bound, lower: Array, upper: Array, start: int, stop: int
) -> None:
    starts, columns, values = restriction
    for row in range(start, stop):
        down = up = np.inf
        for place in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            below, above, is_positive = -at(low, columns[place]), at(high, columns[place]), values[place] > 0
            down, up = min(down, below if is_positive else above), min(up, above if is_positive else below)
        lower[row], upper[row] = -down / norm, up / norm
