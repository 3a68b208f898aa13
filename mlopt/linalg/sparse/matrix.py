"""A symmetric sparse matrix as an operator, with both of its halves stored."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Bound, Bounds, Indices, Mask, at
from mlopt.linalg.coordinate import coordinate_minimum
from mlopt.linalg.low_rank import DOMINANCE, Assembled
from mlopt.runtime.compiled import kernel


class Sparse(Assembled):
    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        self.matrix = matrix

    def like(self, matrix: scipy.sparse.csr_array) -> Sparse:
        """Of the same kind, as far as entries alone allow."""
        return Sparse(matrix)

    @cached_property
    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def add_product(self, vector: Array, out: Array) -> None:
        out += self.matrix @ vector

    def clear(self, nodes: Indices) -> None:
        active = np.zeros(self.matrix.shape[0], dtype=bool)
        active[nodes] = True
        _drop(*unsigned(self.matrix), active)
        self.__dict__.pop("diagonal", None)

    def column(self, index: int) -> tuple[Indices, Array]:
        row = slice(*self.matrix.indptr[index : index + 2])
        return self.matrix.indices[row], self.matrix.data[row]

    def dense(self) -> Array:
        return self.matrix.toarray()

    def sparse(self) -> tuple[scipy.sparse.csr_array, Array, Array]:
        return self.matrix, np.zeros((0, self.matrix.shape[0])), np.zeros(0)

    def is_dominant(self, scales: Array) -> bool:
        return bool(np.all(abs(self.matrix) @ scales <= (2 + DOMINANCE) * self.diagonal * scales))

    def identity(self) -> Sparse:
        return Sparse(scipy.sparse.eye_array(self.matrix.shape[0], format="csr"))

    def combined(self, factor: float, other: Sparse, other_factor: float) -> Sparse:
        return self.like(factor * self.matrix + other_factor * other.matrix)

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        return _sweep(*unsigned(self.matrix), self.diagonal, step, gradient, bounds.lower, bounds.upper, backward)


def unsigned(matrix: scipy.sparse.csr_array) -> tuple[np.ndarray, np.ndarray, Array]:
    """A matrix's three arrays for a kernel. Unsigned indices need no check for wrapping around."""
    starts, columns = (indices.view(f"u{indices.itemsize}") for indices in (matrix.indptr, matrix.indices))
    return starts, columns, matrix.data


@kernel
def _drop(starts: np.ndarray, columns: np.ndarray, values: Array, active: Mask) -> None:
    for row in range(active.size):
        for place in range(starts[row], starts[row + 1]):
            if active[row] | active[columns[place]]:
                values[place] = 0.0


@kernel
def _sweep(
    starts: np.ndarray,
    columns: np.ndarray,
    values: Array,
    diagonal: Array,
    step: Array,
    gradient: Array,
    lower: Bound,
    upper: Bound,
    backward: bool,
) -> float:
    decrease = 0.0
    for turn in range(step.size):
        row = step.size - 1 - turn if backward else turn
        slope, old = gradient[row], step[row]
        step[row] = coordinate_minimum(old, slope, diagonal[row], at(lower, row), at(upper, row))
        move = step[row] - old
        if move != 0:
            decrease -= move * (slope + 0.5 * diagonal[row] * move)
            for place in range(starts[row], starts[row + 1]):
                gradient[columns[place]] += move * values[place]
    return decrease
