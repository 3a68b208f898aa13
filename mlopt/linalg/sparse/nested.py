"""The transfer between linear fields on a mesh and on its refinement, which needs no matrix.

A fine node takes the mean of its two parents. A coarse node reaches its fine self and that node's neighbours, so R has
the first rows of the fine mesh's pattern, and R H P has the coarse mesh's pattern.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mlopt.core.bounds import Array, Bound, Bounds, Indices, Mask, at
from mlopt.linalg.sparse.chains import Csr, side_by_side
from mlopt.linalg.sparse.matrix import RUN, Rows, Sparse, fetch_row, unsigned
from mlopt.linalg.sparse.pieces import in_spans, per_thread
from mlopt.linalg.sparse.product import WORK
from mlopt.linalg.sparse.sparsity import Sparsity, as_unsigned
from mlopt.linalg.sparse.transfer import SparseTransfer, without_fixed
from mlopt.runtime import workspace
from mlopt.runtime.compiled import bare_kernel, exact_kernel
from mlopt.runtime.prefetch import address, fetch

ROWS_AHEAD = 8  # of the product, whose fine rows are asked for

Graph = tuple[np.ndarray, np.ndarray]  # row starts, columns


def halving_prolongation(parents: np.ndarray, nodes: int) -> Csr:
    """From so many coarse nodes, which come first among the fine ones."""
    old, new = np.arange(nodes, dtype=np.int32), np.arange(len(parents) - nodes + 1, dtype=np.int32)
    ends = parents[nodes:].ravel()
    weights = np.concatenate([np.ones(nodes), np.full(ends.size, 0.5)])
    return Csr((weights, np.concatenate([old, ends]), np.concatenate([old, nodes + 2 * new])))


def interpolated(parents: np.ndarray, coarse: Array, fields: int) -> Array:
    """Linearly, for field after field."""
    fine = workspace.empty(fields * len(parents))
    for values, out in zip(coarse.reshape(fields, -1), fine.reshape(fields, -1), strict=True):
        in_spans(_interpolate, out.size, 2 * out.size, as_unsigned(parents).ravel(), values, out)
    return fine


class NestedTransfer(SparseTransfer):
    def __init__(
        self,
        parents: np.ndarray,
        graphs: tuple[Sparsity, Sparsity],
        fields: int,
        fixed: tuple[Indices, Indices],
        coarser: Callable[[], SparseTransfer | None],
    ) -> None:
        """`graphs`, of the nodes, and `fixed`, of the entries, have the fine level's and then the coarse one's."""
        self._parents, self._graphs, self._fields, self._fixed, self._coarser = parents, graphs, fields, fixed, coarser
        self._is_fixed = np.zeros(fields * len(parents), dtype=bool)
        self._is_fixed[fixed[0]] = True
        (is_free := workspace.full(self._is_fixed.size, 1.0))[fixed[0]] = 0
        sums = self._restricted(is_free, 1.0)
        self.sigma, self.coarse_unknowns = float(1 / sums.max()), int(np.count_nonzero(sums))

    @cached_property
    def prolongation(self) -> Csr:
        nodal = halving_prolongation(self._parents, self._graphs[1].diagonal.size)
        return without_fixed(side_by_side([[nodal]] * self._fields)[0], *self._fixed)

    @cached_property
    def restriction(self) -> Csr:
        return self.sigma * self.prolongation.T.tocsr()

    def prolong(self, coarse: Array) -> Array:
        fine = interpolated(self._parents, _zero_at(self._fixed[1], coarse), self._fields)
        fine[self._fixed[0]] = 0
        return fine

    def restrict(self, fine: Array) -> Array:
        return self._restricted(_zero_at(self._fixed[0], fine), self.sigma)

    def coarse_bounds(self, steps: Bounds) -> Bounds:
        if steps.is_everything:
            return steps
        lower, upper = (workspace.empty(self._children[0].size - 1) for _ in range(2))
        given = self._children, self._is_fixed, steps.lower, steps.upper
        in_spans(_tightest, lower.size, RUN * lower.size, *given, lower, upper)
        lower[self._fixed[1]], upper[self._fixed[1]] = -np.inf, np.inf
        return Bounds(lower, upper)

    def _restricted(self, fine: Array, sigma: float) -> Array:
        coarse = workspace.empty(self._children[0].size - 1)
        in_spans(_restrict, coarse.size, RUN * coarse.size, self._children, fine, sigma, coarse)
        coarse[self._fixed[1]] = 0
        return coarse

    @cached_property
    def _children(self) -> Graph:
        """The pattern of R. Each row begins with the node itself."""
        (starts, columns), nodes = self._graphs[0].rows, self._graphs[1].diagonal.size
        starts, columns = starts[: nodes + 1], columns[: starts[nodes]]
        if self._fields == 1:
            return starts, columns
        all_starts = np.append(_for_fields(starts[:-1], columns.size, self._fields), self._fields * columns.size)
        return all_starts.astype(np.uint32), _for_fields(columns, len(self._parents), self._fields)

    @cached_property
    def _entry_parents(self) -> np.ndarray:
        """(fine entries, 2)."""
        return _for_fields(as_unsigned(self._parents), self._graphs[1].diagonal.size, self._fields)

    def _coarse_rows(self, rows: Indices) -> Indices:
        marks = np.zeros(self._children[0].size - 1, dtype=bool)
        marks[self._entry_parents[rows]] = True
        return np.flatnonzero(marks)

    def _coarse_sparsity(self, matrix: Sparse) -> Sparsity | None:
        fine, coarse = (graph.for_fields(self._fields) for graph in self._graphs)
        return coarse if matrix.sparsity is fine else None

    def _refill(self, matrix: Sparse, active: Mask, rows: np.ndarray, product: Sparse) -> None:
        size, truncated = product.matrix.shape[0], active | self._is_fixed
        given = unsigned(matrix.matrix), self._children, self._entry_parents.ravel(), truncated, self.sigma
        sums = per_thread(lambda: np.empty(2 * size))

        def fill(start: int, stop: int) -> None:
            _galerkin(*given, rows[start:stop], sums(), unsigned(product.matrix))

        in_spans(fill, rows.size, WORK * matrix.matrix.nnz * rows.size // size)
        product.clear(self._fixed[1])


def _zero_at(entries: Indices, vector: Array) -> Array:
    """Steps and gradients are zero at fixed entries already, and need no copy."""
    if vector[entries].any():
        (vector := vector.copy())[entries] = 0
    return vector


def _for_fields(numbers: np.ndarray, shift: int, fields: int) -> np.ndarray:
    return numbers if fields == 1 else np.concatenate([numbers + field * shift for field in range(fields)])


@exact_kernel
def _interpolate(parents: np.ndarray, coarse: Array, fine: Array, start: int, stop: int) -> None:
    for node in range(max(start, 0), stop):
        fine[node] = 0.5 * coarse[parents[np.uint64(2 * node)]] + 0.5 * coarse[parents[np.uint64(2 * node + 1)]]


@exact_kernel
def _restrict(children: Graph, fine: Array, sigma: float, coarse: Array, start: int, stop: int) -> None:
    starts, columns = children
    for row in range(max(start, 0), stop):
        place, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
        total = fine[columns[place]]  # it counts twice
        while place + np.uint64(RUN) <= end:
            for _ in range(RUN):
                total += fine[columns[place]]
                place += np.uint64(1)
        while place < end:
            total += fine[columns[place]]
            place += np.uint64(1)
        coarse[row] = 0.5 * sigma * total


@exact_kernel
def _tightest(
    children: Graph, is_fixed: Mask, low: Bound, high: Bound, lower: Array, upper: Array, start: int, stop: int
) -> None:
    starts, columns = children
    for row in range(max(start, 0), stop):
        below, above, place = -np.inf, np.inf, np.uint64(starts[row])
        while place < starts[row + 1]:
            if not is_fixed[columns[place]]:
                below, above = max(below, at(low, columns[place])), min(above, at(high, columns[place]))
            place += np.uint64(1)
        lower[row], upper[row] = below, above


@bare_kernel
def _galerkin(
    hessian: Rows,
    children: Graph,
    parents: np.ndarray,
    truncated: Mask,
    sigma: float,
    rows: np.ndarray,
    sums: Array,
    product: Rows,
) -> None:
    """These rows of the product. Each entry of R H goes half to each parent of its column.

    First and second parents have sums of their own, so that fewer additions wait for each other.
    """
    (starts, columns, values), (out_starts, out_columns, out_values), one = hessian, product, np.uint64(1)
    for turn in range(rows.size):
        row, soon = np.uint64(rows[turn]), rows[min(turn + ROWS_AHEAD, rows.size - 1)]
        link = np.uint64(children[0][soon])
        while link < children[0][soon + 1]:
            fetch_row(hessian, children[1][link])
            fetch(address(parents), children[1][link], children[1][link] + 1)
            link += one
        place, end = np.uint64(out_starts[row]), np.uint64(out_starts[row + one])
        while place < end:
            sums[2 * out_columns[place]], sums[2 * out_columns[place] + 1] = 0.0, 0.0
            place += one
        weight = 0.5 * sigma
        for child in range(np.uint64(children[0][row]), np.uint64(children[0][row + one])):
            i = children[1][child]
            entry, last = np.uint64(starts[i]), np.uint64(starts[i if truncated[i] else i + 1])
            while entry < last:
                j = columns[entry]
                share = 0.0 if truncated[j] else weight * values[entry]
                first, second = parents[2 * j], parents[2 * j + 1]
                sums[2 * first] += share
                sums[2 * second + 1] += share
                entry += one
            weight = 0.25 * sigma
        place = np.uint64(out_starts[row])
        while place < end:
            out_values[place] = sums[2 * out_columns[place]] + sums[2 * out_columns[place] + 1]
            place += one
