"""Sparse Hessians from a few products: columns that share no row are found together."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Bounds
from mlopt.runtime.compiled import kernel

RELATIVE_STEP = float(np.sqrt(np.finfo(float).eps))


class Colouring:
    def __init__(self, sparsity: scipy.sparse.csr_array) -> None:
        """Every stored entry of `sparsity` counts, as do its mirror image and the diagonal."""
        stored = scipy.sparse.csr_array((np.ones(sparsity.nnz), sparsity.indices, sparsity.indptr), sparsity.shape)
        self._pattern = pattern = stored + stored.T + scipy.sparse.eye_array(sparsity.shape[0], format="csr")
        self.colours = np.full(pattern.shape[0], -1)
        _colour(pattern.indptr, pattern.indices, self.colours)
        self._rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        of_entry = self.colours[pattern.indices]
        self._entries = np.split(np.argsort(of_entry, kind="stable"), np.cumsum(np.bincount(of_entry))[:-1])

    def recover(self, product: Callable[[Array], Array], steps: Array) -> scipy.sparse.csr_array:
        """The symmetric matrix whose `product` with each colour's part of `steps` is given."""
        pattern, values = self._pattern, np.empty(self._pattern.nnz)
        for colour, entries in enumerate(self._entries):
            values[entries] = product(np.where(self.colours == colour, steps, 0.0))[self._rows[entries]]
        values = np.divide(values, steps[pattern.indices], out=np.zeros_like(values), where=steps[pattern.indices] != 0)
        matrix = scipy.sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)
        return (matrix + matrix.T) / 2


def difference_steps(point: Array, bounds: Bounds, size: float) -> Array:
    """Steps for variables of this size that stay inside the bounds, and that adding to `point` does not round."""
    length, up, down = RELATIVE_STEP * size, bounds.upper - point, point - bounds.lower
    steps = np.where((up >= length) | (up >= down), length, -length)
    return bounds.project(point + steps) - point


@kernel
def _colour(starts: np.ndarray, columns: np.ndarray, colours: np.ndarray) -> None:
    """Greedily give each column the first colour that no column within two couplings has."""
    barred_for = np.full(colours.size + 1, -1)
    for column in range(colours.size):
        for row in columns[starts[column] : starts[column + 1]]:
            for other in columns[starts[row] : starts[row + 1]]:
                if colours[other] >= 0:
                    barred_for[colours[other]] = column
        colour = 0
        while barred_for[colour] == column:
            colour += 1
        colours[column] = colour
