"""The steps of Ruge and Stüben's coarsening that go row by row, on all threads. The splitting is PyAMG's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mlopt.core.bounds import Array
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Rows, Sparse, unsigned
from mlopt.linalg.sparse.pieces import in_spans
from mlopt.runtime.compiled import exact_kernel

FAINT = 1e-10  # the coupling given to every stored pair, so that a Hessian that is zero for now still coarsens
STRONG = 0.25  # of the largest coupling in its row


def guide(matrix: Csr, field_of: np.ndarray) -> Csr:
    """An M-matrix like the Hessian within each field, on which the coarsening is safe even if that is indefinite.

    Rows whose field is negative are coupled to nothing.
    """
    sizes, scale = np.abs(Sparse(matrix).diagonal), max(matrix.data.max(initial=0), -matrix.data.min(initial=0)) or 1.0
    faint = FAINT * np.where(sizes > 0, sizes / (sizes.max(initial=0) or 1.0), 1.0)
    return _by_rows(_guide_rows, matrix, matrix.shape[1], field_of.astype(np.int32), faint, float(scale))


def permuted(matrix: Csr, order: np.ndarray) -> Csr:
    """matrix[order][:, order]."""
    numbers = np.empty(order.size, dtype=np.int32)
    numbers[order] = np.arange(order.size)
    return _by_rows(_permuted_rows, matrix, order.size, numbers)


def strong_couplings(matrix: Csr) -> Csr:
    return _by_rows(_strong_rows, matrix, matrix.shape[1])


def direct_interpolation(matrix: Csr, strong: Csr, is_coarse: np.ndarray) -> Csr:
    """Each fine node from the coarse ones that it is strongly coupled to, with weights that keep its row's sums."""
    numbers = np.where(is_coarse, np.cumsum(is_coarse) - 1, -1).astype(np.int32)
    return _by_rows(_interpolating_rows, strong, int(is_coarse.sum()), unsigned(matrix), numbers)


def _by_rows(kernel: Callable[..., None], matrix: Csr, width: int, *arguments: Any) -> Csr:
    """The kernel counts the entries of each new row into starts[row + 1], and when it runs again fills them in."""
    size, starts = matrix.shape[0], np.zeros(matrix.shape[0] + 1, dtype=np.int32)
    out = starts, np.empty(0, dtype=np.int32), np.empty(0)
    in_spans(kernel, size, matrix.nnz, unsigned(matrix), *arguments, out, False)
    np.cumsum(starts, out=starts)
    out = starts, np.empty(starts[-1], dtype=np.int32), np.empty(starts[-1])
    in_spans(kernel, size, matrix.nnz, unsigned(matrix), *arguments, out, True)
    return Csr(out[::-1], (size, width))


@exact_kernel
def _guide_rows(
    matrix: Rows, field_of: np.ndarray, faint: Array, scale: float, out: Rows, fills: bool, start: int, stop: int
) -> None:
    (starts, columns, values), (out_starts, out_columns, out_values) = matrix, out
    for row in range(start, stop):
        first = out_starts[row] if fills else 0
        count, row_sum, weights = 1, 0.0, 0.0  # the diagonal comes first
        for place in range(starts[row], starts[row + 1]):
            column = columns[place]
            if field_of[column] != field_of[row] or field_of[row] < 0:
                continue
            if fills:
                row_sum += values[place] / scale
                if column != row:
                    weight = max(-values[place] / scale, min(faint[row], faint[column]))
                    out_columns[first + count], out_values[first + count] = column, -weight
                    weights += weight
            count += column != row
        if fills:
            out_columns[first], out_values[first] = row, (weights + max(row_sum, 0)) * (1 + 1e-14) + FAINT * faint[row]
        else:
            out_starts[row + 1] = count


@exact_kernel
def _permuted_rows(matrix: Rows, numbers: np.ndarray, out: Rows, fills: bool, start: int, stop: int) -> None:
    (starts, columns, values), (out_starts, out_columns, out_values) = matrix, out
    for row in range(start, stop):
        if not fills:
            out_starts[numbers[row] + 1] = starts[row + 1] - starts[row]
            continue
        filled = out_starts[numbers[row]]
        for place in range(starts[row], starts[row + 1]):
            out_columns[filled], out_values[filled] = numbers[columns[place]], values[place]
            filled += 1


@exact_kernel
def _strong_rows(matrix: Rows, out: Rows, fills: bool, start: int, stop: int) -> None:
    (starts, columns, values), (out_starts, out_columns, out_values) = matrix, out
    for row in range(start, stop):
        first, count, largest = out_starts[row] if fills else 0, 0, 0.0
        for place in range(starts[row], starts[row + 1]):
            largest = max(largest, abs(values[place]) if columns[place] != row else 0.0)
        for place in range(starts[row], starts[row + 1]):
            is_strong = (columns[place] != row) & (abs(values[place]) >= STRONG * largest) & (largest > 0)
            if fills and is_strong:
                out_columns[first + count], out_values[first + count] = columns[place], values[place]
            count += is_strong
        if not fills:
            out_starts[row + 1] = count


@exact_kernel
def _interpolating_rows(
    strong: Rows, matrix: Rows, numbers: np.ndarray, out: Rows, fills: bool, start: int, stop: int
) -> None:
    """Negative and positive couplings are scaled apart; without a strong positive one, those go to the diagonal."""
    (starts, columns, values), (out_starts, out_columns, out_values) = strong, out
    for row in range(start, stop):
        count, strong_below, strong_above = 0, 0.0, 0.0
        for place in range(starts[row], starts[row + 1]):
            if numbers[columns[place]] >= 0:
                count += 1
                strong_below, strong_above = strong_below + min(values[place], 0), strong_above + max(values[place], 0)
        if not fills:
            out_starts[row + 1] = 1 if numbers[row] >= 0 else count
            continue
        filled = out_starts[row]
        if numbers[row] >= 0:
            out_columns[filled], out_values[filled] = numbers[row], 1.0
            continue
        diagonal = below = above = 0.0
        for place in range(matrix[0][row], matrix[0][row + 1]):
            if matrix[1][place] == row:
                diagonal += matrix[2][place]
            else:
                below, above = below + min(matrix[2][place], 0), above + max(matrix[2][place], 0)
        diagonal += above if strong_above == 0 else 0.0
        for place in range(starts[row], starts[row + 1]):
            if numbers[columns[place]] >= 0:
                scale = below / strong_below if values[place] < 0 else above / strong_above
                out_columns[filled], out_values[filled] = numbers[columns[place]], -scale * values[place] / diagonal
                filled += 1
