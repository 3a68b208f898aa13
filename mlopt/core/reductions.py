"""Fused passes over vectors with bounds. Each stands for a few lines of NumPy that would cross memory several times."""

import numpy as np

from mlopt.core.bounds import Array, Bound, Indices, Mask, at
from mlopt.runtime.compiled import exact_kernel, kernel
from mlopt.runtime.threads import each, entrywise, piece_count, spans

STRETCH, STRIDE = 4096, 8


def criticality(point: Array, gradient: Array, lower: Bound, upper: Bound, unit: float) -> float:
    """χ: the largest linearized decrease over the feasible steps of max-norm at most `unit`."""
    return _criticality_in_pieces(point, gradient, lower, upper, unit, 1, np.inf)


def criticality_up_to(point: Array, gradient: Array, lower: Bound, upper: Bound, unit: float, limit: float) -> float:
    """χ, or a part of it that is above `limit` already. A few stretches from all over the vector mostly hold one."""
    part = _criticality(point, gradient, lower, upper, unit, STRIDE, limit)
    return part if part > limit or point.size <= STRETCH else criticality(point, gradient, lower, upper, unit)


@kernel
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


_criticality_in_pieces = entrywise(_criticality)


@entrywise
def note_contact(point: Array, lower: Bound, upper: Bound, contact: Mask) -> int:
    """Mark the entries that lie on a bound, and count the marks that change."""
    now = (point <= lower) | (point >= upper)
    changes, contact[:] = int(np.count_nonzero(now != contact)), now
    return changes


@entrywise
@kernel
def find_binding(point: Array, gradient: Array, lower: Bound, upper: Bound, out: Mask) -> int:
    """Mark and count the entries that lie on a bound with the gradient pressing them against it."""
    count = 0
    for i in range(point.size):
        binding = ((point[i] <= at(lower, i)) & (gradient[i] > 0)) | ((point[i] >= at(upper, i)) & (gradient[i] < 0))
        out[i] = binding
        count += binding
    return count


@entrywise
@kernel
def masked(values: Array, active: Mask, out: Array) -> None:
    for i in range(values.size):
        value = values[i]
        out[i] = 0.0 if active[i] else value


@entrywise
@kernel
def move_inside(point: Array, direction: Array, lower: Bound, upper: Bound, gradient: Array) -> float:
    """Add `direction` to `point` and project; `direction` becomes the move that was made. Returns its slope."""
    slope = 0.0
    for i in range(point.size):
        old, low, high = point[i], at(lower, i), at(upper, i)
        new = old + direction[i]
        new = low if new < low else new
        new = high if new > high else new
        point[i], direction[i] = new, new - old
        slope += gradient[i] * (new - old)
    return slope


@entrywise
@exact_kernel
def advance(point: Array, step: Array, lower: Bound, upper: Bound, out: Array) -> None:
    """out = point + step, exactly on a bound wherever the step reaches it."""
    for i in range(point.size):
        old, move, low, high = point[i], step[i], at(lower, i), at(upper, i)
        new = old + move
        new = low if (move <= low - old) | (new < low) else new
        out[i] = high if (move >= high - old) | (new > high) else new


@entrywise
@kernel
def count_outside(point: Array, move: Array, lower: Bound, upper: Bound) -> int:
    """How many entries of point + move lie outside the bounds."""
    count = 0
    for i in range(point.size):
        new = point[i] + move[i]
        count += (new < at(lower, i)) | (new > at(upper, i))
    return count


@entrywise
@kernel
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@entrywise
@kernel
def add_scaled(out: Array, factor: float, values: Array) -> None:
    for i in range(out.size):
        out[i] += factor * values[i]


def max_norm(values: Array) -> float:
    """NaN if an entry is."""
    bits = np.ascontiguousarray(values, dtype=float).view(np.int64)
    largest = each(lambda span: _largest_bits(bits[slice(*span)]), spans(bits.size, piece_count(bits.size)))
    return float(np.int64(max(largest)).view(float))


@kernel
def _largest_bits(bits: Indices) -> int:
    """Unsigned floats are ordered as their bits are, with NaN last; and a maximum of integers vectorizes."""
    largest = 0
    for i in range(bits.size):
        largest = max(largest, bits[i] & (2**63 - 1))
    return largest


@entrywise
@kernel
def absolute_dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(left.size):
        total += abs(left[i] * right[i])
    return total
