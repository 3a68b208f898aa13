"""The separable term Σ weight × |entry − position|.

Between kinks it is linear, so a step treats the nearest ones as bounds. From a kink an entry may leave on the side to
which the objective falls faster. This is the orthant-based Newton method of Byrd, Chin, Nocedal and Oztoprak.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mlopt.core.bounds import Array, Bounds, Mask
from mlopt.core.protocols import Iterate
from mlopt.core.reductions import absolute_dot, dot


@dataclass(frozen=True)
class Kinks:
    """Arrays are [kink, entry]. An iterate's gradient has the mean of the two slopes at a kink, plus its `bias`."""

    positions: Array
    weights: Array
    constant: float = 0.0  # the term's value where a field is given

    def added_to(self, iterate: Iterate) -> Iterate:
        gaps = iterate.point - self.positions
        distances, weights = np.abs(gaps).ravel(), self.weights.ravel()
        return replace(
            iterate,
            value=iterate.value + dot(weights, distances) + self.constant,
            magnitude=iterate.magnitude + absolute_dot(weights, distances) + abs(self.constant),
            gradient=iterate.gradient + (self.weights * np.sign(gaps)).sum(axis=0),
        )

    def piece(self, iterate: Iterate, bounds: Bounds) -> Piece:
        point, mean = iterate.point, iterate.gradient - iterate.bias
        is_upward = (point <= bounds.lower) | ((mean < 0) & (point < bounds.upper))
        is_below = (self.positions < point) | ((self.positions == point) & is_upward)
        is_real = self.weights != 0
        lower = np.where(is_real & is_below, self.positions, -np.inf).max(axis=0)
        upper = np.where(is_real & ~is_below, self.positions, np.inf).min(axis=0)
        return Piece(self, bounds.intersect(Bounds(lower, upper)))

    def jumps(self, point: Array) -> Array:
        """Half the jump in the derivative, at entries that lie on a kink."""
        return (self.weights * (self.positions == point)).sum(axis=0)


@dataclass(frozen=True)
class Piece:
    """Bounds within which the objective is smooth."""

    kinks: Kinks
    bounds: Bounds

    def from_inside(self, iterate: Iterate) -> Iterate:
        """With the one-sided derivatives."""
        jumps = self.kinks.jumps(iterate.point)
        return _biased(iterate, np.where(iterate.point <= self.bounds.lower, jumps, -jumps))

    def steepest(self, iterate: Iterate) -> Iterate:
        """With the least subgradient, which is zero where a kink holds an entry."""
        inside = self.from_inside(iterate)
        mean, jumps = inside.gradient - inside.bias, self.kinks.jumps(iterate.point)
        least = np.where(jumps < 0, inside.gradient, np.sign(mean) * np.maximum(np.abs(mean) - jumps, 0))
        return replace(iterate, gradient=least, bias=least - mean)

    def crosses_kink(self, steepest: Iterate, bounds: Bounds) -> Mask:
        """The entries that will go on through a kink at which a step in this piece has stopped."""
        point, gradient, own = steepest.point, steepest.gradient, self.bounds
        down = (gradient > 0) & (point <= own.lower) & (point > bounds.lower)
        return down | ((gradient < 0) & (point >= own.upper) & (point < bounds.upper))


def _biased(iterate: Iterate, bias: Array) -> Iterate:
    return replace(iterate, gradient=iterate.gradient + (bias - iterate.bias), bias=bias)
