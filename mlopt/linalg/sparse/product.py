"""The sparse Galerkin product R H P, on a truncated basis: the active rows of P count as zero.

As the active set changes from cycle to cycle, few rows of the product do, and the others are copied.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Indices, Mask
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Rows, fetch_row, reached, unsigned
from mlopt.linalg.sparse.pieces import Span, in_spans, per_thread
from mlopt.runtime.compiled import bare_kernel, inlined
from mlopt.runtime.threads import each, piece_count, spans

WORK = 4  # of a product for each entry of H, in passes over an entry

Accumulator = tuple[
    Mask, Array, np.ndarray
]  # by column, whether it was met and its sum, between rows 0; the columns met
Factors = tuple[Rows, Rows, Rows]  # R, H and P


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
    pieces, lengths = spans(size, piece_count(WORK * hessian.nnz)), np.zeros(size + 1, dtype=np.int64)
    scratch = per_thread(lambda: (_accumulator(active.size), _accumulator(size)))

    def compute(span: Span) -> list[tuple[np.ndarray, Array, int, int]]:
        """The outdated rows, in as many chunks as they need. Memory that is never touched costs nothing."""
        (row, stop), room, chunks = span, hessian.nnz // len(pieces) + 2 * size, []
        while row < stop:
            out = np.empty(room, dtype=np.uint32), np.empty(room)
            begin = row
            row = _compute(factors, active, outdated, old[0], *scratch(), lengths[1:], *out, row, stop)
            chunks.append((*out, begin, row))
        return chunks

    chunks = [chunk for piece in each(compute, pieces) for chunk in piece]
    kind = np.int32 if (entries := int(np.cumsum(lengths, out=lengths)[-1])) < 2**31 else np.int64
    columns, values = np.empty(entries, dtype=kind), np.empty(entries)
    each(lambda chunk: _merge(old, outdated, lengths, columns, values, *chunk), chunks)
    return scipy.sparse.csr_array((values, columns, lengths.astype(kind)), (size, size))


def refill(restriction: Csr, hessian: Csr, prolongation: Csr, active: Mask, rows: np.ndarray, product: Csr) -> None:
    """These rows of a product, whose pattern is that for no active entry."""
    factors, size = (unsigned(restriction), unsigned(hessian), unsigned(prolongation)), product.shape[0]
    scratch = per_thread(lambda: (_accumulator(active.size), _accumulator(size)))

    def fill(start: int, stop: int) -> None:
        _refill(factors, active, *scratch(), rows[start:stop], unsigned(product))

    in_spans(fill, rows.size, WORK * hessian.nnz * rows.size // size)


def _accumulator(size: int) -> Accumulator:
    return np.zeros(size, dtype=bool), np.zeros(size), np.empty(size + 1, dtype=np.uint32)


@bare_kernel
def _compute(
    factors: Factors,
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
    """Returns the row at which room ran out."""
    (is_met, sums, met), filled = coarse, 0
    for row in range(start, stop):
        if not outdated[row]:
            lengths[row] = old_starts[row + 1] - old_starts[row]
            continue
        if filled + outdated.size > columns.size:
            return row
        lengths[row] = _accumulate(factors, active, row, fine, coarse)
        for column in met[: lengths[row]]:
            columns[filled], values[filled], is_met[column], sums[column] = column, sums[column], False, 0.0
            filled += 1
    return stop


@bare_kernel
def _refill(
    factors: Factors, active: Mask, fine: Accumulator, coarse: Accumulator, rows: np.ndarray, product: Rows
) -> None:
    (starts, columns, values), (is_met, sums, _) = product, coarse
    for row in rows:
        _accumulate(factors, active, row, fine, coarse)
        for place in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            column = columns[place]
            values[place], is_met[column], sums[column] = sums[column], False, 0.0


@inlined
def _accumulate(factors: Factors, active: Mask, row: int, fine: Accumulator, coarse: Accumulator) -> int:
    """Gustavson's method: a row of R H, and then its product with P. Returns how many columns that has."""
    ((starts, columns, values), hessian, prolongation), (is_met, sums, met) = factors, fine
    fine_count, count, soon = 0, 0, min(row + 2, starts.size - 2)
    link = np.uint64(starts[soon])
    while link < starts[soon + 1]:
        fetch_row(hessian, columns[link])
        fetch_row(prolongation, columns[link])
        link += np.uint64(1)
    for place in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
        if not active[columns[place]]:
            fine_count = _add_row(hessian, columns[place], values[place], fine, fine_count)
    for j in met[:fine_count]:
        if not active[j]:
            count = _add_row(prolongation, j, sums[j], coarse, count)
        is_met[j], sums[j] = False, 0.0
    return count


@inlined
def _add_row(matrix: Rows, row: int, factor: float, accumulator: Accumulator, count: int) -> int:
    """Returns how many columns have been met. Whether one is new is unpredictable, so no branch asks."""
    (starts, columns, values), (is_met, sums, met) = matrix, accumulator
    place, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
    while place < end:
        column = columns[place]
        met[np.uint64(count)] = column
        count += not is_met[column]
        is_met[column] = True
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
