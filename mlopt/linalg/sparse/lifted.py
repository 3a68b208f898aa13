"""A sparse matrix between two others, as an operator. Forming the product pays only if it is used many times."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlopt.core.bounds import Array
from mlopt.linalg.sparse.algebra import multiplied, transposed
from mlopt.linalg.sparse.chains import Csr, compact
from mlopt.linalg.sparse.matrix import times, unsigned
from mlopt.linalg.sparse.triangles import add_transposed


class Lifted(NamedTuple):
    """weight × leftᵀ matrix right. A missing `left` or `right` is the identity."""

    matrix: Csr
    left: Csr | None = None
    right: Csr | None = None
    weight: float = 1.0

    def times(self, vector: Array) -> Array:
        product = transposed_product(
            self.left, times(self.matrix, vector if self.right is None else times(self.right, vector))
        )
        return product if self.weight == 1 else np.multiply(product, self.weight, out=product)

    def transposed_times(self, vector: Array) -> Array:
        inner = transposed_product(self.matrix, vector if self.left is None else times(self.left, vector))
        return transposed_product(self.right, inner if self.weight == 1 else self.weight * inner)

    def between(self, left: Csr, right: Csr) -> Csr:
        """leftᵀ self right."""
        left, right = (outer if own is None else own @ outer for own, outer in ((self.left, left), (self.right, right)))
        return Csr(self.weight * (left.T.tocsr() @ self.matrix @ right))

    def formed(self) -> Lifted:
        if self.left is None or self.right is None:
            return self
        product = multiplied(multiplied(transposed(self.left), self.matrix), self.right)
        return Lifted(compact(product if self.weight == 1 else self.weight * product))


def transposed_product(matrix: Csr | None, vector: Array) -> Array:
    """SciPy would first make an object for the transpose, which costs more than a small product."""
    if matrix is None:
        return vector
    add_transposed(unsigned(matrix), vector, out := np.zeros(matrix.shape[1]))
    return out
