"""The block of a stencil that couples two fields, as a sparse matrix without its zeros."""

from __future__ import annotations

from math import prod

import numpy as np

from mlopt.core.bounds import Array, Indices
from mlopt.linalg.sparse.algebra import counted_and_filled
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Rows
from mlopt.linalg.structured.pattern import Pattern, flat_shift
from mlopt.runtime.compiled import exact_kernel
from mlopt.runtime.threads import in_pieces


def block_of(pattern: Pattern, bands: Array, row: int, column: int) -> Csr:
    """Fields are the places along the pattern's first axis."""
    size, values, diagonals = prod(pattern.shape[1:]), bands.ravel(), []
    for number, offset in enumerate(pattern.offsets):
        first, shift = number * bands.shape[1] + min(row, column) * size, flat_shift(offset[1:], pattern.shape[1:])
        if offset[0] == abs(row - column) and any(in_pieces(np.any, [values[first : first + size]])):
            diagonals += [(shift, first)] * (row <= column)
            diagonals += [(-shift, first - shift)] * (row > column or (row == column and shift != 0))
    given = values, np.array(sorted(diagonals), dtype=np.int64).reshape(-1, 2), size
    return counted_and_filled((size, size), len(diagonals) * size, _count, _fill, *given)


@exact_kernel
def _count(values: Array, diagonals: Indices, size: int, lengths: np.ndarray, start: int, stop: int) -> None:
    """On a diagonal (shift, first), row i has values[first + i] in the column i + shift."""
    for line in range(len(diagonals)):
        shift, first = diagonals[line, 0], diagonals[line, 1]
        for row in range(max(start, -shift), min(stop, size - shift)):
            lengths[np.uint64(row)] += values[np.uint64(first + row)] != 0


@exact_kernel
def _fill(values: Array, diagonals: Indices, size: int, out: Rows, start: int, stop: int) -> None:
    starts, columns, entries = out
    place = np.uint64(starts[start])
    for row in range(start, stop):
        for line in range(len(diagonals)):
            column = row + diagonals[line, 0]
            value = values[np.uint64(diagonals[line, 1] + row)] if 0 <= column < size else 0.0
            if value != 0:
                columns[place], entries[place] = column, value
                place += np.uint64(1)
