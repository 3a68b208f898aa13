"""Some entries of a vector, or some rows and columns of a sparse matrix, on threads."""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array, Indices
from mlopt.linalg.sparse.algebra import counted_and_filled, multiplied, transposed
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Rows, unsigned
from mlopt.runtime import workspace
from mlopt.runtime.compiled import exact_kernel
from mlopt.runtime.threads import in_pieces, piece_count

ONE = np.uint32(1)


def taken(values: Array, places: Indices) -> Array:
    in_pieces(
        lambda own, piece: values.take(own, out=piece, mode="clip"), [places, out := workspace.empty(places.size)]
    )
    return out


def put(out: Array, places: Indices, values: Array) -> Array:
    """The places must differ."""
    in_pieces(out.__setitem__, [places, values])
    return out


def picked(matrix: Csr, rows: Indices, columns: Indices) -> Csr:
    """The submatrix; a large one without its zeros. The rows and the columns rise."""
    if piece_count(matrix.nnz) == 1:
        return matrix[rows][:, columns]
    left = selection(rows, np.arange(rows.size), (matrix.shape[0], rows.size))
    return between(left, matrix, selection(columns, np.arange(columns.size), (matrix.shape[1], columns.size)))


def selection(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Csr:
    """Ones at these places; the rows rise."""
    starts = np.zeros(shape[0] + 1, dtype=np.int32)
    starts[rows + 1] = 1
    return Csr((np.ones(rows.size), columns.astype(np.int32), starts.cumsum(dtype=np.int32)), shape)


def between(left: Csr, matrix: Csr, right: Csr) -> Csr:
    """leftᵀ matrix right. If the two only pick and scale entries, in their order, no product is formed."""
    if piece_count(matrix.nnz) == 1 or not (_is_selection(*unsigned(left)[:2]) and _is_selection(*unsigned(right)[:2])):
        return multiplied(transposed(left), multiplied(matrix, right))
    given = unsigned(left), unsigned(matrix), unsigned(right)
    return counted_and_filled((left.shape[1], right.shape[1]), matrix.nnz, _count, _fill, *given, turns=left.shape[0])


@exact_kernel
def _is_selection(starts: np.ndarray, columns: np.ndarray) -> bool:
    wrong = False
    for row in range(np.uint64(starts.size - 1)):
        wrong |= starts[row + ONE] > starts[row] + ONE
    for place in range(np.uint64(1), np.uint64(starts[-1])):
        wrong |= columns[place] <= columns[place - ONE]
    return not wrong


@exact_kernel
def _count(left: Rows, matrix: Rows, right: Rows, lengths: np.ndarray, start: int, stop: int) -> None:
    (left_starts, rows, factors), (starts, columns, values), (right_starts, _, scales) = left, matrix, right
    for row in range(np.uint64(start), np.uint64(stop)):
        own, count = left_starts[row], 0
        if own < left_starts[row + ONE]:
            for place in range(starts[row], starts[row + ONE]):
                link = right_starts[columns[place]]
                if link < right_starts[columns[place] + ONE]:
                    count += factors[own] * (values[place] * scales[link]) != 0
            lengths[rows[own]] = count


@exact_kernel
def _fill(left: Rows, matrix: Rows, right: Rows, out: Rows, start: int, stop: int) -> None:
    (left_starts, rows, factors), (starts, columns, values), (right_starts, numbers, scales) = left, matrix, right
    out_starts, out_columns, out_values = out
    for row in range(np.uint64(start), np.uint64(stop)):
        own = left_starts[row]
        if own < left_starts[row + ONE]:
            end = np.uint64(out_starts[rows[own]])
            for place in range(starts[row], starts[row + ONE]):
                link = right_starts[columns[place]]
                is_picked = link < right_starts[columns[place] + ONE]
                value = factors[own] * (values[place] * scales[link]) if is_picked else 0.0
                if value != 0:
                    out_columns[end], out_values[end] = numbers[link], value
                    end += ONE
