"""Banded maps along one axis. Every transfer between grids is a tensor product of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import scipy.sparse

from mlopt import workspace
from mlopt.box import Array, Indices
from mlopt.grids import axis_kernels as kernels
from mlopt.threads import each, piece_count, spans

LINEAR, CUBIC = 1, 3
RESOLVED = 16  # nodes, below which a jump cannot be told from a curve
JUMP, RINGING = 0.1, 2e-3  # a third difference, and the gap between cubic and linear, as shares of a field's range


@dataclass(frozen=True, eq=False)
class AxisMap:
    """A matrix with `columns` columns whose row i has the entries weights[i] from column first[i] on."""

    first: Indices
    weights: Array
    columns: int

    @property
    def norm(self) -> float:
        """The largest absolute row sum."""
        return float(np.abs(self.weights).sum(axis=1).max())

    def with_weights(self, weights: Array) -> AxisMap:
        return AxisMap(self.first, weights, self.columns)

    def matrix(self) -> scipy.sparse.csr_array:
        rows, width = self.weights.shape
        columns = (self.first[:, None] + np.arange(width)).ravel()
        return scipy.sparse.csr_array(
            (self.weights.ravel(), columns, width * np.arange(rows + 1)), (rows, self.columns)
        )

    def transposed(self) -> AxisMap:
        count = len(self.first)
        rows, places = np.nonzero(self.weights)
        columns = self.first[rows] + places
        first = np.full(self.columns, count)
        np.minimum.at(first, columns, rows)
        width = int((rows - first[columns]).max()) + 1
        first = np.minimum(first, count - width)
        weights = np.zeros((self.columns, width))
        weights[columns, rows - first[columns]] = self.weights[rows, places]
        return AxisMap(first, weights, count)

    @cached_property
    def run(self) -> kernels.Run:
        return kernels.longest_run(self.first, self.weights)

    def apply(self, values: Array, axis: int) -> Array:
        """The map along one axis of a nodal array."""
        out = workspace.empty(*self._shape_after(values, axis))
        after, source, target = prod(values.shape[axis + 1 :]), values.ravel(), out.reshape(-1)
        given = self.first, self.weights, self.run, values.shape[axis], after, source, target
        rows = out.size // (after if after > 1 else len(self.first))
        each(lambda span: kernels.along_axis(*given, span), spans(rows, piece_count(max(values.size, out.size))))
        return out

    def apply_with(self, last: AxisMap, values: Array) -> Array:
        """This map along the second to last axis, and `last` along the last, in one pass."""
        shape = (*values.shape[:-2], len(self.first), len(last.first))
        out, (nodes, length) = workspace.empty(*shape), values.shape[-2:]
        given = (
            self.first,
            self.weights,
            nodes,
            (last.first, last.weights, last.run),
            length,
            values.ravel(),
            out.ravel(),
        )
        each(
            lambda span: kernels.along_last_two(*given, span),
            spans(prod(shape[:-1]), piece_count(max(values.size, out.size))),
        )
        return out

    def least(self, if_positive: Array, if_negative: Array, axis: int) -> Array:
        """As `apply`, with the least value under each row for the weighted sum, taken by the weight's sign."""
        out = workspace.empty(*self._shape_after(if_positive, axis))
        kernels.least_in_support(self.first, self.weights, *(_around(a, axis) for a in (if_positive, if_negative, out)))
        return out

    def paired(self, fine_gap: int, coarse_gap: int) -> AxisMap:
        """The map from the band `fine_gap` of a matrix A to its share of the band `coarse_gap` of M A Mᵀ."""
        weights = np.empty_like(self.weights)
        kernels.pair_weights(self.first, self.weights, fine_gap, coarse_gap, weights)
        return self.with_weights(weights)

    def _shape_after(self, values: Array, axis: int) -> tuple[int, ...]:
        return (*values.shape[:axis], len(self.first), *values.shape[axis + 1 :])


def _around(values: Array, axis: int) -> Array:
    return values.reshape(prod(values.shape[:axis]), values.shape[axis], -1)


def interpolation(source: Array, target: Array, degree: int) -> AxisMap:
    """Lagrange interpolation from the nearest nodes of `source`, one-sided at the ends."""
    width = min(degree + 1, len(source))
    first = np.clip(np.searchsorted(source, target, side="right") - (width + 1) // 2, 0, len(source) - width)
    nodes = source[first[:, None] + np.arange(width)]
    weights = np.ones(nodes.shape)
    for own in range(width):
        for other in range(width):
            if other != own:
                weights[:, own] *= (target - nodes[:, other]) / (nodes[:, own] - nodes[:, other])
    return AxisMap(first.astype(np.int64), weights, len(source))


def interpolate(values: Array, shape: tuple[int, ...], degree: int) -> Array:
    """A nodal array carried to another grid on the same box."""
    for axis in reversed(range(len(shape))):
        if values.shape[axis] != shape[axis]:
            source, target = np.linspace(0, 1, values.shape[axis]), np.linspace(0, 1, shape[axis])
            values = interpolation(source, target, degree).apply(values, axis)
    return values


def interpolate_without_ringing(fields: Array, shape: tuple[int, ...]) -> Array:
    """Cubic, but linear around a jump, where cubics overshoot. The first axis numbers the fields."""
    cubic = interpolate(fields, shape, CUBIC)
    for coarse, fine in zip(fields, cubic, strict=True):
        size, axes = np.ptp(coarse), [axis for axis, nodes in enumerate(coarse.shape) if nodes > RESOLVED]
        if any(
            kernels.has_jump(coarse.ravel(), coarse.shape[axis], prod(coarse.shape[axis + 1 :]), JUMP * size)
            for axis in axes
        ):
            linear = interpolate(coarse, shape[1:], LINEAR)
            np.copyto(fine, linear, where=np.abs(fine - linear) > RINGING * size)
    return cubic


def spline_refinement(coarse: Array, fine: Array, odd_ends: tuple[bool, bool]) -> AxisMap:
    """A cubic B-spline's coefficients on the knots `fine`, from those on their subset `coarse`.

    On even spacing the mask is (1, 4, 6, 4, 1)/8. Beyond an end the spline is reflected, oddly or evenly.
    """
    count = len(coarse)
    knots, finer = (np.pad(nodes, 3, mode="reflect", reflect_type="odd") for nodes in (coarse, fine))
    interval = np.clip(np.searchsorted(coarse, fine, side="right") - 1, 0, count - 2)
    # Each fine coefficient is the blossom at its three knots, by de Boor's steps on the four coefficients involved.
    blend = np.broadcast_to(np.eye(4), (len(fine), 4, 4))
    for step in range(3):
        places = interval[:, None] + np.arange(1 + step, 4)
        low, high = knots[places], knots[places + 3 - step]
        share = ((finer[2 + step :][: len(fine), None] - low) / (high - low))[..., None]
        blend = (1 - share) * blend[:, :-1] + share * blend[:, 1:]
    columns = interval[:, None] + np.arange(-1, 3)
    signs = np.where(((columns < 0) & odd_ends[0]) | ((columns >= count) & odd_ends[1]), -1, 1)
    columns = count - 1 - np.abs(count - 1 - np.abs(columns))
    width = min(4, count)
    first, weights = np.clip(interval - 1, 0, count - width), np.zeros((len(fine), width))
    np.add.at(weights, (np.arange(len(fine))[:, None], columns - first[:, None]), signs * blend[:, 0])
    return AxisMap(first.astype(np.int64), np.where(np.abs(weights) < 1e-14, 0.0, weights), count)
