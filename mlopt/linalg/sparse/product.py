"""The sparse Galerkin product R H P, on a truncated basis: the active rows of P count as zero.

As the active set changes from cycle to cycle, few rows of the product do, and the others are copied.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Indices, Mask
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Rows, reached, unsigned
from mlopt.linalg.sparse.pieces import Span, per_thread
from mlopt.runtime.compiled import bare_kernel, inlined
from mlopt.runtime.threads import each, piece_count, spans

Accumulator = tuple[np.ndarray, Array, np.ndarray]  # by column, the last row that met it and its sum; the columns met


def triple_product(
    restriction: Csr, hessian: Csr, prolongation: Csr, active: Mask, earlier: tuple[Mask, Csr] | None = None
) -> Csr:
    """`earlier` is the same product for another active set."""
    known = earlier and (np.flatnonzero(reached(prolongation, affected(hessian, active, earlier[0]))), earlier[1])
    return revised_product(restriction, hessian, prolongation, active, known)


def affected(hessian: Csr, active: Mask, earlier: Mask) -> Indices:
    """The rows in which the truncated matrix differs between two active sets."""
    rows = reached(hessian, changed := np.flatnonzero(active != earlier))
    rows[changed] = True
    return np.flatnonzero(rows)


def revised_product(
    restriction: Csr, hessian: Csr, prolongation: Csr, active: Mask, known: tuple[Indices, Csr] | None
) -> Csr:
    """`known` has some rows, and a matrix that is the product in all others."""
    size, factors = restriction.shape[0], (unsigned(restriction), unsigned(hessian), unsigned(prolongation))
    outdated, old = np.full(size, known is None), unsigned(known[1] if known else hessian)
    if known:
        outdated[known[0]] = True
    pieces, lengths = spans(size, piece_count(2 * hessian.nnz)), np.zeros(size + 1, dtype=np.int64)
    scratch = per_thread(lambda: (_accumulator(active.size), _accumulator(size)))

    def compute(span: Span) -> list[tuple[np.ndarray, Array, int, int]]:
        """The outdated rows, in as many chunks as they need. Memory that is never touched costs nothing."""
        (row, stop), room, chunks = span, hessian.nnz // len(pieces) + 2 * size, []
        while row < stop:
            out = np.empty(room, dtype=np.uint32), np.empty(room)
            begin = row
            row = _compute(*factors, active, outdated, old[0], *scratch(), lengths[1:], *out, row, stop)
            chunks.append((*out, begin, row))
        return chunks

    chunks = [chunk for piece in each(compute, pieces) for chunk in piece]
    kind = np.int32 if (entries := int(np.cumsum(lengths, out=lengths)[-1])) < 2**31 else np.int64
    columns, values = np.empty(entries, dtype=kind), np.empty(entries)
    each(lambda chunk: _merge(old, outdated, lengths, columns, values, *chunk), chunks)
    return scipy.sparse.csr_array((values, columns, lengths.astype(kind)), (size, size))


def _accumulator(size: int) -> Accumulator:
    return np.full(size, -1, dtype=np.int32), np.zeros(size), np.empty(size + 1, dtype=np.uint32)


@bare_kernel
def _compute(
    restriction: Rows,
    hessian: Rows,
    prolongation: Rows,
    active: Mask,
    outdated: Mask,
    old_starts: np.ndarray,
    fine: Accumulator,
    coarse: Accumulator,
    lengths: np.ndarray,
    columns: np.ndarray,
    values: Array,
    start: int,
    stop: int,
) -> int:
    """Gustavson's method: row by row, first R H and then its product with P. Returns the row at which room ran out."""
    (r_starts, r_columns, r_values), (fine_sums, fine_met), (sums, met) = restriction, fine[1:], coarse[1:]
    filled = 0
    for row in range(start, stop):
        if not outdated[row]:
            lengths[row] = old_starts[row + 1] - old_starts[row]
            continue
        if filled + outdated.size > columns.size:
            return row
        fine_count = count = 0
        for r in range(np.uint64(r_starts[row]), np.uint64(r_starts[row + 1])):
            if not active[r_columns[r]]:
                fine_count = _add_row(hessian, r_columns[r], r_values[r], row, fine, fine_count)
        for j in fine_met[:fine_count]:
            if not active[j]:
                count = _add_row(prolongation, j, fine_sums[j], row, coarse, count)
            fine_sums[j] = 0.0
        for column in met[:count]:
            columns[filled], values[filled], sums[column] = column, sums[column], 0.0
            filled += 1
        lengths[row] = count
    return stop


@inlined
def _add_row(matrix: Rows, row: int, factor: float, mark: int, accumulator: Accumulator, count: int) -> int:
    """Returns how many columns have been met. Whether one is new is unpredictable, so no branch asks."""
    (starts, columns, values), (marks, sums, met) = matrix, accumulator
    place, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
    while place < end:
        column = columns[place]
        met[np.uint64(count)] = column
        count += marks[column] != mark
        marks[column] = mark
        sums[column] += factor * values[place]
        place += np.uint64(1)
    return count


@bare_kernel
def _merge(
    old: Rows,
    outdated: Mask,
    starts: np.ndarray,
    columns: np.ndarray,
    values: Array,
    new_columns: np.ndarray,
    new_values: Array,
    start: int,
    stop: int,
) -> None:
    """Each run of rows that are alike in being outdated is copied at once."""
    (old_starts, old_columns, old_values), taken, row = old, 0, start
    while row < stop:
        first = row
        while row < stop and outdated[row] == outdated[first]:
            row += 1
        place, length = np.uint64(starts[first]), np.uint64(starts[row] - starts[first])
        if outdated[first]:
            for k in range(length):
                columns[place + k], values[place + k] = (
                    new_columns[np.uint64(taken) + k],
                    new_values[np.uint64(taken) + k],
                )
            taken += starts[row] - starts[first]
        else:
            for k in range(length):
                source = np.uint64(old_starts[first]) + k
                columns[place + k], values[place + k] = old_columns[source], old_values[source]
