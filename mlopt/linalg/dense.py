"""Negative curvature of small matrices."""

import numpy as np
import scipy.linalg
import scipy.sparse

from mlopt.core.bounds import Array, Mask

DENSE_UNKNOWNS = 400  # up to which a matrix may be treated as dense
SIGNIFICANT = 1e-9  # negative curvature, as a share of the largest diagonal entry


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
