"""A matrix with a low-rank update, as a penalty on an integral adds one, and its transfers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from mlopt.core import tuning
from mlopt.core.bounds import Array, Bounds, Indices, Mask
from mlopt.core.protocols import Matrix, Transfer
from mlopt.core.ranks import Ranks
from mlopt.core.reductions import any_of, inner, is_within, total

DOMINANCE = 1e-14  # what rounding may take from a diagonal entry


class Assembled(Matrix):
    """What all matrices with entries share."""

    def with_low_rank(self, vectors: Array, weights: Array) -> LowRankUpdate:
        return LowRankUpdate(self, vectors, weights)


@dataclass(frozen=True)
class LowRankUpdate(Assembled):
    """base + Σ weights[k] vectors[k] vectors[k]ᵀ."""

    base: Matrix
    vectors: Array  # (terms, entries)
    weights: Array

    @property
    def ranks(self) -> Ranks:
        return self.base.ranks

    @cached_property
    def diagonal(self) -> Array:
        return self.base.diagonal + self.weights @ self.vectors**2

    def add_product(self, vector: Array, out: Array) -> None:
        self.base.add_product(vector, out)
        out += (self.weights * inner(self.vectors, vector)) @ self.vectors

    def with_low_rank(self, vectors: Array, weights: Array) -> LowRankUpdate:
        return LowRankUpdate(self.base, np.vstack([self.vectors, vectors]), np.append(self.weights, weights))

    def without_low_rank(self) -> Matrix:
        return self.base

    def column(self, index: int) -> tuple[Indices, Array]:
        values = (self.weights * self.vectors[:, index]) @ self.vectors
        np.add.at(values, *self.base.column(index))
        return np.arange(values.size), values

    def dense(self) -> Array:
        return self.base.dense() + (self.vectors.T * self.weights) @ self.vectors

    def sparse(self) -> tuple[Any, Array, Array]:
        return self.base.sparse()[0], self.vectors, self.weights

    def is_dominant(self, scales: Array) -> bool:
        return bool(np.all(self.weights >= 0)) and self.base.is_dominant(scales)

    def identity(self) -> LowRankUpdate:
        return LowRankUpdate(self.base.identity(), self.vectors[:0], self.weights[:0])

    def combined(self, factor: float, other: LowRankUpdate, other_factor: float) -> LowRankUpdate:
        return LowRankUpdate(
            cast(Matrix, self.base.combined(factor, other.base, other_factor)),
            np.vstack([self.vectors, other.vectors]),
            np.concatenate([factor * self.weights, other_factor * other.weights]),
        )

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        """The base's sweep, with the update's force frozen.

        Where the update dominates the base, as on coarse levels, also minimize along its directions before and after.
        The sweep is then shortened if it gains too little.
        """
        if not self._is_stiff:
            return self._frozen_sweep(step, gradient, bounds, backward)
        decrease = self._balance(step, gradient, bounds)
        old_step, old_gradient = step.copy(), gradient.copy()
        gained = self._frozen_sweep(step, gradient, bounds, backward) + self._balance(step, gradient, bounds)
        slope = float(inner(old_gradient, step - old_step))
        if gained >= -slope / 4 > 0:
            return decrease + gained
        kept = slope / (2 * (gained + slope)) if slope < 0 else 0.0  # the best point on the way
        step[:], gradient[:] = old_step + kept * (step - old_step), old_gradient + kept * (gradient - old_gradient)
        return decrease - kept * slope / 2

    @cached_property
    def _responses(self) -> Array:
        """How each entry alone would answer each force."""
        diagonal = self.base.diagonal
        return np.divide(self.vectors, diagonal, out=np.zeros_like(self.vectors), where=diagonal > 0)

    @cached_property
    def _is_stiff(self) -> bool:
        unrestrained = (self.base.diagonal <= 0) & self.vectors.any(axis=0)
        stiffness = np.abs(self.weights) @ total(self.vectors * self._responses, axis=1)
        return bool(any_of(unrestrained) or stiffness > tuning.STIFF_UPDATE)

    def _frozen_sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        before = step.copy()
        decrease = self.base.sweep(step, gradient, bounds, backward)
        lengths = inner(self.vectors, np.subtract(step, before, out=before))
        gradient += (self.weights * lengths) @ self.vectors
        return decrease - float(self.weights @ lengths**2) / 2

    def _balance(self, step: Array, gradient: Array, bounds: Bounds) -> float:
        """Minimize along each response of the entries off the bounds."""
        decrease = 0.0
        for response in self._responses:
            move, product = response * ((step > bounds.lower) & (step < bounds.upper)), np.zeros_like(step)
            self.add_product(move, product)
            if not (curvature := inner(move, product)) > 0:
                continue
            length = -inner(gradient, move) / curvature
            moved, product = step + length * move, length * product
            if not is_within(moved, bounds):
                moved, product = bounds.project(moved), np.zeros_like(step)
                self.add_product(moved - step, product)
            if (gain := -inner(gradient + product / 2, moved - step)) > 0:
                step[:], decrease = moved, decrease + float(gain)
                gradient += product
        return decrease


class LowRankTransfer:
    """A `Transfer` for such a matrix, from that of its base."""

    def __init__(self, base: Transfer) -> None:
        self._base, self.sigma, self.coarse_unknowns = base, base.sigma, base.coarse_unknowns
        self.updates_products, self.prolong, self.restrict = base.updates_products, base.prolong, base.restrict
        self.coarse_bounds, self.coarse_region = base.coarse_bounds, base.coarse_region

    @property
    def coarser(self) -> LowRankTransfer | None:
        return LowRankTransfer(self._base.coarser) if self._base.coarser else None

    def galerkin(self, matrix: LowRankUpdate, active: Mask | None = None, earlier: Any = None) -> LowRankUpdate:
        base = self._base.galerkin(matrix.base, active, earlier and (earlier[0], earlier[1].base))
        vectors = [self.restrict(vector if active is None else ~active * vector) for vector in matrix.vectors]
        return LowRankUpdate(base, np.reshape(vectors, (-1, base.diagonal.size)), matrix.weights / self.sigma)
