"""Every reduction over a vector of unknowns, and every look at the clock: whatever a decision to stop rests on.

Each runs over the `current` ranks, so it must not be given what they all hold whole. Kernels that fuse a sum with other
work are `summed`. NumPy's own reductions reach the driver through the names below.
"""

from collections.abc import Callable
from functools import wraps
from struct import pack, unpack
from time import perf_counter
from typing import Any, cast

import numpy as np

from mlopt.core.bounds import Array, Bound, Bounds, Indices, Mask, at
from mlopt.core.ranks import ALONE, current
from mlopt.runtime.compiled import Function, bare_kernel, inlined
from mlopt.runtime.threads import in_pieces

STRETCH, STRIDE = 4096, 8
_NOWHERE = np.empty(0)


class Clock:
    """The seconds since it was made, on the given timer, and whether they are over the limit."""

    def __init__(self, limit: float | None = None, timer: Callable[[], float] = perf_counter) -> None:
        self._limit, self._timer, self._origin = limit, timer, timer()

    @property
    def seconds(self) -> float:
        return self._timer() - self._origin

    @property
    def is_out(self) -> bool:
        return self._limit is not None and current().any_of(self.seconds > self._limit)


def total(values: Any, **options: Any) -> Any:
    return current().total(np.sum(values, **options))


def least(values: Any, **options: Any) -> Any:
    return current().least(np.min(values, **options))


def greatest(values: Any, **options: Any) -> Any:
    return current().greatest(np.max(values, **options))


def spread(values: Any) -> Any:
    return greatest(values) - least(values)


def any_of(values: Any) -> bool:
    return current().any_of(np.any(values))


def all_of(values: Any) -> bool:
    return current().all_of(np.all(values))


def count(values: Any) -> int:
    return int(current().total(np.count_nonzero(values)))


def entries(vector: Array) -> int:
    """Its size on all ranks together, ghosts included."""
    return int(current().total(vector.size))


def equal(left: Any, right: Any) -> bool:
    return current().all_of(np.array_equal(left, right))


def norm(values: Any, **options: Any) -> Any:
    own = np.linalg.norm(values, **options)
    return own if current() is ALONE else np.sqrt(current().total(own**2))


def inner(left: Array, right: Array) -> Any:
    """By BLAS, of a vector or of each row of a matrix with a vector."""
    return current().total(left @ right)


def argmax(values: Array) -> int | None:
    """None on all ranks but the first that holds the greatest."""
    index, ranks = int(np.argmax(values)), current()
    return index if np.argmax(ranks.collected(values[index])) == ranks.number else None


def summed(function: Function) -> Function:
    """For a kernel on vectors of one size, the first argument among them, that returns sums over their entries."""

    @wraps(function, updated=())
    def added_up(*arguments: Any) -> Any:
        found = (sums := in_pieces(function, arguments))[0]
        if len(sums) > 1:
            found = tuple(map(sum, zip(*sums, strict=True))) if isinstance(found, tuple) else sum(sums)
        return found if (ranks := current()) is ALONE else ranks.total(found)

    return cast(Function, added_up)


def is_finite(values: Array) -> bool:
    return current().all_of(all(in_pieces(lambda piece: np.isfinite(piece).all(), [values.ravel()])))


def is_within(point: Array, bounds: Bounds) -> bool:
    return current().all_of(np.all(point >= bounds.lower) and np.all(point <= bounds.upper))


def criticality(point: Array, gradient: Array, lower: Bound, upper: Bound, unit: float) -> float:
    """χ: the largest linearized decrease over the feasible steps of max-norm at most `unit`."""
    return _criticality_in_pieces(point, gradient, lower, upper, unit, 1, np.inf)


def criticality_up_to(point: Array, gradient: Array, lower: Bound, upper: Bound, unit: float, limit: float) -> float:
    """χ, or a part of it that is above `limit` already. A few stretches from all over the vector mostly hold one."""
    part = (ranks := current()).total(_criticality(point, gradient, lower, upper, unit, STRIDE, limit))
    is_whole = point.size <= STRETCH and ranks is ALONE
    return part if part > limit or is_whole else criticality(point, gradient, lower, upper, unit)


