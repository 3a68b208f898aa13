"""The first samples of a search, which also settle how large a change is natural for each variable."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.derivative_free.evaluation.evaluator import Gate
from mlopt.derivative_free.scaling import EPSILON, Frame

RADIUS = 0.3  # in units of the variables' sizes
UNEVEN = 1e5  # an effect this many times above or below the others means that a size is wrong
UNEVEN_AT_ZERO, UNEVEN_ONCE_WRONG = 1e4, 1e2
RESIZINGS = 5


def first_frame(gate: Gate, radius: float | Sequence[float] | None) -> Frame:
    """A variable's size is that of its start value, or 1, unless the user gives a radius; at most its range."""
    sizes = np.where(gate.start == 0, 1.0, np.abs(gate.start))
    if radius is not None:
        if np.ndim(radius) and np.size(radius) != gate.free.size:
            raise InputError(f"radius must be one number, or one for each of the {gate.free.size} variables")
        sizes = np.broadcast_to(radius, gate.free.size)[gate.free] / RADIUS
    return Frame.around(gate.start, np.minimum(sizes, gate.upper - gate.lower), gate.lower, gate.upper)


def stencil(frame: Frame, radius: float, groups: Array) -> Array:
    """Two points for each row of `groups`, which marks the variables that move: one each way, bounds permitting."""
    centre, length = frame.centre, radius * frame.sizes
    up, down = np.minimum(frame.upper - centre, length), np.minimum(centre - frame.lower, length)
    first = np.where(up >= down, up, -down)
    second = np.where(np.minimum(up, down) >= np.abs(first) / 3, np.where(up >= down, -down, up), first / 2)
    return (centre + np.vstack([groups * first, groups * second])).clip(frame.lower, frame.upper)


def find_value(gate: Gate, level: int, frame: Frame, radius: float, groups: Array) -> Array | None:
    """The centre, or if that fails the first point around it that does not."""
    diagonal = np.ones((1, frame.centre.size))
    tries = [frame.centre, *stencil(frame, radius, groups), *stencil(frame, 3 * radius, diagonal)]
    return next((point for point in tries if not np.isnan(gate.value(level, point))), None)


def resized(gate: Gate, level: int, frame: Frame) -> Frame:
    """With the sizes put right that were off by orders of magnitude, as a start at 0 or 1e-12 leaves them."""
    value, sizes, is_guess = gate.value(level, frame.centre), frame.sizes, frame.centre == 0
    uneven = np.where(is_guess, UNEVEN_AT_ZERO, UNEVEN)
    for left in reversed(range(RESIZINGS + 1)):
        points = stencil(Frame.around(frame.centre, sizes, frame.lower, frame.upper), RADIUS, np.eye(len(sizes)))
        changes = gate.changes(level, frame.centre, points).reshape(2, -1)
        has_failed, effects = np.isnan(changes).all(axis=0), np.nan_to_num(np.abs(changes)).max(axis=0)
        effects[effects < 100 * EPSILON * abs(value)] = 0
        # An effect is set against the other variables', or against the value if all of them may be wrong.
        usual = np.clip(abs(value), effects.min(), effects.max()) if effects.max() > 1e-8 * abs(value) else abs(value)
        usual = np.where(is_guess & ~(changes <= 0).any(axis=0) & (value != 0), min(usual, abs(value)), usual)
        is_small = (effects < usual / uneven) & ((effects > 0) | (sizes < 1))
        is_large = (effects > uneven * usual) & (usual > 0)
        factors = np.where(is_small | is_large, np.sqrt(usual / effects).clip(1e-3, 1e3), 1)
        wanted = np.minimum(sizes * np.where(has_failed, 0.02, factors), frame.upper - frame.lower)
        if not left or (wanted == sizes).all():
            break
        uneven[wanted != sizes], sizes = UNEVEN_ONCE_WRONG, wanted
    return Frame.around(frame.centre, np.where(effects > 0, sizes, frame.sizes), frame.lower, frame.upper)
