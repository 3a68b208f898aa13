"""Kernels that apply a map along an axis. Row i of the map has the entries weights[i] in the columns from first[i] on.

Most rows of a transfer repeat with a fixed stride. A map's `run` names those rows, which get loops that vectorize.
"""

import numpy as np
from numpy import uint64

from mlopt.core.bounds import Array, Indices
from mlopt.runtime import lanes
from mlopt.runtime.compiled import bare_kernel, inlined, lanes_kernel
from mlopt.runtime.lanes import LEAD, WIDTH, evens, load, odds, store, stream

Run = tuple[int, int]
Map = tuple[Indices, Array, Run, int]  # first, weights, run and columns; without rows, it stands for no map
SHORTEST_RUN = 8
TWO = uint64(2)


@inlined
def along_line(
    first: Indices, weights: Array, run: Run, source: Array, origin: int, out: Array, place: int, add: bool
) -> None:
    """The map from the entries of `source` at `origin` to those of `out` at `place`; both are flat."""
    (low, high), width = run, weights.shape[1]
    stride = WIDTH if width == 3 else 2 * WIDTH
    high -= (high - low) % stride
    for j in range(low, high, stride):
        start, here, a, b = origin + first[uint64(j)], place + j, weights[uint64(low), 0], weights[uint64(low), 1]
        if width == 3:  # a restriction: each row two columns further
            one, two = stream(source, start, WIDTH, LEAD), stream(source, start + WIDTH, WIDTH, LEAD)
            right = odds(load(source, start + 1, WIDTH), load(source, start + 1 + WIDTH, WIDTH))
            made = a * evens(one, two) + b * odds(one, two) + weights[uint64(low), 2] * right
        else:  # a prolongation: each pair of rows one column further
            left, right = stream(source, start, WIDTH, LEAD), load(source, start + 1, WIDTH)
            one, two = a * left + b * right, weights[uint64(low + 1), 0] * left + weights[uint64(low + 1), 1] * right
            made, more = lanes.first_interleaved(one, two), lanes.second_interleaved(one, two)
            store(out, here + WIDTH, WIDTH, more + load(out, here + WIDTH, WIDTH) if add else more)
            lanes.prefetch(out, here + WIDTH + LEAD)
        store(out, here, WIDTH, made + load(out, here, WIDTH) if add else made)
        lanes.prefetch(out, here + LEAD)
    for other in range(len(first) - (high - low)):
        i = uint64(other if other < low else other + high - low)
        total, start = out[uint64(place) + i] if add else 0.0, uint64(origin + first[i])
        for t in range(uint64(width)):
            total += weights[i, t] * source[start + t]
        out[uint64(place) + i] = total


@inlined
def across_lines(weights: Array, row: int, source: Array, origin: int, length: int, out: Array, place: int) -> None:
    """One row of the map, on whole lines of this length. Lines without a weight are not read."""
    whole = length - length % WIDTH
    for j in range(0, whole, WIDTH):
        store(out, place + j, WIDTH, _mixed(weights, row, source, origin + j, length, WIDTH))
        lanes.prefetch(out, place + j + LEAD)
    store(out, place + whole, length - whole, _mixed(weights, row, source, origin + whole, length, length - whole))


@inlined
def _mixed(weights: Array, row: int, source: Array, origin: int, length: int, count: int) -> lanes.Lanes:
    total = lanes.filled(0.0)
    for t in range(weights.shape[1]):
        if weights[uint64(row), uint64(t)] != 0:
            total += weights[uint64(row), uint64(t)] * stream(source, origin + t * length, count, LEAD)
    return total


@lanes_kernel
def on_lines(
    across: Map, along: Map, length: int, source: Array, line: Array, out: Array, start: int, stop: int
) -> None:
    """These lines of the result, from lines of this length: mixed by one map, and then mapped along by the other.

    Either may be missing. `line` is scratch.
    """
    (first, weights, _, nodes), (places, shares, run, _) = across, along
    for row in range(start, stop):
        mixed, origin = source, row * length
        if len(first):
            slab, i = row // len(first), row % len(first)
            mixed, origin = (line, 0) if len(places) else (out, origin)
            across_lines(weights, i, source, (slab * nodes + first[i]) * length, length, mixed, origin)
        if len(places):
            along_line(places, shares, run, mixed, origin, out, row * len(places), np.bool_(False))


@lanes_kernel
def on_planes(
    outer: Map, across: Map, along: Map, source: Array, plane: Array, line: Array, out: Array, start: int, stop: int
) -> None:
    """These planes of the result. Each is mixed from the source's in `plane`, and mapped while that is in the cache."""
    (first, weights, _, nodes), lines = outer, len(across[0])
    for row in range(start, stop):
        slab, i = row // len(first), row % len(first)
        across_lines(weights, i, source, (slab * nodes + first[i]) * plane.size, plane.size, plane, np.int64(0))
        on_lines(across, along, line.size, plane, line, out[row * lines * len(along[0]) :], np.int64(0), lines)


def longest_run(first: Indices, weights: Array) -> Run:
    """Of rows that repeat: two columns on, as in a linear restriction; or in pairs one on, as in its transpose."""
    period, stride = (1, 2) if weights.shape[1] == 3 else (2, 1)
    if weights.shape[1] not in (2, 3) or len(first) < SHORTEST_RUN:
        return 0, 0
    repeats = (first[period:] == first[:-period] + stride) & (weights[period:] == weights[:-period]).all(axis=1)
    breaks = np.flatnonzero(np.concatenate([[True], ~repeats, [True]]))
    longest = int(np.argmax(breaks[1:] - breaks[:-1]))
    low, high = int(breaks[longest]), int(breaks[longest + 1]) - 1 + period
    low += int(first[low + period - 1] != first[low])  # both rows of a pair must take the same columns
    high -= (high - low) % period
    return (low, high) if high - low >= SHORTEST_RUN and first[low + period - 1] == first[low] else (0, 0)


@bare_kernel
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


@bare_kernel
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


@bare_kernel
def has_jump(values: Array, nodes: int, after: int, least: float) -> bool:
    """Whether a third difference along the middle axis of a flattened array (before, nodes, after) is above `least`."""
    count, gap = 0, uint64(after)
    for start in range(0, values.size, nodes * after):
        for i in range(uint64(start), uint64(start + (nodes - 3) * after)):
            count += (
                abs(values[i + TWO * gap + gap] - values[i] - 3 * (values[i + TWO * gap] - values[i + gap])) > least
            )
    return count > 0