@bare_kernel
def _criticality(
    point: Array, gradient: Array, lower: Bound, upper: Bound, unit: float, stride: int, limit: float
) -> float:
    total = 0.0
    for start in range(0, point.size, stride * STRETCH):
        for i in range(np.uint64(start), np.uint64(min(start + STRETCH, point.size))):
            slope, down, up = gradient[i], point[i] - at(lower, i), at(upper, i) - point[i]
            room = down if slope > 0 else up
            total += abs(slope) * (room if room < unit else unit)
        if total > limit:
            break
    return total


_criticality_in_pieces = summed(_criticality)


@summed
@bare_kernel
def note_contact(point: Array, lower: Bound, upper: Bound, contact: Mask) -> int:
    """Mark the entries that lie on a bound, and count the marks that change."""
    changes = 0
    for i in range(point.size):
        now = (point[i] <= at(lower, i)) | (point[i] >= at(upper, i))
        changes += now != contact[i]
        contact[i] = now
    return changes


@inlined
def _is_binding(entry: float, slope: float, low: float, high: float) -> bool:
    return ((entry <= low) & (slope > 0)) | ((entry >= high) & (slope < 0))


def find_binding(point: Array, gradient: Array, lower: Bound, upper: Bound, out: Mask) -> int:
    """Mark and count the entries that lie on a bound with the gradient pressing them against it."""
    return free_gradient(point, gradient, lower, upper, out, _NOWHERE)


@summed
@bare_kernel
def free_gradient(point: Array, gradient: Array, lower: Bound, upper: Bound, binding: Mask, out: Array) -> int:
    """As `find_binding`; and unless it is empty, `out` becomes the gradient without those entries."""
    count = 0
    for i in range(point.size):
        slope = gradient[i]
        binding[i] = is_binding = _is_binding(point[i], slope, at(lower, i), at(upper, i))
        count += is_binding
        if out.size:
            out[i] = 0.0 if is_binding else slope
    return count


def move_inside(
    point: Array, direction: Array, lower: Bound, upper: Bound, gradient: Array, keeps_binding: bool = False
) -> float:
    """Add `direction` to `point` and project; `direction` becomes the move that was made. Returns its slope.

    If it `keeps_binding`, the entries that the gradient presses against a bound stay there.
    """
    return _move_inside(point, direction, lower, upper, gradient, keeps_binding)


@summed
@bare_kernel
def _move_inside(
    point: Array, direction: Array, lower: Bound, upper: Bound, gradient: Array, keeps_binding: bool
) -> float:
    slope = 0.0
    for i in range(point.size):
        old, low, high = point[i], at(lower, i), at(upper, i)
        new = old + direction[i]
        new = low if new < low else new
        new = high if new > high else new
        new = old if keeps_binding & _is_binding(old, gradient[i], low, high) else new
        point[i], direction[i] = new, new - old
        slope += gradient[i] * (new - old)
    return slope


@summed
@bare_kernel
def count_outside(point: Array, move: Array, lower: Bound, upper: Bound) -> int:
    """How many entries of point + move lie outside the bounds."""
    count = 0
    for i in range(point.size):
        new = point[i] + move[i]
        count += (new < at(lower, i)) | (new > at(upper, i))
    return count


@summed
@bare_kernel
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


def max_norm(values: Array) -> float:
    """NaN if an entry is."""
    bits = np.ascontiguousarray(values, dtype=float).view(np.int64)
    return current().greatest(unpack("d", pack("q", max(in_pieces(_largest_bits, [bits]))))[0])


@bare_kernel
def _largest_bits(bits: Indices) -> int:
    """Unsigned floats are ordered as their bits are, with NaN last; and a maximum of integers vectorizes."""
    largest = 0
    for i in range(bits.size):
        largest = max(largest, bits[i] & (2**63 - 1))
    return largest


@summed
@bare_kernel
def absolute_dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(left.size):
        total += abs(left[i] * right[i])
    return total
