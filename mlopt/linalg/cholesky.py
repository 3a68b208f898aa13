"""Factorizing a sparse symmetric matrix with a low-rank update, on the face of an active set.

A narrow band goes to LAPACK, and all else to SuperLU. An indefinite matrix gets the least of a few shifts that will do.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import log2, sqrt

import numpy as np
import scipy.sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from mlopt.core.bounds import Array, Mask
from mlopt.linalg.sparse.chains import Csr
from mlopt.runtime.memory_limits import available_bytes

LEAST_SHIFT, SHIFT_RATIO = 1e-14, 10.0  # of the diagonal; how closely the shift is found
MOST_FILL = 8e8  # entries of both factors; SuperLU counts in 32 bits
ENTRY_COST = 400  # nanoseconds that SuperLU takes for each entry, whatever the fill

Solve = Callable[[Array], Array]


class SymmetricSolver:
    """Ordering it tells what a factorization will cost. Rows without a diagonal entry take no part."""

    def __init__(self, matrix: Csr, vectors: Array, weights: Array, dimension: int | None, fields: int = 0) -> None:
        """Given the count of `fields`, the nodes keep their order if its band is narrower, as on a box in space."""
        self._matrix, self._size = matrix, matrix.shape[0]
        order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        if fields:
            order = min(order, np.arange(self._size).reshape(fields, -1).T.ravel(), key=partial(bandwidth, matrix))
        self._order = order[(matrix.diagonal() != 0)[order]]
        scaled = (np.sqrt(np.abs(weights))[:, None] * vectors)[:, self._order]
        self._vectors, self._subtracted = scaled[weights >= 0], scaled[weights < 0]
        self._place = np.full(self._size, -1, dtype=np.int32)
        self._place[self._order] = np.arange(size := self._order.size)
        rows, columns, values = self._entries()
        self._band = band = int((rows - columns).max(initial=1))
        # Nanoseconds, by the operation counts of band elimination and of nested dissection. Only ratios matter.
        if (dimension or (2 if band**2 < 4 * size else 3)) < 3:
            sparse, fill = values.size * (ENTRY_COST + 1.2 * band), 2 * values.size * log2(2 * band)
        else:
            sparse, fill = ENTRY_COST * values.size + 6 * size * band**1.5, 25 * size * sqrt(band)
        banded, room = _banded_cost(size, band), available_bytes()[0] / 2
        banded = banded if 8 * size * band < room else np.inf
        sparse = sparse if fill < min(room / 16, MOST_FILL) else np.inf
        self.cost, self._is_banded = min(banded, sparse), banded < sparse
        self.sweeps = (2 * size * band if self._is_banded else fill) / max(values.size, 1)  # what a solve is worth
        self.shift = 0.0  # of the last factorization, as a share of the diagonal
        self._last: tuple[Mask, Solve] | None = None

    def is_definite(self, active: Mask | None) -> bool:
        active = np.zeros(self._size, dtype=bool) if active is None else active
        if (left_out := ~active & (self._place < 0)).any() and (abs(self._matrix) @ ~active)[left_out].any():
            return False  # a row with couplings but no diagonal entry
        self.on(active)
        return not self.shift

    def on(self, active: Mask) -> Solve:
        """The inverse of H + shift |diag H| without the active entries."""
        if self._last is None or not np.array_equal(self._last[0], active):
            self._last = None  # frees the factors
            self._last = active.copy(), self._inverse(~active[self._order])
        return self._last[1]

    def _entries(self, free: Mask | None = None) -> tuple[np.ndarray, np.ndarray, Array]:
        """In the new order. The rows that are not free are those of the identity."""
        matrix = self._matrix
        rows, columns = np.repeat(self._place, np.diff(matrix.indptr)), self._place[matrix.indices]
        kept = (rows >= 0) & (columns >= 0) & (matrix.data != 0)
        rows, columns, values = rows[kept], columns[kept], matrix.data[kept]
        if free is not None and not free.all():
            values = np.where(free[rows] & free[columns], values, rows == columns)
        return rows, columns, values

    def _inverse(self, free: Mask) -> Solve:
        rows, columns, values = self._entries(free)
        lifts = np.where(rows == columns, np.abs(values), 0.0)

        def shifted(shift: float) -> Solve | None:
            factorize = self._by_lapack if self._is_banded else self._by_superlu
            solve = factorize(rows, columns, values + shift * lifts, free * self._vectors)
            return _downdated(solve, free * self._subtracted) if solve and self._subtracted.size else solve

        self.shift, low, high = 0.0, 0.0, 1.0
        if not free.any():
            return np.zeros_like
        if (solve := shifted(0.0)) is None and (solve := shifted(low := LEAST_SHIFT)) is None:
            while high > SHIFT_RATIO * low:
                middle = sqrt(low * high)
                low, high, solve = (low, middle, found) if (found := shifted(middle)) else (middle, high, solve)
            while solve is None and high < 1e30:
                solve = shifted(high := SHIFT_RATIO * high)
            self.shift = high

        def in_given_order(load: Array) -> Array:
            solution = np.zeros(self._size)
            solution[self._order] = solve(free * load[self._order]) if solve else 0.0
            return solution

        return in_given_order

    def _by_lapack(self, rows: np.ndarray, columns: np.ndarray, values: Array, vectors: Array) -> Solve | None:
        lower, storage = rows >= columns, np.zeros((self._band + 1, self._order.size), order="F")
        storage[(rows - columns)[lower], columns[lower]] = values[lower]
        factor, failed = dpbtrf(storage, lower=1, overwrite_ab=1)
        if failed:  # the update may yet make it definite
            return self._by_superlu(rows, columns, values, vectors) if len(vectors) else None
        return _updated(lambda load: dpbtrs(factor, load, lower=1)[0], vectors, 0)

    def _by_superlu(self, rows: np.ndarray, columns: np.ndarray, values: Array, vectors: Array) -> Solve | None:
        """Without pivoting, the pivots' signs are the inertia."""
        matrix = scipy.sparse.csc_array((values, (rows, columns)), (self._order.size,) * 2)
        try:
            factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        negative = int(np.count_nonzero(~(factors.U.diagonal() > 0)))
        if negative > len(vectors) or not np.array_equal(factors.perm_r, factors.perm_c):
            return None
        return _updated(factors.solve, vectors, negative)


