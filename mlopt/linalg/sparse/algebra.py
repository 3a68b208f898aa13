"""Products and transposes of sparse matrices on threads. Small ones are left to SciPy, which needs no compiling."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np

from mlopt.core.bounds import Array
from mlopt.linalg.sparse.chains import Chain, Csr, composed
from mlopt.linalg.sparse.matrix import Rows, times, unsigned
from mlopt.linalg.sparse.pieces import in_spans, per_thread
from mlopt.runtime.compiled import exact_kernel
from mlopt.runtime.threads import each, piece_count, spans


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
    (height, width), factors = (left.shape[0], right.shape[1]), (unsigned(left), unsigned(right))
    starts, scratch = np.zeros(height + 1, dtype=np.int64), per_thread(lambda: np.zeros(width, dtype=np.int64))
    in_spans(lambda *rows: _count_product(*factors, scratch(), starts[1:], *rows), height, work)
    kind = np.int32 if max(entries := int(starts.cumsum(out=starts)[-1]), width) < 2**31 else np.int64
    product = _unfilled(starts.astype(kind), entries, (height, width))
    if any(in_spans(lambda *rows: _fill_product(*factors, scratch(), unsigned(product), *rows), height, work)):
        product.eliminate_zeros()
    return product


def composition(chain: Chain, size: int) -> Csr:
    """As `chains.composed`, on threads."""
    return reduce(lambda coarse, fine: multiplied(fine, coarse), reversed(chain)) if chain else composed(chain, size)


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
    out = _unfilled(starts, matrix.nnz, (width, height))
    each(lambda job: _fill_transpose(unsigned(matrix), unsigned(out), *job), jobs)
    return out


def by_rows(function: Callable[..., Array], *matrices: Csr) -> Array:
    """For a function that gives a number for each row of some matrices. It gets views of pieces of them."""
    if (count := piece_count(matrices[0].nnz)) == 1:
        return function(*matrices)
    pieces = spans(matrices[0].shape[0], count)
    return np.concatenate(each(lambda rows: function(*(_rows_of(own, *rows) for own in matrices)), pieces))


def _rows_of(matrix: Csr, start: int, stop: int) -> Csr:
    """SciPy's constructor would copy these views."""
    piece, (first, end) = Csr((stop - start, matrix.shape[1])), matrix.indptr[[start, stop]]
    piece.indptr, piece.indices, piece.data = (
        matrix.indptr[start : stop + 1] - first,
        matrix.indices[first:end],
        matrix.data[first:end],
    )
    return piece


def _unfilled(starts: np.ndarray, entries: int, shape: tuple[int, int]) -> Csr:
    matrix = Csr(shape)
    matrix.indptr, matrix.indices, matrix.data = starts, np.empty(entries, dtype=starts.dtype), np.empty(entries)
    return matrix


@exact_kernel
def _count_product(left: Rows, right: Rows, marks: np.ndarray, lengths: np.ndarray, start: int, stop: int) -> None:
    """It leaves only negative marks."""
    (starts, columns, values), (right_starts, right_columns, _) = left, right
    for row in range(start, stop):
        count = 0
        for place in range(starts[row], starts[row + 1]):
            if values[place] != 0:
                for link in range(right_starts[columns[place]], right_starts[columns[place] + 1]):
                    count += marks[right_columns[link]] != -1 - row
                    marks[right_columns[link]] = -1 - row
        lengths[row] = count


@exact_kernel
def _fill_product(left: Rows, right: Rows, ends: np.ndarray, out: Rows, start: int, stop: int) -> bool:
    """`ends` gets one more than each column's last place. Returns whether an entry is zero."""
    (starts, columns, values), (right_starts, right_columns, right_values) = left, right
    (out_starts, out_columns, out_values), has_zero = out, False
    for row in range(start, stop):
        first = end = np.int64(out_starts[row])
        for place in range(starts[row], starts[row + 1]):
            if values[place] != 0:
                for link in range(right_starts[columns[place]], right_starts[columns[place] + 1]):
                    column, term = right_columns[link], values[place] * right_values[link]
                    if first < ends[column] <= end:
                        out_values[np.uint64(ends[column] - 1)] += term
                    else:
                        out_columns[np.uint64(end)], out_values[np.uint64(end)] = column, term
                        ends[column] = end = end + 1
        for place in range(np.uint64(first), np.uint64(end)):
            has_zero |= out_values[place] == 0
    return has_zero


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
