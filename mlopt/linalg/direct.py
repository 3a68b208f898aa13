"""Direct methods: sparse factorizations, and eigenvectors of small matrices."""

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from mlopt.core.bounds import Array, Mask
from mlopt.linalg.sparse.chains import Csr

DENSE_UNKNOWNS = 400  # up to which a matrix may be treated as dense
SIGNIFICANT = 1e-9  # negative curvature, as a share of the largest diagonal entry
SINGULAR = 1e-14  # the smallest pivot, over the largest and the square root of their number


class Unsolvable(Exception):
    """The message says why a state equation, or one of its linear systems, has no solution that can be found."""


class Factors:
    """A sparse LU factorization of a matrix with its rows scaled alike."""

    def __init__(self, matrix: Csr) -> None:
        sizes = abs(matrix).sum(axis=1)
        self._scales = 1 / np.where(sizes > 0, sizes, 1.0)
        self._order = reverse_cuthill_mckee(matrix)  # without it, the minimum degree order is poor on refined meshes
        try:
            scaled = (scipy.sparse.diags_array(self._scales) @ matrix)[self._order][:, self._order]
            self._lu = splu(scaled.tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
            pivots = np.abs(self._lu.U.diagonal())
        except RuntimeError:
            pivots = np.zeros(1)
        if not pivots.min() > SINGULAR * pivots.size**0.5 * pivots.max():
            raise Unsolvable("its Jacobian is singular; is a boundary value missing, or a start away from zero?")

    def solve(self, load: Array, transposed: bool = False) -> Array:
        solution, load = np.empty_like(load), load if transposed else self._scales * load
        solution[self._order] = self._lu.solve(load[self._order], "T" if transposed else "N")
        return self._scales * solution if transposed else solution


def negative_eigenvector(matrix: Array, active: Mask | None) -> Array | None:
    """Of a small dense matrix without its active entries, if it has significant negative curvature."""
    direction = np.zeros(len(matrix))
    kept = np.flatnonzero(matrix.any(axis=0) if active is None else matrix.any(axis=0) & ~active)
    matrix = matrix[np.ix_(kept, kept)]
    if not kept.size or not np.isfinite(matrix).all():
        return None
    try:
        scipy.linalg.cholesky(matrix + SIGNIFICANT * np.abs(matrix).max() * np.eye(kept.size), check_finite=False)
        return None
    except np.linalg.LinAlgError:
        vector = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))[1][:, 0]
    direction[kept] = vector * np.sign(vector[np.abs(vector).argmax()])  # the same sign on every machine
    return direction
