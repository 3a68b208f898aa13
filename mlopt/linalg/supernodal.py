"""Solves with a sparse triangular factor, supernode by supernode. They take a third of SuperLU's time.

A supernode is a run of columns that share their rows below it. Its entries of the vector are gathered once, and the
rest is dense arithmetic.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array
from mlopt.linalg.sparse.matrix import Rows, unsigned
from mlopt.runtime.compiled import bare_kernel

ONE = np.uint64(1)


class LowerFactor:
    """L, from Lᵀ by rows. Both solves work in place."""

    def __init__(self, transposed: scipy.sparse.csr_array) -> None:
        transposed.sort_indices()
        self._columns, self.diagonal = unsigned(transposed), transposed.diagonal()
        _continues(self._columns, follows := np.zeros(transposed.shape[0] + 1, dtype=bool))
        self._firsts, self._inverses = np.flatnonzero(~follows).astype(np.uint64), 1 / self.diagonal
        self._longest = int(np.diff(transposed.indptr).max())

    def solve(self, vector: Array) -> None:
        _forward(self._columns, self._firsts, self._inverses, vector, np.empty(self._longest))

    def solve_transposed(self, vector: Array) -> None:
        _backward(self._columns, self._firsts, self._inverses, vector, np.empty(self._longest))


@bare_kernel
def _continues(columns: Rows, follows: np.ndarray) -> None:
    starts, rows, _ = columns
    for column in range(1, follows.size - 1):
        before, first, last = np.int64(starts[column - 1]), np.int64(starts[column]), np.int64(starts[column + 1])
        same = first - before == last - first + 1
        for k in range((last - first) * same):
            same &= rows[first + k] == rows[before + 1 + k]
        follows[column] = same


@bare_kernel
def _forward(columns: Rows, firsts: np.ndarray, inverses: Array, x: Array, room: Array) -> None:
    starts, rows, values = columns
    for node in range(np.uint64(firsts.size - 1)):
        first, width = firsts[node], firsts[node + ONE] - firsts[node]
        begin, length = np.uint64(starts[first]), np.uint64(starts[first + ONE] - starts[first])
        if width == ONE:
            x[first] = value = x[first] * inverses[first]
            for k in range(begin + ONE, begin + length):
                x[rows[k]] -= values[k] * value
            continue
        for k in range(length):
            room[k] = x[rows[begin + k]]
        for j in range(width):
            room[j] = value = room[j] * inverses[first + j]
            offset = starts[first + j] - j
            for k in range(j + ONE, length):
                room[k] -= values[offset + k] * value
        for k in range(length):
            x[rows[begin + k]] = room[k]


@bare_kernel
def _backward(columns: Rows, firsts: np.ndarray, inverses: Array, x: Array, room: Array) -> None:
    starts, rows, values = columns
    for turn in range(firsts.size - 1):
        node = np.uint64(firsts.size - 2 - turn)
        first, width = firsts[node], firsts[node + ONE] - firsts[node]
        begin, length = np.uint64(starts[first]), np.uint64(starts[first + ONE] - starts[first])
        if width == ONE:
            total = 0.0
            for k in range(begin + ONE, begin + length):
                total += values[k] * x[rows[k]]
            x[first] = (x[first] - total) * inverses[first]
            continue
        for k in range(length):
            room[k] = x[rows[begin + k]]
        for back in range(width):
            j, total = width - ONE - back, 0.0
            offset = starts[first + j] - j
            for k in range(j + ONE, length):
                total += values[offset + k] * room[k]
            x[first + j] = room[j] = (room[j] - total) * inverses[first + j]
