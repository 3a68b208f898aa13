"""Quadratic polynomials, and their Newton and Lagrange bases on a set of points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from math import sqrt

import numpy as np
import scipy.linalg

from mlopt.core.bounds import Array


@dataclass(frozen=True)
class Quadratic:
    """c + gᵀs + ½sᵀHs."""

    gradient: Array
    hessian: Array
    constant: float = 0.0

    @classmethod
    def from_coefficients(cls, coefficients: Array, size: int) -> Quadratic:
        """In the basis of `monomials`; the quadratic block may be missing."""
        rows, columns, weights = _pairs(size)
        hessian = np.zeros((size, size))
        if len(coefficients) > size + 1:
            hessian[rows, columns] = coefficients[size + 1 :] * weights
        return cls(coefficients[1 : size + 1], hessian + hessian.T, float(coefficients[0]))

    def __call__(self, steps: Array) -> Array:
        """At one step, or at each row."""
        return self.constant + ((self.gradient + steps @ self.hessian / 2) * steps).sum(axis=-1)

    def scaled(self, unit: float) -> Quadratic:
        """The same polynomial, for steps that are no longer measured in this unit."""
        return Quadratic(self.gradient / unit, self.hessian / unit**2, self.constant)

    def __neg__(self) -> Quadratic:
        return Quadratic(-self.gradient, -self.hessian, -self.constant)


@cache
def _pairs(size: int) -> tuple[np.ndarray, np.ndarray, Array]:
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 0.5, sqrt(0.5))


def dimension(size: int, degree: int = 2) -> int:
    """Of the polynomials of that degree in `size` variables."""
    return size + 1 if degree == 1 else (size + 1) * (size + 2) // 2


def monomials(points: Array, degree: int = 2) -> Array:
    """A row a point: 1, sᵢ, then sᵢ²/2 and sᵢsⱼ/√2, whose coefficients have the Hessian's Frobenius norm."""
    rows, columns, weights = _pairs(points.shape[1])
    squares = [points[:, rows] * points[:, columns] * weights] if degree == 2 else []
    return np.hstack([np.ones((len(points), 1)), points, *squares])


def lagrange_polynomials(points: Array, degree: int = 2) -> list[Quadratic]:
    """Each is 1 at its own point and 0 at the others. With too few points, it has the least Hessian that does so."""
    count, size = points.shape
    linear, squares = np.split(monomials(points, degree), [size + 1], axis=1)
    system = np.block([[squares @ squares.T, linear], [linear.T, np.zeros((size + 1, size + 1))]])
    solved = np.linalg.solve(system, np.eye(len(system), count))
    coefficients = np.vstack([solved[count:], squares.T @ solved[:count]])
    return [Quadratic.from_coefficients(column, size) for column in coefficients.T]


class NewtonBasis:
    """Newton fundamental polynomials, built by giving points to the monomials one at a time.

    A finished polynomial is 1 at its own point, and 0 at the others of its own block (constant, linear or quadratic)
    and of earlier blocks. An unfinished one is 0 at all points taken; its size at a new point is that point's pivot.
    """

    def __init__(self, size: int, degree: int = 2) -> None:
        self._size, self._degree = size, degree
        self._coefficients = np.eye(dimension(size, degree))  # a column a polynomial
        self._blocks = np.searchsorted([0, size], np.arange(len(self._coefficients)))
        self._open = np.ones(len(self._blocks), dtype=bool)
        self.finished: list[int] = []  # polynomials, in the order of their points

    @property
    def is_complete(self) -> bool:
        return not self._open.any()

    @property
    def unfinished(self) -> np.ndarray:
        """The polynomials of the lowest block that still need a point."""
        return np.flatnonzero(self._open & (self._blocks == self._blocks[self._open].min(initial=2)))

    def polynomial(self, index: int) -> Quadratic:
        return Quadratic.from_coefficients(self._coefficients[:, index], self._size)

    def take(self, points: Array, threshold: float, most: int | None = None) -> list[int]:
        """Give each polynomial the first of the points with a pivot above the threshold; returns those taken.

        A point outside the unit ball needs a pivot larger in proportion, or it would pass on its distance alone.
        """
        values, taken = monomials(points, self._degree) @ self._coefficients, list[int]()
        lengths = np.linalg.norm(points, axis=1).clip(1)
        while len(taken) != most and len(candidates := self.unfinished):
            pivots = np.abs(values[:, candidates])
            passing = pivots.max(axis=1) >= threshold * lengths ** self._blocks[candidates[0]]
            if not passing.any():
                break
            point = int(passing.argmax())
            index = candidates[pivots[point].argmax()]
            shares = values[point] / values[point, index] * (self._blocks >= self._blocks[index])
            shares[index] = 1 - 1 / values[point, index]
            self._coefficients -= np.outer(self._coefficients[:, index], shares)
            values -= np.outer(values[:, index], shares)
            self._open[index] = False
            self.finished.append(int(index))
            taken.append(point)
        return taken

    def interpolant(self, points: Array, values: Array) -> Quadratic:
        """Through the points taken, in their order: a triangular system, since each block leaves earlier ones alone."""
        basis = self._coefficients[:, self.finished]
        weights = scipy.linalg.solve_triangular(
            monomials(points, self._degree) @ basis, values, lower=True, unit_diagonal=True, check_finite=False
        )
        return Quadratic.from_coefficients(basis @ weights, self._size)
