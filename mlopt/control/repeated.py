"""A Jacobian that repeats one block along its diagonal, as experiments with the same operator make it."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlopt.control.jacobian import Count, Jacobian
from mlopt.control.state_levels import StateLevels
from mlopt.core.bounds import Array
from mlopt.linalg.sparse.chains import Csr

SAME = 1e-13  # of two entries


class RepeatedJacobian:
    """All copies share one hierarchy or factorization."""

    is_direct = False

    def __init__(self, matrix: Csr, levels: StateLevels, counted: Count, copies: int, earlier: Jacobian | None) -> None:
        self.matrix, self.pressures, self.copies, self._counted = matrix, levels.pressures(matrix), copies, counted
        size = matrix.shape[0] // copies
        self.block = Jacobian(matrix[:size, :size], levels.of_first(copies), lambda _: None, earlier)

    @property
    def bytes(self) -> int:
        return self.matrix.data.nbytes + self.block.bytes

    @property
    def is_factorized(self) -> bool:
        return self.block.is_factorized

    def estimate(self, load: Array) -> Array:
        return np.concatenate([self.block.estimate(own) for own in np.split(load, self.copies)])

    def solve(self, load: Array, accuracy: float, error: float = 0.0, transposed: bool = False) -> Array:
        error /= self.copies**0.5
        solutions = [self.block.solve(own, accuracy, error, transposed) for own in np.split(load, self.copies)]
        self._counted(self.block.method)
        return np.concatenate(solutions)


def jacobian_of(
    matrix: Csr, levels: StateLevels, counted: Count, earlier: Jacobian | RepeatedJacobian | None
) -> Jacobian | RepeatedJacobian:
    copies = next((own for own in levels.possible_copies if _repeats(matrix, own)), 1)
    block: Any = getattr(earlier, "block", earlier) if getattr(earlier, "copies", 1) == copies else None
    if copies == 1:
        return Jacobian(matrix, levels, counted, block)
    return RepeatedJacobian(matrix, levels, counted, copies, block)


def _repeats(matrix: Csr, copies: int) -> bool:
    if matrix.nnz % copies:
        return False
    matrix.sort_indices()
    lengths, columns, values = (
        own.reshape(copies, -1) for own in (np.diff(matrix.indptr), matrix.indices, matrix.data)
    )
    offsets = lengths.shape[1] * np.arange(copies)[:, None]
    is_alike = (lengths == lengths[0]).all() and (columns - offsets == columns[0]).all()
    return bool(is_alike and np.allclose(values, values[0], rtol=SAME, atol=0))
