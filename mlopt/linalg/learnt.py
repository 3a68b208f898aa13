"""A low-rank approximation of a symmetric operator from the products that were made with it, as a preconditioner."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from mlopt.core.bounds import Array
from mlopt.core.reductions import inner
from mlopt.linalg.restricted_cg import Product

NEGLIGIBLE, ROUNDED = 1e-2, 1e-8  # curvature that is still unexplained: beside the diagonal's, and beside all


class LearntOperator:
    """K, beside a positive diagonal. Symmetric rank-one updates build FᵀF; for a semidefinite K that is Nyström's."""

    def __init__(self, product: Product, diagonal: Array, most: int) -> None:
        self._product, self._diagonal = product, diagonal
        self._rows, self.rank = np.empty((most, diagonal.size)), 0

    def __call__(self, vector: Array) -> Array:
        product, known = self._product(vector), self._rows[: self.rank]
        if self.rank < len(self._rows):
            rest = product - inner(known, vector) @ known
            curvature, sizes = inner(vector, rest), (inner(vector, self._diagonal * vector), inner(vector, product))
            if curvature > max(NEGLIGIBLE * sizes[0], ROUNDED * abs(sizes[1])):
                self._rows[self.rank], self.rank = rest / np.sqrt(curvature), self.rank + 1
        return product

    def added_to(self, inverse: Product) -> tuple[Product, Product]:
        """From R⁻¹, by Woodbury's formula: (R + FᵀF)⁻¹, and K − FᵀF."""
        known = self._rows[: self.rank]
        responses = np.reshape([inverse(row) for row in known], known.shape)
        try:
            factors = cho_factor(np.eye(self.rank) + known @ responses.T)
        except (ValueError, np.linalg.LinAlgError):
            self.rank = 0
        if not self.rank:
            return inverse, self
        return (
            lambda load: inverse(load) - cho_solve(factors, inner(responses, load), check_finite=False) @ responses,
            lambda vector: self(vector) - inner(known, vector) @ known,
        )