def least_cost(size: int, entries: int, band: int) -> float:
    """A bound on `SymmetricSolver.cost` from below, which spares the ordering."""
    return min(ENTRY_COST * entries, _banded_cost(size, band))


def _banded_cost(size: int, band: int) -> float:
    return size * band * (5 + 0.04 * band)


def bandwidth(matrix: Csr, order: np.ndarray) -> int:
    place = np.argsort(order)
    return int(np.abs(np.repeat(place, np.diff(matrix.indptr)) - place[matrix.indices]).max(initial=0))


def _updated(solve: Solve, vectors: Array, negative: int) -> Solve | None:
    """Woodbury's formula, for a matrix with so many negative eigenvalues. None unless the update removes them all."""
    if not len(vectors):
        return solve
    responses = solve(vectors.T)
    capacitance = np.eye(len(vectors)) + vectors @ responses
    if not np.isfinite(capacitance).all() or np.count_nonzero(np.linalg.eigvalsh(capacitance) <= 0) != negative:
        return None
    return lambda load: solve(load) - responses @ np.linalg.solve(capacitance, load @ responses)


def _downdated(solve: Solve, vectors: Array) -> Solve | None:
    """With their outer products subtracted, by Woodbury's formula. None if the matrix is then not definite."""
    responses = np.array([solve(vector.copy()) for vector in vectors])
    capacitance = np.eye(len(vectors)) - responses @ vectors.T
    if not np.linalg.eigvalsh(capacitance)[0] > 0:
        return None
    return lambda load: np.linalg.solve(capacitance, responses @ load) @ responses + solve(load)
