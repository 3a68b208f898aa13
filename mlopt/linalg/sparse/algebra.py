"""Products and transposes of sparse matrices on threads. Small ones are left to SciPy, which needs no compiling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Mask
from mlopt.linalg.sparse.chains import Chain, Csr
from mlopt.linalg.sparse.matrix import Rows, times, unsigned
from mlopt.linalg.sparse.pieces import in_spans, per_thread
from mlopt.runtime import workspace
from mlopt.runtime.compiled import exact_kernel
from mlopt.runtime.threads import each, piece_count, spans

ONE = np.uint32(1)


class TwoWay:
    """A matrix that also multiplies from the right. A large one then keeps its transpose, whose rows threads share."""

    __array_ufunc__ = None  # so that NumPy leaves `vector @ self` to this class

    def __init__(self, matrix: Csr) -> None:
        self.matrix, self.shape = matrix, matrix.shape

    @cached_property
    def transpose(self) -> Csr:
        return transposed(self.matrix)

    def __matmul__(self, vector: Array) -> Array:
        return times(self.matrix, vector)

    def __rmatmul__(self, vector: Array) -> Array:
        return times(self.transpose, vector)


def multiplied(left: Csr, right: Csr) -> Csr:
    """left @ right, by Gustavson's method: one pass counts each row's entries, and another fills them in."""
    if piece_count(work := left.nnz * max(right.nnz // max(right.shape[0], 1), 1)) == 1 or not right.nnz:
        return Csr(left @ right)
    marks, has_zeros = per_thread(lambda: np.zeros(right.shape[1], dtype=np.int64)), np.zeros(1, dtype=bool)
    product = counted_and_filled(
        (left.shape[0], right.shape[1]),
        work,
        lambda *given: _count_product(marks(), *given),
        lambda *given: _fill_product(marks(), has_zeros, *given),
        unsigned(left),
        unsigned(right),
    )
    if has_zeros[0]:
        product.eliminate_zeros()
    return product


def counted_and_filled(
    shape: tuple[int, int],
    work: int,
    count: Callable[..., None],
    fill: Callable[..., None],
    *given: Any,
    turns: int = 0,
) -> Csr:
    """A matrix from two kernels. After what is given, one gets its rows' lengths, which are zero, and the other its
    arrays; and then both get a span of its rows, or of so many `turns`."""
    lengths = np.zeros(shape[0] + 1, dtype=np.int32 if max(shape) < 2**31 else np.int64)
    in_spans(count, turns or shape[0], work, *given, lengths[1:])
    starts = lengths if lengths.sum(dtype=np.int64) < 2**31 else lengths.astype(np.int64)
    matrix = _unfilled(starts.cumsum(dtype=starts.dtype, out=starts), shape)
    in_spans(fill, turns or shape[0], work, *given, unsigned(matrix))
    return matrix


def composition(chain: Chain, size: int) -> Csr:
    """The whole chain as one prolongation to vectors of this size."""
    if not chain:
        return scipy.sparse.eye_array(size, format="csr")
    return reduce(lambda coarse, fine: multiplied(fine, coarse), reversed(chain))


def transposed(matrix: Csr) -> Csr:
    """By a counting sort. Each piece of the rows counts for all columns, so short columns allow few pieces."""
    if (count := piece_count(matrix.nnz)) == 1:
        return Csr(matrix.T.tocsr())
    (height, width), kind = matrix.shape, np.int32 if max(matrix.nnz, *matrix.shape) < 2**31 else np.int64
    pieces = spans(height, min(count, 2 * max(matrix.nnz // (4 * width), 1)))
    places, starts = np.zeros((len(pieces), width), dtype=kind), np.zeros(width + 1, dtype=kind)
    jobs = [(own, *rows) for own, rows in zip(places, pieces, strict=True)]
    each(lambda job: _count_columns(unsigned(matrix), *job), jobs)
    _first_places(places, starts)
    out = _unfilled(starts, (width, height))
    each(lambda job: _fill_transpose(unsigned(matrix), unsigned(out), *job), jobs)
    return out


def joined(blocks: Sequence[Sequence[Csr]]) -> Csr:
    """One matrix from rows of blocks."""
    if len(blocks) == len(blocks[0]) == 1:
        return blocks[0][0]
    if piece_count(sum(own.nnz for line in blocks for own in line)) == 1:
        return Csr(scipy.sparse.block_array(blocks, format="csr"))
    lefts = list(accumulate((own.shape[1] for own in blocks[0]), initial=0))
    tops = list(accumulate((line[0].shape[0] for line in blocks), initial=0))
    kind = np.int32 if max(sum(own.nnz for line in blocks for own in line), lefts[-1]) < 2**31 else np.int64
    starts, first = np.zeros(tops[-1] + 1, dtype=kind), 0
    for line, top in zip(blocks, tops, strict=False):
        ends = starts[top + 1 : top + 1 + line[0].shape[0]]
        ends += first
        for own in line:
            ends += own.indptr[1:] if own.nnz else 0
            first += own.nnz
    matrix, places = _unfilled(starts, (tops[-1], lefts[-1])), starts.copy()
    for line, top in zip(blocks, tops, strict=False):
        for own, left in zip(line, lefts, strict=False):
            in_spans(
                _append, own.shape[0] if own.nnz else 0, own.nnz, unsigned(own), left, unsigned(matrix), places[top:]
            )
    return matrix


def by_rows(function: Callable[..., Array], *matrices: Csr) -> Array:
    """For a function that gives a number for each row of some matrices. It gets views of pieces of them."""
    if (count := piece_count(matrices[0].nnz)) == 1:
        return function(*matrices)
    pieces = spans(matrices[0].shape[0], count)
    return np.concatenate(each(lambda rows: function(*(_rows_of(own, *rows) for own in matrices)), pieces))


def _rows_of(matrix: Csr, start: int, stop: int) -> Csr:
    own, shape = slice(*matrix.indptr[[start, stop]]), (stop - start, matrix.shape[1])
    return viewed(matrix.indptr[start : stop + 1] - own.start, matrix.indices[own], matrix.data[own], shape)


def viewed(starts: np.ndarray, columns: np.ndarray, values: Array, shape: tuple[int, int]) -> Csr:
    """A matrix on these very arrays. SciPy's constructor would copy views of much larger ones."""
    matrix = Csr(shape)
    matrix.indptr, matrix.indices, matrix.data = starts, columns, values
    return matrix


