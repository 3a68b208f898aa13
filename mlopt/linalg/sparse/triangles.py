"""Gauss–Seidel kernels on a sparse matrix that is stored as its two triangles and its inverse diagonal.

Each row's newest neighbour enters its sum last, so that the next row waits for as little as possible.
Rows take their turns strip by strip, in the order of a `BlockColouring`; lower and upper refer to that order.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from mlopt.core.bounds import Array
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.colouring import SparsityPattern, coloured_rows
from mlopt.linalg.sparse.matrix import Rows, unsigned
from mlopt.linalg.sparse.pieces import in_spans
from mlopt.runtime import workspace
from mlopt.runtime.compiled import exact_kernel

ONE = np.uint32(1)


class Triangles:
    def __init__(self, matrix: Csr) -> None:
        matrix.sort_indices()
        (starts, columns, _), size = (whole := unsigned(matrix)), matrix.shape[0]
        self._colouring, self._entries = coloured_rows(SparsityPattern(starts, columns), matrix.nnz), matrix.nnz
        colours, lengths = np.zeros(size, dtype=np.uint8), np.zeros((2, size + 1), dtype=starts.dtype)
        for colour, strips in enumerate(self._colouring.colours[1:], 1):
            for strip in strips:
                _paint(strip, colour, colours)
        in_spans(_count, size, matrix.nnz, whole, colours, lengths[0, 1:], lengths[1, 1:])
        self._lower, self._upper = (
            (
                own.cumsum(dtype=own.dtype, out=own),
                np.empty(own[-1], dtype=columns.dtype),
                workspace.empty(int(own[-1])),
            )
            for own in lengths
        )
        self.inverse_diagonal = workspace.empty(size)  # zero where the diagonal is
        in_spans(_split, size, matrix.nnz, whole, colours, self._lower, self._upper, self.inverse_diagonal)

    def forward(self, load: Array) -> Array:
        """A sweep from zero."""
        solution = workspace.empty(load.size)
        self._colouring.run(partial(_sweep_forward, self._lower, self.inverse_diagonal, load, solution))
        return solution

    def backward(self, load: Array, solution: Array) -> None:
        given = self._lower, self._upper, self.inverse_diagonal, load, solution
        self._colouring.run(partial(_sweep_backward, *given), backward=True)

    def upper_residual(self, vector: Array) -> Array:
        """−upper × vector, which is the residual if that comes from `forward`."""
        in_spans(_negated_product, vector.size, self._entries, self._upper, vector, out := workspace.empty(vector.size))
        return out


@exact_kernel
def _paint(strip: np.ndarray, colour: int, colours: np.ndarray) -> None:
    for row in strip:
        colours[row] = colour


@exact_kernel
def _comes_before(colours: np.ndarray, one: np.int64, other: int) -> bool:
    """For two rows that are coupled. With one colour, they are in one strip."""
    return (colours[one] < colours[other]) | ((colours[one] == colours[other]) & (one < other))


@exact_kernel
def _count(matrix: Rows, colours: np.ndarray, lower: np.ndarray, upper: np.ndarray, start: int, stop: int) -> None:
    starts, columns, values = matrix
    for row in range(start, stop):
        below = beside = 0
        for place in range(starts[row], starts[row + 1]):
            below += (values[place] != 0) & _comes_before(colours, np.int64(columns[place]), row)
            beside += (values[place] != 0) & (np.int64(columns[place]) != row)
        lower[row], upper[row] = below, beside - below


@exact_kernel
def _split(
    matrix: Rows, colours: np.ndarray, lower: Rows, upper: Rows, inverse_diagonal: Array, start: int, stop: int
) -> None:
    starts, columns, values = matrix
    (lower_starts, lower_columns, lower_values), (upper_starts, upper_columns, upper_values) = lower, upper
    below, above = np.int64(lower_starts[start]), np.int64(upper_starts[start])
    for row in range(start, stop):
        inverse_diagonal[row] = 0.0
        for place in range(starts[row], starts[row + 1]):
            column, value = np.int64(columns[place]), values[place]
            if value == 0:
                continue
            if column == row:
                inverse_diagonal[row] = 1 / value
            elif _comes_before(colours, column, row):
                lower_columns[below], lower_values[below] = column, value
                below += 1
            else:
                upper_columns[above], upper_values[above] = column, value
                above += 1


@exact_kernel
def _row_product(rows: Rows, row: int | np.uint64, vector: Array) -> float:
    starts, columns, values = rows
    total = 0.0
    for place in range(starts[row], starts[row + ONE]):
        total += values[place] * vector[columns[place]]
    return total


@exact_kernel
def _sweep_forward(lower: Rows, inverse_diagonal: Array, load: Array, solution: Array, strip: np.ndarray) -> None:
    """From a solution of zero, which need not be stored."""
    starts, columns, values = lower
    for row in strip:
        factor = inverse_diagonal[row]
        total = factor * load[row]
        for place in range(starts[row], starts[row + ONE]):
            total -= factor * values[place] * solution[columns[place]]
        solution[row] = total


@exact_kernel
def _negated_product(rows: Rows, vector: Array, out: Array, start: int, stop: int) -> None:
    for row in range(np.uint64(start), np.uint64(stop)):
        out[row] = -_row_product(rows, row, vector)


@exact_kernel
def add_transposed(matrix: Rows, vector: Array, out: Array) -> None:
    starts, columns, values = matrix
    for row in range(np.uint64(vector.size)):
        for place in range(starts[row], starts[row + ONE]):
            out[columns[place]] += values[place] * vector[row]


@exact_kernel
def add_prolonged(prolongation: Rows, coarse: Array, solution: Array, start: int, stop: int) -> None:
    for row in range(np.uint64(start), np.uint64(stop)):
        solution[row] += _row_product(prolongation, row, coarse)


@exact_kernel
def _sweep_backward(
    lower: Rows, upper: Rows, inverse_diagonal: Array, load: Array, solution: Array, strip: np.ndarray
) -> None:
    starts, columns, values = upper
    for turn in range(strip.size):
        row = np.uint64(strip[np.uint64(strip.size - 1 - turn)])
        factor, last = inverse_diagonal[row], starts[row + ONE] - ONE
        total = factor * (load[row] - _row_product(lower, row, solution))
        for back in range(np.uint64(starts[row + ONE] - starts[row])):
            total -= factor * values[last - back] * solution[columns[last - back]]
        solution[row] = total
