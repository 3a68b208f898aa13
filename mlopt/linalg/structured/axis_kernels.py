"""Kernels that apply a map along an axis. Row i of the map has the entries weights[i] in the columns from first[i] on.

Most rows of a transfer repeat with a fixed stride. A map's `run` names those rows, which get loops that vectorize.
"""

import numpy as np
from numpy import uint64

from mlopt.core.bounds import Array, Indices
from mlopt.runtime.compiled import bare_kernel, inlined, kernel
from mlopt.runtime.prefetch import CACHED, LEAD, TILE, address, fetch

Run = tuple[int, int]
SHORTEST_RUN = 8
ONE, TWO = uint64(1), uint64(2)


@bare_kernel
def along_line(
    first: Indices, weights: Array, run: Run, source: Array, origin: uint64, out: Array, place: uint64, add: bool
) -> None:
    """The map from the entries of `source` at `origin` to those of `out` at `place`; both are flat."""
    (low, high), width = run, weights.shape[1]
    for begin, end in ((0, low), (high, len(first))):
        for i in range(uint64(begin), uint64(end)):
            total, start = out[place + i] if add else 0.0, origin + uint64(first[i])
            for t in range(uint64(width)):
                total += weights[i, t] * source[start + t]
            out[place + i] = total
    if low == high:
        return
    start, here = origin + uint64(first[low]), place + uint64(low)
    a, b = weights[low, 0], weights[low, 1]
    if width == 3:  # a restriction: each row two columns further
        c, left = weights[low, 2], source[start]
        for j in range(uint64(high - low)):
            middle, right = source[start + TWO * j + ONE], source[start + TWO * j + TWO]
            out[here + j], left = (out[here + j] if add else 0.0) + a * left + b * middle + c * right, right
    else:  # a prolongation: each pair of rows one column further
        c, d = weights[low + 1, 0], weights[low + 1, 1]
        for j in range(uint64((high - low) // 2)):
            left, right, k = source[start + j], source[start + j + ONE], here + TWO * j
            out[k] = (out[k] if add else 0.0) + a * left + b * right
            out[k + ONE] = (out[k + ONE] if add else 0.0) + c * left + d * right


@bare_kernel
def across_lines(weights: Array, row: int, source: Array, origin: int, length: int, out: Array, place: int) -> None:
    """One row of the map, on whole lines of this length. Lines without a weight are not read."""
    low, high = 0, weights.shape[1]
    while high - low > 1 and (weights[row, low] == 0 or weights[row, high - 1] == 0):
        low, high = (low + 1, high) if weights[row, low] == 0 else (low, high - 1)
    a, b, c = weights[row, low], weights[row, min(low + 1, high - 1)], weights[row, min(low + 2, high - 1)]
    gap, here, is_cached = uint64(length), uint64(place), source.size <= CACHED
    one = uint64(origin + low * length)
    two, three, stride = one + gap, one + gap + gap, length if is_cached else TILE
    for begin in range(0, length, stride):
        tile = range(uint64(begin), uint64(min(begin + stride, length)))
        for t in range(high if is_cached else low, high):
            ahead = origin + t * length + begin + LEAD
            fetch(address(source), ahead, ahead + TILE)
        if high - low == 1:
            for j in tile:
                out[here + j] = a * source[one + j]
        elif high - low == 2:
            for j in tile:
                out[here + j] = a * source[one + j] + b * source[two + j]
        else:
            for j in tile:
                out[here + j] = a * source[one + j] + b * source[two + j] + c * source[three + j]
        for t in range(low + 3, high):
            weight, start = weights[row, t], uint64(origin + t * length)
            for j in tile:
                out[here + j] += weight * source[start + j]


@bare_kernel
def along_axis(
    first: Indices, weights: Array, run: Run, nodes: int, after: int, source: Array, out: Array, rows: Run
) -> None:
    """Along the middle axis of a flattened array (before, nodes, after).

    `rows` are those to make of the result as an array (before × the map's rows, after); or of `before`, if after is 1.
    """
    count = len(first)
    for row in range(*rows):
        if after == 1:
            along_line(first, weights, run, source, uint64(row * nodes), out, uint64(row * count), False)
        else:
            slab, i = divmod(row, count)
            across_lines(weights, i, source, (slab * nodes + first[i]) * after, after, out, row * after)


@kernel
def longest_run(first: Indices, weights: Array) -> Run:
    """Of rows that repeat: two columns on, as in a linear restriction; or in pairs one on, as in its transpose."""
    rows, width = weights.shape
    period, stride = (1, 2) if width == 3 else (2, 1)
    best, low = (0, 0), 0
    while width in (2, 3) and low + period <= rows:
        high = low + period
        while high < rows and first[high] == first[high - period] + stride:
            if not _same_row(weights, high, high - period):
                break
            high += 1
        high -= (high - low) % period
        if first[low + period - 1] != first[low]:  # both rows of a pair must take the same columns
            high = low + 1
        elif high - low > best[1] - best[0]:
            best = low, high
        low = high
    return best if best[1] - best[0] >= SHORTEST_RUN else (0, 0)


@inlined
def _same_row(weights: Array, one: int, other: int) -> bool:
    differences = 0
    for t in range(weights.shape[1]):
        differences += weights[one, t] != weights[other, t]
    return differences == 0


@kernel
def least_in_support(first: Indices, weights: Array, if_positive: Array, if_negative: Array, out: Array) -> None:
    """The least value under each row: of one array where the weight is positive, of the other where negative."""
    for slab in range(out.shape[0]):
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                least = np.inf
                for t in range(weights.shape[1]):
                    if weights[i, t] > 0:
                        least = min(least, if_positive[slab, first[i] + t, j])
                    elif weights[i, t] < 0:
                        least = min(least, if_negative[slab, first[i] + t, j])
                out[slab, i, j] = least


@kernel
def pair_weights(first: Indices, weights: Array, fine_gap: int, coarse_gap: int, out: Array) -> None:
    """out[I, t] = M[I, i] M[I + coarse_gap, i + fine_gap] with i = first[I] + t, and zero outside the map M."""
    rows, width = weights.shape
    for row in range(rows):
        other = row + coarse_gap
        for t in range(width):
            out[row, t] = 0.0
            if 0 <= other < rows:
                place = first[row] + t + fine_gap - first[other]
                if 0 <= place < width:
                    out[row, t] = weights[row, t] * weights[other, place]


@kernel
def has_jump(values: Array, nodes: int, after: int, least: float) -> bool:
    """Whether a third difference along the middle axis of a flattened array (before, nodes, after) is above `least`."""
    count, gap = 0, uint64(after)
    for start in range(0, values.size, nodes * after):
        for i in range(uint64(start), uint64(start + (nodes - 3) * after)):
            count += (
                abs(values[i + TWO * gap + gap] - values[i] - 3 * (values[i + TWO * gap] - values[i + gap])) > least
            )
    return count > 0
