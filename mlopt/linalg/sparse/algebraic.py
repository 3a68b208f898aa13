"""Levels where no geometry gives any: classical algebraic coarsening of the Hessian."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from mlopt.core import tuning
from mlopt.core.bounds import Array, Indices
from mlopt.linalg.sparse.chains import Chain, Csr
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.sparse.pieces import SAMPLE
from mlopt.linalg.sparse.product import triple_product
from mlopt.linalg.sparse.ruge_stuben import direct_interpolation, guide, permuted, strong_couplings
from mlopt.linalg.sparse.transfer import SparseTransfer

COARSEST = 8  # unknowns
MOST_LEVELS = 40
FAR, SCATTERED = 2**15, 0.6  # rows apart; the share of a matrix's couplings that must be so far for it to be reordered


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
        field_of = np.arange(self._fields).repeat(matrix.shape[0] // self._fields)
        field_of[self._fixed] = -1
        return algebraic_prolongations(matrix, field_of)


def algebraic_prolongations(matrix: Csr, field_of: np.ndarray, careful: bool = False) -> Chain:
    """From the finest down. `field_of` numbers each row's field; fields are coarsened apart, and -1 not at all.

    Ruge–Stüben coarsening draws no random numbers, so results repeat and the user's random state is untouched. If
    `careful`, it has its second pass and classical interpolation, which jumps in the coefficients need.
    """
    coarsest, level = COARSEST * (int(field_of.max()) + 1), guide(Csr(matrix), field_of)
    size = int(np.count_nonzero(field_of >= 0))
    if not _is_scattered(level):
        return _coarsened(level, size, coarsest, careful)
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(level, symmetric_mode=True)  # the coarse nodes inherit it
    chain = _coarsened(permuted(level, order), size, coarsest, careful)
    return [chain[0][np.argsort(order)], *chain[1:]] if chain else chain


def _is_scattered(matrix: Csr) -> bool:
    """Whether most neighbours lie far apart in memory, as a mesh generator may leave them."""
    places = np.arange(0, matrix.nnz, 1 + matrix.nnz // SAMPLE)
    distances = np.abs(np.searchsorted(matrix.indptr, places, side="right") - 1 - matrix.indices[places])
    return bool(np.count_nonzero(distances > FAR) > SCATTERED * np.count_nonzero(distances))


def _coarsened(level: Csr, size: int, coarsest: int, careful: bool) -> Chain:
    """`size` counts the rows that are coupled to others."""
    from pyamg import ruge_stuben_solver  # slow to import, and boxes do not need it
    from pyamg.classical.split import RS

    if careful:
        level.sort_indices()
        how = {"CF": ("RS", {"second_pass": True}), "interpolation": "classical"}
        solver = ruge_stuben_solver(scipy.sparse.csr_matrix(level), max_coarse=coarsest, max_levels=MOST_LEVELS, **how)
        return [Csr(own.P) for own in solver.levels[:-1]]
    chain: Chain = []
    while size > coarsest and len(chain) < MOST_LEVELS - 1:
        if chain:
            level = triple_product(chain[-1].T.tocsr(), level, chain[-1], np.zeros(level.shape[0], dtype=bool))
        strong = strong_couplings(level)
        is_coarse = RS(scipy.sparse.csr_matrix(strong)) == 1
        if not 0 < np.count_nonzero(is_coarse) < size:
            break
        chain.append(direct_interpolation(level, strong, is_coarse))
        size = chain[-1].shape[1]
    return chain
