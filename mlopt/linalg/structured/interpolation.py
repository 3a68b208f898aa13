"""Interpolation along an axis, and between grids on one box."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from math import prod

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array
from mlopt.linalg.structured import axis_kernels as kernels
from mlopt.linalg.structured.axis_map import AxisMap

LINEAR, CUBIC = 1, 3

Interpolate = Callable[[Array, int], Array]  # a nodal array on another grid, by polynomials of this degree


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


@lru_cache(maxsize=128)
def between_grids(source: int, target: int, degree: int) -> AxisMap:
    """From so many equally spaced nodes to so many."""
    return interpolation(np.linspace(0, 1, source), np.linspace(0, 1, target), degree)


def interpolate(values: Array, shape: tuple[int, ...], degree: int) -> Array:
    """A nodal array carried to another grid on the same box."""
    for axis in reversed(range(len(shape))):
        if values.shape[axis] != shape[axis]:
            values = between_grids(values.shape[axis], shape[axis], degree).apply(values, axis)
    return values


def without_ringing(coarse: Array, interpolated: Interpolate, grid_shape: tuple[int, ...]) -> Array:
    """Cubic, but linear around a jump, where cubics overshoot. The values may be some of those on the coarse grid."""
    fine, size, shape = interpolated(coarse, CUBIC), reductions.spread(coarse), coarse.shape
    axes = [axis for axis, nodes in enumerate(grid_shape) if nodes > tuning.RESOLVED_NODES]
    jumps = (kernels.has_jump(coarse.ravel(), shape[a], prod(shape[a + 1 :]), tuning.START_JUMP * size) for a in axes)
    if reductions.any_of(any(jumps)):
        linear = interpolated(coarse, LINEAR)
        np.copyto(fine, linear, where=np.abs(fine - linear) > tuning.RINGING * size)
    return fine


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