def _unfilled(starts: np.ndarray, shape: tuple[int, int]) -> Csr:
    entries = int(starts[-1])
    columns = workspace.empty(entries, dtype=starts.dtype)
    return viewed(starts, columns, workspace.empty(entries), shape)


@exact_kernel
def _count_product(marks: np.ndarray, left: Rows, right: Rows, lengths: np.ndarray, start: int, stop: int) -> None:
    """It leaves no positive mark."""
    (starts, columns, values), (right_starts, right_columns, _) = left, right
    for row in range(start, stop):
        count = 0
        for place in range(starts[row], starts[row + 1]):
            link, last = np.uint64(right_starts[columns[place]]), right_starts[columns[place] + ONE]
            while link < last and values[place] != 0:  # a loop over a range would be unrolled, and these are short
                count += marks[right_columns[link]] != -1 - row
                marks[right_columns[link]] = -1 - row
                link += ONE
        lengths[row] = count


@exact_kernel
def _fill_product(ends: np.ndarray, has_zeros: Mask, left: Rows, right: Rows, out: Rows, start: int, stop: int) -> None:
    """`ends` gets one more than each column's last place."""
    (starts, columns, values), (right_starts, right_columns, right_values) = left, right
    out_starts, out_columns, out_values = out
    for row in range(start, stop):
        first = end = np.int64(out_starts[row])
        for place in range(starts[row], starts[row + 1]):
            link, last = np.uint64(right_starts[columns[place]]), right_starts[columns[place] + ONE]
            factor = values[place]
            while link < last and factor != 0:
                column, total = right_columns[link], factor * right_values[link]
                if first < ends[column] <= end:
                    total += out_values[np.uint64(ends[column] - 1)]
                else:
                    out_columns[np.uint64(end)] = column
                    ends[column] = end = end + 1
                out_values[np.uint64(ends[column] - 1)] = total
                if total == 0:
                    has_zeros[0] = True
                link += ONE


@exact_kernel
def _append(block: Rows, left: int, out: Rows, places: np.ndarray, start: int, stop: int) -> None:
    (starts, columns, values), (_, out_columns, out_values) = block, out
    for row in range(start, stop):
        place, target = np.uint64(starts[row]), np.uint64(places[row])
        while place < starts[row + 1]:
            out_columns[target], out_values[target] = left + np.int64(columns[place]), values[place]
            place, target = place + ONE, target + ONE
        places[row] = target


@exact_kernel
def _count_columns(matrix: Rows, counts: np.ndarray, start: int, stop: int) -> None:
    starts, columns, _ = matrix
    for place in range(starts[start], starts[stop]):
        counts[columns[place]] += 1


@exact_kernel
def _first_places(counts: np.ndarray, starts: np.ndarray) -> None:
    place = 0
    for column in range(counts.shape[1]):
        for piece in range(len(counts)):
            counts[piece, column], place = place, place + counts[piece, column]
        starts[column + 1] = place


@exact_kernel
def _fill_transpose(matrix: Rows, out: Rows, places: np.ndarray, start: int, stop: int) -> None:
    (starts, columns, values), (_, out_columns, out_values) = matrix, out
    for row in range(start, stop):
        for place in range(starts[row], starts[row + 1]):
            target = np.uint64(places[columns[place]])
            out_columns[target], out_values[target] = row, values[place]
            places[columns[place]] += 1
