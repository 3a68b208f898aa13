"""The affine scaling: local coordinates in which the trust region is a ball."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.models.polynomials import Quadratic
from mlopt.derivative_free.subproblem import LinearConstraints

MOST_STRETCH = 1e7
GRADIENT_SHARE = 0.1
EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class AffineScaling:
    """x = centre + axes @ s. In units of `sizes`, the axes keep the volume of a ball."""

    centre: Array
    axes: Array
    inverse: Array
    sizes: Array
    lower: Array
    upper: Array

    @classmethod
    def around(cls, centre: Array, sizes: Array, lower: Array, upper: Array) -> AffineScaling:
        return cls(centre, np.diag(sizes), np.diag(1 / sizes), sizes, lower, upper)

    def at(self, centre: Array) -> AffineScaling:
        return replace(self, centre=centre)

    def resized(self, sizes: Array) -> AffineScaling:
        return AffineScaling.around(self.centre, sizes, self.lower, self.upper)

    def steps_to(self, points: Array) -> Array:
        return (points - self.centre) @ self.inverse.T

    def point(self, step: Array) -> Array:
        """Within the bounds, and exactly on one that it misses by rounding."""
        point = self.centre + self.axes @ step
        slack = 1e-10 * np.abs(self.axes) @ np.abs(step)
        return np.where(
            point <= self.lower + slack, self.lower, np.where(point >= self.upper - slack, self.upper, point)
        )

    def landing(self, length: float) -> Array:
        """The centre, moved onto the bounds that lie within this length."""
        above, below = self.constraints.distances.reshape(2, -1)
        return np.where(np.minimum(above, below) < length, np.where(above < below, self.upper, self.lower), self.centre)

    def allows(self, step: Array) -> bool:
        change = self.axes @ step
        slack = 1e-10 * np.abs(self.axes) @ np.abs(step)
        return bool(((self.lower - self.centre <= change + slack) & (change - slack <= self.upper - self.centre)).all())

    @property
    def units(self) -> Array:
        """What the tolerance refers to: a variable's size, or its value if that has become far smaller."""
        return np.minimum(self.sizes, np.abs(self.centre).clip(1))

    @cached_property
    def extent(self) -> float:
        """The most that a unit step changes a variable, in its unit."""
        return float((np.linalg.norm(self.axes, axis=1) / self.units).max())

    @cached_property
    def constraints(self) -> LinearConstraints:
        lengths = np.linalg.norm(self.axes, axis=1)
        normals = self.axes / lengths[:, None]
        distances = np.concatenate([(self.upper - self.centre) / lengths, (self.centre - self.lower) / lengths])
        return LinearConstraints(np.vstack([normals, -normals]), distances)

    @cached_property
    def rounding(self) -> float:
        """The length below which a step is lost in the last digits of the centre."""
        return 100 * EPSILON * float(np.linalg.norm(np.abs(self.inverse) @ np.abs(self.centre)))

    def adapted(self, model: Quadratic, radius: float, share: float) -> AffineScaling:
        """With axes that have gone `share` of the way to making the model's curvature alike in all directions."""
        curvatures, directions = np.linalg.eigh(model.hessian)
        if (stretches := _stretches(curvatures, model.gradient, radius, share)) is None:
            return self
        turn, lengths, _ = np.linalg.svd(self.axes / self.sizes[:, None] @ directions * stretches)
        lengths = _of_unit_volume(lengths)
        axes, inverse = self.sizes[:, None] * (turn * lengths @ turn.T), turn / lengths @ turn.T / self.sizes
        return replace(self, axes=axes, inverse=inverse)

    def stretched(self, model: Quadratic, radius: float, share: float) -> AffineScaling:
        """As `adapted`, for axes that are the variables' own and may not turn."""
        if (stretches := _stretches(model.hessian.diagonal(), model.gradient, radius, share)) is None:
            return self
        lengths = self.sizes * _of_unit_volume(self.axes.diagonal() / self.sizes * stretches)
        return replace(self, axes=np.diag(lengths), inverse=np.diag(1 / lengths))


def _stretches(curvatures: Array, gradient: Array, radius: float, share: float) -> Array | None:
    """Curvature that the gradient outweighs within the radius is no reason to stretch."""
    curvatures = np.abs(curvatures) + GRADIENT_SHARE * np.linalg.norm(gradient) / radius
    return (curvatures / curvatures.max()).clip(1e-12) ** (-share / 2) if 0 < curvatures.max() < np.inf else None


def _of_unit_volume(lengths: Array) -> Array:
    lengths = lengths.clip(None, MOST_STRETCH * lengths.min())
    return lengths / np.exp(np.log(lengths).mean())
