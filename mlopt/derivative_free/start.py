"""The first samples of a search, which also settle how large a change is natural for each variable."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.derivative_free.constraints import linearized
from mlopt.derivative_free.evaluation.evaluator import Evaluator
from mlopt.derivative_free.scaling import EPSILON, AffineScaling

RADIUS = 0.3  # in units of the variables' sizes
UNEVEN = 1e5  # an effect this many times above or below the others means that a size is wrong
UNEVEN_AT_ZERO, UNEVEN_ONCE_WRONG = 1e4, 1e2
RESIZINGS = 5


def first_scaling(evaluator: Evaluator, radius: float | Sequence[float] | None) -> AffineScaling:
    """A variable's size is that of its start value, or 1, unless the user gives a radius; at most its range."""
    sizes = np.where(evaluator.start == 0, 1.0, np.abs(evaluator.start))
    if radius is not None:
        if np.ndim(radius) and np.size(radius) != evaluator.free.size:
            raise InputError(f"radius must be one number, or one for each of the {evaluator.free.size} variables")
        sizes = np.broadcast_to(radius, evaluator.free.size)[evaluator.free] / RADIUS
    lower, upper = evaluator.lower, evaluator.upper
    return AffineScaling.around(evaluator.start, np.minimum(sizes, upper - lower), lower, upper)


def within_linear_constraints(evaluator: Evaluator, scaling: AffineScaling) -> Array:
    """The nearest point that meets them, which costs no evaluation."""
    matrix, limits = evaluator.linear_constraints
    for _ in range(2):  # the second time to rounding
        excess = matrix @ scaling.centre - limits
        if (excess <= 10 * EPSILON * (np.abs(matrix) @ np.abs(scaling.centre) + np.abs(limits))).all():
            break
        if (step := linearized.nearest(excess, matrix @ scaling.axes, scaling.constraints)) is None:
            if scaling.centre is evaluator.start:
                raise InputError("no point within the bounds meets all the linear constraints")
            break
        scaling = scaling.at(scaling.point(step))
    return scaling.centre


def stencil(scaling: AffineScaling, radius: float, groups: Array) -> Array:
    """Two points for each row of `groups`, which marks the variables that move: one each way, bounds permitting."""
    centre, length = scaling.centre, radius * scaling.sizes
    up, down = np.minimum(scaling.upper - centre, length), np.minimum(centre - scaling.lower, length)
    first = np.where(up >= down, up, -down)
    second = np.where(np.minimum(up, down) >= np.abs(first) / 3, np.where(up >= down, -down, up), first / 2)
    return (centre + np.vstack([groups * first, groups * second])).clip(scaling.lower, scaling.upper)


def find_value(evaluator: Evaluator, level: int, scaling: AffineScaling, radius: float, groups: Array) -> Array | None:
    """The centre, or if that fails the first point around it that does not."""
    diagonal = np.ones((1, scaling.centre.size))
    tries = [scaling.centre, *stencil(scaling, radius, groups), *stencil(scaling, 3 * radius, diagonal)]
    return next((point for point in tries if not np.isnan(evaluator.value(level, point))), None)


def resized(evaluator: Evaluator, level: int, scaling: AffineScaling) -> AffineScaling:
    """With the sizes put right that were off by orders of magnitude, as a start at 0 or 1e-12 leaves them."""
    value, sizes, is_guess = evaluator.value(level, scaling.centre), scaling.sizes, scaling.centre == 0
    uneven = np.where(is_guess, UNEVEN_AT_ZERO, UNEVEN)
    for left in reversed(range(RESIZINGS + 1)):
        points = stencil(scaling.resized(sizes), RADIUS, np.eye(len(sizes)))
        changes = evaluator.changes(level, scaling.centre, points).reshape(2, -1)
        has_failed, effects = np.isnan(changes).all(axis=0), np.nan_to_num(np.abs(changes)).max(axis=0)
        effects[effects < 100 * EPSILON * abs(value)] = 0
        # An effect is set against the other variables', or against the value if all of them may be wrong.
        usual = np.clip(abs(value), effects.min(), effects.max()) if effects.max() > 1e-8 * abs(value) else abs(value)
        usual = np.where(is_guess & ~(changes <= 0).any(axis=0) & (value != 0), min(usual, abs(value)), usual)
        is_small = (effects < usual / uneven) & ((effects > 0) | (sizes < 1))
        if evaluator.samples[level].constraints.size:  # a variable may act on the constraints alone
            here = evaluator.constraints(level, [scaling.centre])
            moves = np.abs(evaluator.constraints(level, points) - here)
            is_felt = moves > np.maximum(np.nanmax(moves, axis=0, initial=0), np.abs(here)) / UNEVEN
            is_small &= ~is_felt.any(axis=1).reshape(2, -1).any(axis=0)
        is_large = (effects > uneven * usual) & (usual > 0)
        factors = np.where(is_small | is_large, np.sqrt(usual / effects).clip(1e-3, 1e3), 1)
        wanted = np.minimum(sizes * np.where(has_failed, 0.02, factors), scaling.upper - scaling.lower)
        if not left or (wanted == sizes).all():
            break
        uneven[wanted != sizes], sizes = UNEVEN_ONCE_WRONG, wanted
    return scaling.resized(np.where(effects > 0, sizes, scaling.sizes))
