"""Levels where no geometry gives any: classical algebraic coarsening of the Hessian, by PyAMG."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from mlopt.core import tuning
from mlopt.core.bounds import Array, Indices
from mlopt.linalg.sparse.chains import Chain, Csr
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.sparse.transfer import SparseTransfer

COARSEST = 8  # unknowns
FAINT = 1e-10  # the coupling given to every stored pair, so that a Hessian that is zero for now still coarsens


class AlgebraicLevels:
    """Keeps the transfers found for one Hessian for as long as later ones resemble it."""

    def __init__(self, fixed: Indices, fields: int = 1, find: Callable[[Csr], Chain] | None = None) -> None:
        """`find` gives the prolongations for a matrix, in place of Ruge and Stüben's."""
        self._fixed, self._fields, self._find = fixed, fields, find
        self._diagonal: Array | None = None
        self.transfer: SparseTransfer | None = None

    @property
    def is_found(self) -> bool:
        return self._diagonal is not None

    def fit(self, hessian: Sparse) -> SparseTransfer | None:
        diagonal = np.abs(np.delete(hessian.diagonal, self._fixed))
        if not diagonal.size:
            return None
        diagonal /= diagonal.mean() or 1.0
        old = self._diagonal
        if (
            old is None
            or np.mean((diagonal > tuning.ALGEBRAIC_DRIFT * old) | (old > tuning.ALGEBRAIC_DRIFT * diagonal))
            > tuning.DRIFTED_SHARE
        ):
            chain = (self._find or self._prolongations)(hessian.matrix)
            self._diagonal, self.transfer = diagonal, SparseTransfer.along(chain)
        return self.transfer

    def _prolongations(self, matrix: scipy.sparse.csr_array) -> list[scipy.sparse.csr_array]:
        size, fixed = matrix.shape[0], self._fixed
        free = np.delete(np.arange(size, dtype=np.int32), fixed)
        found = algebraic_prolongations(matrix[free][:, free] if fixed.size else matrix, free // (size // self._fields))
        if found and fixed.size:
            found[0] = scipy.sparse.eye_array(size, format="csc")[:, free].tocsr() @ found[0]
        for prolongation in found:
            prolongation.eliminate_zeros()
        return found


def algebraic_prolongations(matrix: Csr, field_of: np.ndarray, careful: bool = False) -> Chain:
    """From the finest down. `field_of` numbers each row's field; fields are coarsened apart.

    Ruge–Stüben coarsening draws no random numbers, so results repeat and the user's random state is untouched. If
    `careful`, it has its second pass and classical interpolation, which jumps in the coefficients need.
    """
    from pyamg import ruge_stuben_solver  # slow to import, and boxes do not need it

    coarsest = COARSEST * (int(field_of.max()) + 1)
    how = (
        {"CF": ("RS", {"second_pass": True}), "interpolation": "classical"} if careful else {"interpolation": "direct"}
    )
    solver = ruge_stuben_solver(_guide(matrix, field_of), max_coarse=coarsest, max_levels=40, **how)
    return [scipy.sparse.csr_array(level.P) for level in solver.levels[:-1]]


def _guide(matrix: scipy.sparse.csr_array, field_of: np.ndarray) -> scipy.sparse.csr_matrix:
    """An M-matrix like the Hessian within each field, on which the coarsening is safe even if that is indefinite."""
    entries = matrix.tocoo()
    rows, columns = entries.row.astype(np.int32), entries.col.astype(np.int32)
    own = field_of[rows] == field_of[columns]
    values, sizes = entries.data / (np.abs(entries.data).max(initial=0) or 1.0), np.abs(matrix.diagonal())
    faint = FAINT * np.where(sizes > 0, sizes / (sizes.max(initial=0) or 1.0), 1.0)
    excess = np.maximum(np.bincount(rows[own], values[own], matrix.shape[0]), 0)
    pairs = own & (rows != columns)
    rows, columns = rows[pairs], columns[pairs]
    weights = np.maximum(-values[pairs], np.minimum(faint[rows], faint[columns]))
    diagonal = (np.bincount(rows, weights, matrix.shape[0]) + excess) * (1 + 1e-14) + FAINT * faint
    return scipy.sparse.csr_matrix((-weights, (rows, columns)), matrix.shape) + scipy.sparse.diags(
        diagonal, format="csr"
    )
