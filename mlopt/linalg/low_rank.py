"""A matrix plus a few outer products, as a penalty on an integral adds them, and its transfers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from mlopt.core.bounds import Array, Bounds, Indices, Mask
from mlopt.core.protocols import Matrix, Operator, Transfer

STIFF = 0.1  # Σ weight × vectorᵀ D⁻¹ vector, with the base's diagonal D


@dataclass(frozen=True)
class LowRankUpdate(Matrix):
    """base + Σ weights[k] vectors[k] vectors[k]ᵀ."""

    base: Matrix
    vectors: Array  # (terms, entries)
    weights: Array

    @cached_property
    def diagonal(self) -> Array:
        return self.base.diagonal + self.weights @ self.vectors**2

    def add_product(self, vector: Array, out: Array) -> None:
        self.base.add_product(vector, out)
        out += (self.weights * (self.vectors @ vector)) @ self.vectors

    def column(self, index: int) -> tuple[Indices, Array]:
        values = (self.weights * self.vectors[:, index]) @ self.vectors
        np.add.at(values, *self.base.column(index))
        return np.arange(values.size), values

    def dense(self) -> Array:
        return self.base.dense() + (self.vectors.T * self.weights) @ self.vectors

    def identity(self) -> LowRankUpdate:
        return LowRankUpdate(self.base.identity(), self.vectors[:0], self.weights[:0])

    def combined(self, factor: float, other: Operator, other_factor: float) -> LowRankUpdate:
        assert isinstance(other, LowRankUpdate)
        return LowRankUpdate(
            self.base.combined(factor, other.base, other_factor),
            np.vstack([self.vectors, other.vectors]),
            np.concatenate([factor * self.weights, other_factor * other.weights]),
        )

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        """The base's sweep, with the outer products' force frozen.

        On coarse levels they are stiff against it. There the force is balanced before and after, and all is checked.
        """
        if not self._is_stiff:
            return self._frozen_sweep(step, gradient, bounds, backward)
        decrease = self._balance(step, gradient, bounds)
        old_step, old_gradient = step.copy(), gradient.copy()
        gained = self._frozen_sweep(step, gradient, bounds, backward) + self._balance(step, gradient, bounds)
        slope = float(old_gradient @ (step - old_step))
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
        return bool(unrestrained.any() or np.abs(self.weights) @ (self.vectors * self._responses).sum(axis=1) > STIFF)

    def _frozen_sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        before = step.copy()
        decrease = self.base.sweep(step, gradient, bounds, backward)
        lengths = self.vectors @ np.subtract(step, before, out=before)
        gradient += (self.weights * lengths) @ self.vectors
        return decrease - float(self.weights @ lengths**2) / 2

    def _balance(self, step: Array, gradient: Array, bounds: Bounds) -> float:
        """Minimize along each response of the entries inside the box."""
        decrease = 0.0
        for response in self._responses:
            move, product = response * ((step > bounds.lower) & (step < bounds.upper)), np.zeros_like(step)
            self.add_product(move, product)
            if not (curvature := move @ product) > 0:
                continue
            length = -(gradient @ move) / curvature
            moved, product = step + length * move, length * product
            if not bounds.contains(moved):
                moved, product = bounds.project(moved), np.zeros_like(step)
                self.add_product(moved - step, product)
            if (gain := -(gradient + product / 2) @ (moved - step)) > 0:
                step[:], decrease = moved, decrease + float(gain)
                gradient += product
        return decrease


@dataclass(frozen=True)
class LowRankTransfer:
    """A `Transfer` for such a matrix, from that of its base."""

    base: Transfer

    @property
    def sigma(self) -> float:
        return self.base.sigma

    @property
    def coarse_unknowns(self) -> int:
        return self.base.coarse_unknowns

    @property
    def coarser(self) -> LowRankTransfer | None:
        return LowRankTransfer(self.base.coarser) if self.base.coarser else None

    @property
    def updates_products(self) -> bool:
        return self.base.updates_products

    def prolong(self, coarse: Array) -> Array:
        return self.base.prolong(coarse)

    def restrict(self, fine: Array) -> Array:
        return self.base.restrict(fine)

    def galerkin(
        self, hessian: Operator, active: Mask | None = None, earlier: tuple[Mask, Operator] | None = None
    ) -> LowRankUpdate:
        assert isinstance(hessian, LowRankUpdate)
        earlier = earlier and (earlier[0], cast(LowRankUpdate, earlier[1]).base)
        base = cast(Matrix, self.base.galerkin(hessian.base, active, earlier))
        vectors = [self.restrict(vector if active is None else ~active * vector) for vector in hessian.vectors]
        return LowRankUpdate(base, np.reshape(vectors, (-1, base.diagonal.size)), hessian.weights / self.sigma)

    def coarse_bounds(self, steps: Bounds) -> Bounds:
        return self.base.coarse_bounds(steps)

    def coarse_region(self, steps: Bounds) -> Bounds:
        return self.base.coarse_region(steps)
