"""A matrix plus a few outer products, as a penalty on an integral adds them, and its transfers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from mlopt.box import Array, Box, Indices, Mask
from mlopt.levels import Matrix, Operator, Transfer

SPOILT = 0.25  # the share of a sweep's decrease that the outer products may take back before it is shortened


@dataclass(frozen=True)
class WithOuter:
    """base + Σ weights[k] vectors[k] vectors[k]ᵀ; see `mlopt.levels.Matrix`."""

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

    def identity(self) -> WithOuter:
        return WithOuter(self.base.identity(), self.vectors[:0], self.weights[:0])

    def combined(self, factor: float, other: Operator, other_factor: float) -> WithOuter:
        assert isinstance(other, WithOuter)
        return WithOuter(
            self.base.combined(factor, other.base, other_factor),
            np.vstack([self.vectors, other.vectors]),
            np.concatenate([factor * self.weights, other_factor * other.weights]),
        )

    def sweep(self, step: Array, gradient: Array, box: Box, backward: bool) -> float:
        """The base's sweep, with the outer products' force frozen. They matter only on the coarsest levels."""
        old_step, old_gradient = step.copy(), gradient.copy()
        decrease = self.base.sweep(step, gradient, box, backward)
        move = step - old_step
        lengths = self.vectors @ move
        gradient += (self.weights * lengths) @ self.vectors
        lost = float(self.weights @ lengths**2) / 2
        if not lost > SPOILT * decrease:
            return decrease - lost
        slope = float(old_gradient @ move)
        curvature = 2 * (lost - decrease - slope)
        if not 0 <= -slope < curvature:
            if decrease > lost:
                return decrease - lost
            slope, curvature = 0.0, 1.0
        kept = -slope / curvature
        step[:], gradient[:] = old_step + kept * move, old_gradient + kept * (gradient - old_gradient)
        return -kept * slope / 2


@dataclass(frozen=True)
class OuterTransfer:
    """A `Transfer` for such a matrix, from that of its base."""

    base: Transfer

    @property
    def sigma(self) -> float:
        return self.base.sigma

    @property
    def coarse_unknowns(self) -> int:
        return self.base.coarse_unknowns

    @property
    def coarser(self) -> OuterTransfer | None:
        return OuterTransfer(self.base.coarser) if self.base.coarser else None

    def prolong(self, coarse: Array) -> Array:
        return self.base.prolong(coarse)

    def restrict(self, fine: Array) -> Array:
        return self.base.restrict(fine)

    def galerkin(
        self, hessian: Operator, dropped: Mask | None = None, earlier: tuple[Mask, Operator] | None = None
    ) -> WithOuter:
        assert isinstance(hessian, WithOuter)
        earlier = earlier and (earlier[0], cast(WithOuter, earlier[1]).base)
        base = cast(Matrix, self.base.galerkin(hessian.base, dropped, earlier))
        vectors = [self.restrict(vector if dropped is None else ~dropped * vector) for vector in hessian.vectors]
        return WithOuter(base, np.reshape(vectors, (-1, base.diagonal.size)), hessian.weights / self.sigma)

    def coarse_bounds(self, steps: Box) -> Box:
        return self.base.coarse_bounds(steps)

    def coarse_region(self, steps: Box) -> Box:
        return self.base.coarse_region(steps)
