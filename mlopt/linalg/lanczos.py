"""The part of a symmetric operator K that matters beside a positive definite R, by Lanczos's method."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from mlopt.core.bounds import Array
from mlopt.core.reductions import inner
from mlopt.linalg.restricted_cg import Product

QUIET_STEPS = 4  # that find nothing; the second starts anew, since one Krylov space misses multiple eigenvalues


class Factored(NamedTuple):
    """Fᵀ diag(signs) F."""

    rows: Array
    signs: Array

    def times(self, vector: Array) -> Array:
        return (self.signs * inner(self.rows, vector)) @ self.rows

    def added_to(self, inverse: Product, is_diagonal: bool) -> Product:
        """From R⁻¹, the inverse of the sum, by Woodbury's formula. A step of negative curvature is turned downhill."""
        if not len(rows := self.rows):
            return inverse
        if is_diagonal:
            free = np.flatnonzero(weights := inverse(np.ones(rows.shape[1])))
            gram = (scaled := rows.take(free, axis=1) * np.sqrt(weights[free])) @ scaled.T
        else:
            gram = rows @ np.transpose([inverse(row) for row in rows])
        factors = lu_factor(np.diag(self.signs) + gram, check_finite=False)

        def solve(load: Array) -> Array:
            step = inverse(load - lu_solve(factors, inner(rows, inverse(load)), check_finite=False) @ rows)
            if not np.isfinite(slope := inner(step, load)):
                return inverse(load)
            return step if slope > 0 else -step

        return solve


def dominant_part(
    product: Product, inverse: Product, diagonal: Array, least: float, most: int, is_late: Callable[[], bool]
) -> Factored | None:
    """What it leaves of K is about `least` times R, or less. None if that takes too many steps.

    `inverse` is R's, and `diagonal` its diagonal.
    """
    most, rng, quiet = min(most, diagonal.size), np.random.default_rng(0), 0
    (basis, duals), projected = np.empty((2, most, diagonal.size)), np.zeros((most, most))

    def orthogonal(dual: Array, count: int) -> tuple[Array, Array, float]:
        for _ in range(2):
            dual = dual - inner(basis[:count], dual) @ duals[:count]
        vector = inverse(dual)
        return vector, dual, float(np.sqrt(max(inner(vector, dual), 0.0)))

    length = 0.0
    for count in range(most):
        if is_late():
            return None
        if quiet == 1 or not length:
            vector, dual, length = orthogonal(np.sqrt(diagonal) * rng.standard_normal(diagonal.size), count)
        basis[count], duals[count] = vector / length, dual / length
        image = product(basis[count])
        projected[count, : count + 1] = inner(basis[: count + 1], image)
        vector, dual, length = orthogonal(image, count + 1)
        if not np.isfinite(length):
            return None
        quiet = (quiet + 1) * bool(abs(projected[count, count]) + length < least)
        if quiet == QUIET_STEPS or count + 1 == diagonal.size:
            values, vectors = np.linalg.eigh(projected[: count + 1, : count + 1])
            kept = np.abs(values) > least / 10
            return Factored(
                (vectors[:, kept] * np.sqrt(np.abs(values[kept]))).T @ duals[: count + 1], np.sign(values[kept])
            )
    return None
