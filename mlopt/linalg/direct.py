"""Sparse LU factorizations."""

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from mlopt.core.bounds import Array, Mask
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.supernodal import LowerFactor
from mlopt.runtime.compiled import exact_kernel

SINGULAR = 1e-14  # the smallest pivot, over the largest and the square root of their number
NEGLIGIBLE = 1e-50  # an entry that only holds a place
SINGULAR_JACOBIAN = "its Jacobian is singular; is a boundary value missing, or a start away from zero?"


class Unsolvable(Exception):
    """The message says why a state equation, or one of its linear systems, has no solution that can be found."""


class Factors:
    """A sparse LU factorization of a matrix with its rows scaled alike."""

    def __init__(self, matrix: Csr) -> None:
        is_constraint, self._units = matrix.diagonal() == 0, np.ones(matrix.shape[0])
        if is_constraint.any():
            self._units = _multiplier_units(matrix, is_constraint)
            matrix = Csr(matrix @ scipy.sparse.diags_array(self._units))
        sizes = abs(matrix).sum(axis=1)
        self._scales = 1 / np.where(sizes > 0, sizes, 1.0)
        scaled = Csr(scipy.sparse.diags_array(self._scales) @ matrix)
        scaled = _padded(scaled, is_constraint) if is_constraint.any() else scaled
        self._order = reverse_cuthill_mckee(scaled)  # without it, the minimum degree order is poor on refined meshes
        try:
            ordered = scaled[self._order][:, self._order].tocsc()
            self._lu = splu(ordered, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
            pivots = np.abs(self._lu.U.diagonal())
        except RuntimeError:
            pivots = np.zeros(1)
        if not pivots.min() > SINGULAR * pivots.size**0.5 * pivots.max():
            raise Unsolvable(SINGULAR_JACOBIAN)

    def solve(self, load: Array, transposed: bool = False) -> Array:
        before, after = (self._units, self._scales) if transposed else (self._scales, self._units)
        solution = np.empty_like(load)
        solution[self._order] = self._lu.solve((before * load)[self._order], "T" if transposed else "N")
        return after * solution


class ReusedFactors(Factors):
    """For many solves, by `LowerFactor`. Of a symmetric matrix only U is kept, so that it may stay in the cache."""

    def __init__(self, matrix: Csr, is_symmetric: bool) -> None:
        super().__init__(matrix)
        lu = self.__dict__.pop("_lu")
        rows, columns = (self._order[np.argsort(own)].astype(np.uint32) for own in (lu.perm_r, lu.perm_c))
        self._sides = (rows, self._scales[rows]), (columns, self._units[columns])
        self._upper = self._lower = LowerFactor(Csr(lu.U))
        self.bytes = 12 * lu.nnz
        self._middle: Array | None = None
        if is_symmetric and np.array_equal(rows, columns):
            self._middle = self._upper.diagonal * self._scales[rows] / self._units[columns]
            self._sides = (self._sides[1],) * 2
        else:
            self._lower = LowerFactor(Csr(lu.L.T))

    def solve(self, load: Array, transposed: bool = False) -> Array:
        order = -1 if transposed else 1
        ((first, before), (last, after)), (lower, upper) = self._sides[::order], (self._lower, self._upper)[::order]
        _gather(load, first, before, vector := np.empty_like(load))
        lower.solve(vector)
        upper.solve_transposed(vector if self._middle is None else np.multiply(vector, self._middle, out=vector))
        _scatter(vector, last, after, solution := np.empty_like(load))
        return solution


@exact_kernel
def _gather(vector: Array, places: np.ndarray, scales: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = scales[i] * vector[places[i]]


@exact_kernel
def _scatter(vector: Array, places: np.ndarray, scales: Array, out: Array) -> None:
    for i in range(out.size):
        out[places[i]] = scales[i] * vector[i]


def _multiplier_units(matrix: Csr, is_constraint: Mask) -> Array:
    """In them, a multiplier acts on the other rows about as strongly as their own unknowns do."""
    inverse = np.divide(1, np.abs(matrix.diagonal()), out=np.zeros(is_constraint.size), where=~is_constraint)
    action = inverse @ abs(matrix)
    return np.divide(1, action, out=np.ones_like(action), where=is_constraint & (action > 0))


def _padded(matrix: Csr, is_constraint: Mask) -> Csr:
    """Each constraint gets the pattern of its largest entry's row too. So the minimum degree order takes it after that
    row, when it has a pivot. An exchange of rows would multiply the fill."""
    rows = np.flatnonzero(is_constraint)
    partners = Csr((np.full(rows.size, NEGLIGIBLE), (rows, abs(matrix[rows]).argmax(axis=1))), matrix.shape)
    return matrix + partners @ (abs(matrix) + abs(matrix.T))
