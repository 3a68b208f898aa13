"""Lagrange elements on the unit simplex and the unit cube."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from mlopt.core.bounds import Array

DEGREES = (0, 1, 2)
ROUNDING = 1e-13  # a basis function this small is zero, so that a load on a fixed side stays there
SLOTS = 4  # of a table: the value, and a derivative for each of three axes


@dataclass(frozen=True)
class Element:
    dimension: int
    is_cube: bool
    degree: int = 1

    @cached_property
    def vertices(self) -> Array:
        if self.is_cube:
            return np.array(list(product((0.0, 1.0), repeat=self.dimension)))
        return np.eye(self.dimension + 1)[:, 1:]

    @property
    def centre(self) -> Array:
        return self.vertices.mean(axis=0)

    @cached_property
    def pairs(self) -> np.ndarray:
        """For each quadratic node, two vertices that it lies midway between."""
        if not self.is_cube:
            return np.array([*((v, v) for v in range(self.dimension + 1)), *combinations(range(self.dimension + 1), 2)])
        halves, places = np.array(list(product(range(3), repeat=self.dimension))), 2 ** np.arange(self.dimension)[::-1]
        return np.column_stack([halves // 2 @ places, (halves + 1) // 2 @ places])

    @property
    def nodes(self) -> Array:
        return [self.centre[None], self.vertices, self.vertices[self.pairs].mean(axis=1)][self.degree]

    def table(self, points: Array) -> Array:
        """(..., SLOTS, nodes): the basis functions and their derivatives at points of the shape (..., dimension)."""
        table = np.zeros((*points.shape[:-1], SLOTS, len(self._powers)))
        table[..., 0, :] = self._monomials(points, self._powers)
        for axis, unit in enumerate(np.eye(self.dimension, dtype=int)):
            table[..., 1 + axis, :] = self._powers[:, axis] * self._monomials(points, (self._powers - unit).clip(0))
        table = table @ self._coefficients
        return np.where(np.abs(table) < ROUNDING, 0.0, table)

    def values(self, points: Array) -> Array:
        return self._monomials(points, self._powers) @ self._coefficients

    def depth(self, points: Array) -> Array:
        """How far inside the cell the points are; negative outside."""
        far = 1 - (points.max(axis=-1) if self.is_cube else points.sum(axis=-1))
        return np.minimum(points.min(axis=-1), far)

    @cached_property
    def _powers(self) -> np.ndarray:
        powers = product(range(self.degree + 1), repeat=self.dimension)
        rows = [own for own in powers if self.is_cube or sum(own) <= self.degree]
        return np.array(rows, dtype=int).reshape(len(rows), self.dimension)

    @cached_property
    def _coefficients(self) -> Array:
        return np.rint(np.linalg.inv(self._monomials(self.nodes, self._powers)))  # they are whole numbers

    @staticmethod
    def _monomials(points: Array, powers: np.ndarray) -> Array:
        return np.prod(points[..., None, :] ** powers, axis=-1)
