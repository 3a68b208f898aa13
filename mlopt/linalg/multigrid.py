"""A V-cycle for a sparse matrix that need not be symmetric."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from mlopt.core.bounds import Array
from mlopt.linalg.sparse import triangles
from mlopt.linalg.sparse.chains import Chain, Csr
from mlopt.linalg.sparse.matrix import unsigned
from mlopt.linalg.sparse.product import triple_product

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
    prolongation: Csr | None

    @cached_property
    def triangles(self) -> triangles.Triangles:
        return triangles.Triangles.of(self.matrix)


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
        layer, solution = self.layers[depth], np.empty_like(load)
        lower, upper, inverse_diagonal = layer.triangles
        triangles.sweep_forward(lower, inverse_diagonal, load, solution)
        if layer.prolongation is not None:
            prolongation, residual = unsigned(layer.prolongation), np.zeros(layer.prolongation.shape[1])
            triangles.restrict_residual(upper, prolongation, solution, residual)
            triangles.add_prolonged(prolongation, self(residual, depth + 1), solution)
        triangles.sweep_backward(lower, upper, inverse_diagonal, load, solution)
        return solution

    def with_top(self, matrix: Csr) -> Cycle:
        return replace(self, layers=[Layer(matrix, self.layers[0].prolongation), *self.layers[1:]])

    def transposed(self) -> Cycle:
        return Cycle([Layer(layer.matrix.T.tocsr(), layer.prolongation) for layer in self.layers], self.bottom, True)


def galerkin_layers(matrix: Csr, chain: Chain) -> list[Layer]:
    """One more than the chain has links."""
    layers = []
    for prolongation in chain:
        layers.append(Layer(matrix, prolongation))
        matrix = triple_product(prolongation.T.tocsr(), matrix, prolongation, np.zeros(matrix.shape[0], dtype=bool))
    return [*layers, Layer(matrix, None)]
