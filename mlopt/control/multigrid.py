"""A V-cycle for a sparse matrix that need not be symmetric."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from mlopt.box import Array, Mask
from mlopt.compiled import kernel
from mlopt.control.coarsening import Chain, Csr
from mlopt.operators.sparse import unsigned
from mlopt.operators.sparse_product import triple_product

SINGULAR = 1e-14  # the smallest pivot, over the largest and the square root of their number


class Unsolvable(Exception):
    """The message says why a state equation, or one of its linear systems, has no solution that can be found."""


class Factors:
    """A sparse LU factorization of a matrix with its rows scaled alike."""

    def __init__(self, matrix: Csr) -> None:
        sizes = abs(matrix).sum(axis=1)
        self._scales = 1 / np.where(sizes > 0, sizes, 1.0)
        try:
            self._lu = splu((scipy.sparse.diags_array(self._scales) @ matrix).tocsc(), "MMD_AT_PLUS_A", 0.01)
            pivots = np.abs(self._lu.U.diagonal())
        except RuntimeError:
            pivots = np.zeros(1)
        if not pivots.min() > SINGULAR * pivots.size**0.5 * pivots.max():
            raise Unsolvable("its Jacobian is singular; is a boundary value missing, or a start away from zero?")

    def solve(self, load: Array, transposed: bool = False) -> Array:
        return self._scales * self._lu.solve(load, "T") if transposed else self._lu.solve(self._scales * load)


@dataclass(frozen=True)
class Layer:
    """A level that is smoothed. Without a prolongation it is the last."""

    matrix: Csr
    inverse_diagonal: Array
    prolongation: Csr | None
    restriction: Csr | None

    @classmethod
    def of(cls, matrix: Csr, prolongation: Csr | None, restriction: Csr | None) -> Layer:
        diagonal = matrix.diagonal()
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal != 0)
        return cls(matrix, inverse, prolongation, restriction)


@dataclass(frozen=True)
class Cycle:
    """Gauss–Seidel forward, the Galerkin level below, and Gauss–Seidel backward; `bottom` solves below all layers."""

    layers: list[Layer]
    bottom: Factors | None
    is_transposed: bool = False

    def __call__(self, load: Array, depth: int = 0) -> Array:
        if depth == len(self.layers):
            assert self.bottom is not None
            return self.bottom.solve(load, self.is_transposed)
        layer, solution = self.layers[depth], np.zeros_like(load)
        matrix = unsigned(layer.matrix)
        relax(*matrix, layer.inverse_diagonal, load, solution, False)
        if layer.prolongation is not None:
            solution += layer.prolongation @ self(layer.restriction @ (load - layer.matrix @ solution), depth + 1)
        relax(*matrix, layer.inverse_diagonal, load, solution, True)
        return solution

    def with_top(self, matrix: Csr) -> Cycle:
        top, *below = self.layers
        return replace(self, layers=[Layer.of(matrix, top.prolongation, top.restriction), *below])

    def transposed(self) -> Cycle:
        return Cycle([replace(layer, matrix=layer.matrix.T.tocsr()) for layer in self.layers], self.bottom, True)


def galerkin_layers(matrix: Csr, chain: Chain, dropped: Mask | None = None) -> list[Layer]:
    """One more than the chain has links. The dropped rows of its first prolongation count as zero."""
    layers = []
    for prolongation in chain:
        restriction = prolongation.T.tocsr()
        layers.append(Layer.of(matrix, prolongation, restriction))
        dropped = np.zeros(matrix.shape[0], dtype=bool) if dropped is None else dropped
        matrix, dropped = triple_product(restriction, matrix, prolongation, dropped), None
    return [*layers, Layer.of(matrix, None, None)]


@kernel
def relax(
    starts: np.ndarray,
    columns: np.ndarray,
    values: Array,
    inverse_diagonal: Array,
    load: Array,
    solution: Array,
    backward: bool,
) -> None:
    for turn in range(load.size):
        row = np.uint64(load.size - 1 - turn if backward else turn)
        residual = load[row]
        for place in range(starts[row], starts[row + np.uint64(1)]):
            residual -= values[place] * solution[columns[place]]
        solution[row] += residual * inverse_diagonal[row]
