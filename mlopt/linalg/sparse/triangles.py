"""Gauss–Seidel kernels on a sparse matrix that is stored as its two triangles and its inverse diagonal.

Each row's newest neighbour enters its sum last, so that the next row waits for as little as possible.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlopt.core.bounds import Array
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import unsigned
from mlopt.runtime.compiled import exact_kernel

Rows = tuple[np.ndarray, np.ndarray, Array]  # starts, columns, values
ONE = np.uint32(1)


class Triangles(NamedTuple):
    lower: Rows
    upper: Rows
    inverse_diagonal: Array  # zero where the diagonal is

    @classmethod
    def of(cls, matrix: Csr) -> Triangles:
        matrix.sort_indices()
        starts, columns, values = unsigned(matrix)
        lower, upper = ((np.zeros_like(starts), np.empty_like(columns), np.empty_like(values)) for _ in range(2))
        triangles = cls(lower, upper, np.zeros(matrix.shape[0]))  # memory that is never touched costs nothing
        _split((starts, columns, values), *triangles)
        return triangles


@exact_kernel
def _split(matrix: Rows, lower: Rows, upper: Rows, inverse_diagonal: Array) -> None:
    starts, columns, values = matrix
    (lower_starts, lower_columns, lower_values), (upper_starts, upper_columns, upper_values) = lower, upper
    below = above = 0
    for row in range(inverse_diagonal.size):
        for place in range(starts[row], starts[row + 1]):
            column, value = columns[place], values[place]
            if value == 0:
                continue
            if column < row:
                lower_columns[below], lower_values[below] = column, value
                below += 1
            elif column > row:
                upper_columns[above], upper_values[above] = column, value
                above += 1
            else:
                inverse_diagonal[row] = 1 / value
        lower_starts[row + 1], upper_starts[row + 1] = below, above


@exact_kernel
def _row_product(rows: Rows, row: int | np.uint64, vector: Array) -> float:
    starts, columns, values = rows
    total = 0.0
    for place in range(starts[row], starts[row + ONE]):
        total += values[place] * vector[columns[place]]
    return total


@exact_kernel
def sweep_forward(lower: Rows, inverse_diagonal: Array, load: Array, solution: Array) -> None:
    """From a solution of zero, which need not be stored."""
    starts, columns, values = lower
    for row in range(np.uint64(load.size)):
        factor = inverse_diagonal[row]
        total = factor * load[row]
        for place in range(starts[row], starts[row + ONE]):
            total -= factor * values[place] * solution[columns[place]]
        solution[row] = total


@exact_kernel
def subtract_product(load: Array, rows: Rows, vector: Array, rest: Array) -> None:
    for row in range(np.uint64(load.size)):
        rest[row] = load[row] - _row_product(rows, row, vector)


@exact_kernel
def restrict_residual(upper: Rows, prolongation: Rows, solution: Array, coarse: Array) -> None:
    """coarse += Pᵀ × the residual after `sweep_forward`, which is −upper × solution."""
    starts, columns, values = prolongation
    for row in range(np.uint64(solution.size)):
        residual = -_row_product(upper, row, solution)
        for place in range(starts[row], starts[row + ONE]):
            coarse[columns[place]] += values[place] * residual


@exact_kernel
def add_transposed(matrix: Rows, vector: Array, out: Array) -> None:
    starts, columns, values = matrix
    for row in range(np.uint64(vector.size)):
        for place in range(starts[row], starts[row + ONE]):
            out[columns[place]] += values[place] * vector[row]


@exact_kernel
def add_prolonged(prolongation: Rows, coarse: Array, solution: Array) -> None:
    for row in range(np.uint64(solution.size)):
        solution[row] += _row_product(prolongation, row, coarse)


@exact_kernel
def sweep_backward(lower: Rows, upper: Rows, inverse_diagonal: Array, load: Array, solution: Array) -> None:
    starts, columns, values = upper
    for turn in range(load.size):
        row = np.uint64(load.size - 1 - turn)
        factor, last = inverse_diagonal[row], starts[row + ONE] - ONE
        total = factor * (load[row] - _row_product(lower, row, solution))
        for back in range(np.uint64(starts[row + ONE] - starts[row])):
            total -= factor * values[last - back] * solution[columns[last - back]]
        solution[row] = total
