"""Kernels on a symmetric matrix stored by bands: bands[k, i] = H[i, i + shifts[k]], with shifts[0] = 0.

They work through one stretch of the vector at a time, in loops that vectorize. Each loop takes several bands, so that
many streams are on their way from memory at once. Indices are unsigned, so none can wrap around.
"""

from collections.abc import Callable

import numpy as np
from numpy import uint64

from mlopt.core.bounds import Array, Bound, Indices, at
from mlopt.linalg.coordinate import coordinate_minimum
from mlopt.runtime.compiled import bare_kernel, inlined, kernel
from mlopt.runtime.prefetch import TILE, fetch

STRETCH = 2048
ONE = uint64(1)
signed: Callable[[uint64], int] = np.int64  # type: ignore[assignment]


@inlined
def _both_ways(bands: Array, k: int, shift: uint64, vector: Array, i: int) -> float:
    return bands[k, i] * vector[i + shift] + bands[k, i - shift] * vector[i - shift]


@kernel
def add_product(bands: Array, shifts: Indices, vector: Array, out: Array, start: int, stop: int) -> None:
    """out += H vector, in these rows."""
    count, size, farthest = shifts.size, out.size, shifts.max()
    low = min(max(start, farthest), stop)
    high = max(min(stop, size - farthest), low) if count >= 3 else low
    for first, last in ((start, low), (high, stop)):  # rows that may lack a neighbour
        for i in range(uint64(first), uint64(last)):
            out[i] += bands[0, i] * vector[i]
        for k in range(1, count):
            shift = uint64(shifts[k])
            for i in range(uint64(first), uint64(max(min(last, size - shifts[k]), 0))):
                out[i] += bands[k, i] * vector[i + shift]
            for i in range(uint64(max(first, shifts[k])), uint64(last)):
                out[i] += bands[k, i - shift] * vector[i - shift]
    for first in range(low, high, STRETCH):
        begin, end = uint64(first), uint64(min(first + STRETCH, high))
        a, b = uint64(shifts[1]), uint64(shifts[2])
        for i in range(begin, end):
            out[i] += bands[0, i] * vector[i] + _both_ways(bands, 1, a, vector, i) + _both_ways(bands, 2, b, vector, i)
        for k in range(3, count - 1, 2):
            a, b = uint64(shifts[k]), uint64(shifts[k + 1])
            for i in range(begin, end):
                out[i] += _both_ways(bands, k, a, vector, i) + _both_ways(bands, k + 1, b, vector, i)
        if count % 2 == 0:
            a = uint64(shifts[count - 1])
            for i in range(begin, end):
                out[i] += _both_ways(bands, count - 1, a, vector, i)


@kernel
def sweep(
    bands: Array,
    shifts: Indices,
    colours: Array,
    step: Array,
    gradient: Array,
    lower: Bound,
    upper: Bound,
    backward: bool,
    first_line: int,
    last_line: int,
) -> float:
    """Sequential coordinate minimization on some lines: line after line, and colour after colour within a line.

    colours[c] marks the nodes of colour c in a line. With m colours, bands 1 to m - 1 are those within a line.
    Going `backward` turns the order of the lines only; cycles converge more slowly if that of the colours turns too.
    """
    count, length, margin = len(colours), uint64(colours.shape[1]), uint64(len(colours))
    change, moves = np.zeros((2, length + margin + margin))  # the line's, with zeros on either side
    decrease = 0.0
    for turn in range(first_line, last_line):
        start = uint64(last_line + first_line - 1 - turn if backward else turn) * length
        for colour in range(count):
            kept = 1.0 if colour else 0.0
            for j in range(length):
                i = start + j
                curvature, slope, old = bands[0, i], gradient[i], step[i]
                new = coordinate_minimum(old, slope, curvature, at(lower, i), at(upper, i))
                new = new if colours[colour, j] > 0 else old
                move = new - old
                step[i], gradient[i] = new, slope + curvature * move
                moves[margin + j], change[margin + j] = move, move + kept * change[margin + j]
                decrease -= move * (slope + 0.5 * curvature * move)
            for k in range(1, count):
                _spread_in_line(bands, k, moves, margin, start, length, gradient)
        for k in range(count, shifts.size):
            _spread(bands, k, shifts[k], change, margin, start, length, gradient)
    return decrease


@bare_kernel
def sweep_two_colours(
    bands: Array,
    shifts: Indices,
    bundles: Indices,
    upcoming: Indices,
    step: Array,
    gradient: Array,
    lower: Bound,
    upper: Bound,
    backward: bool,
    first_line: int,
    last_line: int,
    scratch: Array,
) -> float:
    """The same for two colours, the even and the odd nodes, with half the stores. Meanwhile `upcoming` lines arrive.

    The first colour's moves are only noted. Then each node is minimized with its neighbours' moves in its gradient:
    a node of the first colour sees none, and finds its move again. `scratch` is two lines of zeros, with two to spare.
    """
    noted, change, nodes = scratch[0], scratch[1], scratch.shape[1] - 2
    length, tiles = uint64(nodes), max(nodes // TILE if upcoming.size else 1, 1)
    before = bands.reshape(bands.size)[step.size - 1 :]  # each node's coupling with the one before it
    decrease, farthest = 0.0, 0
    for shift in shifts:
        farthest = max(farthest, shift)
    for turn in range(first_line, last_line):
        first = (last_line + first_line - 1 - turn if backward else turn) * nodes
        start = uint64(first)
        for tile in range(tiles):
            for j in range(*_fetching(upcoming, 1, first, nodes, tile, tiles)):
                i = start + j
                new = coordinate_minimum(step[i], gradient[i], bands[0, i], at(lower, i), at(upper, i))
                noted[j + ONE] = 0.0 if j & ONE else new - step[i]
        for tile in range(tiles):
            for j in range(*_fetching(upcoming, 0, first, nodes, tile, tiles)):
                i = start + j
                curvature, old = bands[0, i], step[i]
                slope = gradient[i] + bands[1, i] * noted[j + ONE + ONE] + before[i] * noted[j]
                new = coordinate_minimum(old, slope, curvature, at(lower, i), at(upper, i))
                step[i], change[j + ONE] = new, new - old
                decrease -= (new - old) * (slope + 0.5 * curvature * (new - old))
        for tile in range(tiles):
            for j in range(*_fetching(upcoming, 2, first, nodes, tile, tiles)):
                i, left, own, right = start + j, change[j], change[j + ONE], change[j + ONE + ONE]
                gradient[i] += bands[0, i] * own + bands[1, i] * right + before[i] * left
        k, is_inside = 2, (farthest < first) & (first + nodes + farthest < gradient.size)
        while k < shifts.size:
            count = bundles[k] if is_inside else 1
            if count == 1:
                _spread(bands, k, shifts[k], change, ONE, start, length, gradient)
            elif count == 2:
                _spread_two(bands, k, uint64(shifts[k + 1]), change, start, length, gradient)
            else:
                _spread_three(bands, k, uint64(shifts[k + 1]), change, start, length, gradient)
            k += count
    return decrease


@inlined
def _fetching(upcoming: Indices, turn: int, start: int, nodes: int, tile: int, tiles: int) -> tuple[uint64, uint64]:
    """The places of a tile in its line, once this pass's third of the upcoming entries has been asked for."""
    begin, end = tile * TILE, nodes if tile == tiles - 1 else (tile + 1) * TILE
    for number in range(turn, upcoming.size, 3):
        fetch(upcoming[number], start + begin, start + end)
    return uint64(begin), uint64(end)


@inlined
def _spread_in_line(
    bands: Array, k: int, moves: Array, margin: uint64, start: uint64, length: uint64, out: Array
) -> None:
    shift = uint64(k)
    edge = min(shift, length) if start < shift else uint64(0)
    for j in range(edge):
        out[start + j] += bands[k, start + j] * moves[margin + j + shift]
    for j in range(edge, length):
        i = start + j
        out[i] += bands[k, i] * moves[margin + j + shift] + bands[k, i - shift] * moves[margin + j - shift]


@inlined
def _spread(
    bands: Array, k: int, shift: int, moves: Array, margin: uint64, start: uint64, length: uint64, out: Array
) -> None:
    """What a line's moves do to the gradient on the lines that one band reaches."""
    ahead, gap, room = start + uint64(shift), signed(start) - shift, out.size - signed(start) - shift
    for j in range(uint64(max(min(signed(length), room), 0))):
        out[ahead + j] += bands[k, start + j] * moves[margin + j]
    behind, skipped = uint64(max(gap, 0)), uint64(min(max(-gap, 0), signed(length)))
    for j in range(length - skipped):
        out[behind + j] += bands[k, behind + j] * moves[margin + skipped + j]


@inlined
def _spread_two(bands: Array, k: int, shift: uint64, moves: Array, start: uint64, length: uint64, out: Array) -> None:
    """The same in one pass for two bands that reach one line, the second straight across."""
    for j in range(length):
        i = start + j
        out[i + shift] += bands[k, i + ONE] * moves[j + ONE + ONE] + bands[k + 1, i] * moves[j + ONE]
    for j in range(length):
        i = start + j - shift
        out[i] += bands[k, i] * moves[j] + bands[k + 1, i] * moves[j + ONE]


@inlined
def _spread_three(bands: Array, k: int, shift: uint64, moves: Array, start: uint64, length: uint64, out: Array) -> None:
    """And for three, the middle one straight across."""
    for j in range(length):
        i, left, middle, right = start + j, moves[j], moves[j + ONE], moves[j + ONE + ONE]
        out[i + shift] += bands[k, i + ONE] * right + bands[k + 1, i] * middle + bands[k + 2, i - ONE] * left
    for j in range(length):
        i, left, middle, right = start + j - shift, moves[j], moves[j + ONE], moves[j + ONE + ONE]
        out[i] += bands[k, i] * left + bands[k + 1, i] * middle + bands[k + 2, i] * right


@kernel
def is_dominant(bands: Array, shifts: Indices, scales: Array, slack: float, start: int, stop: int) -> bool:
    """Whether in these rows the diagonal outweighs the rest, once the columns are scaled."""
    excess = np.empty(1024)
    for first in range(start, stop, 1024):
        last = min(first + 1024, stop)
        for i in range(np.uint64(last - first)):
            excess[i] = slack * bands[0, np.uint64(first) + i] * scales[np.uint64(first) + i]
        for k in range(1, len(shifts)):
            shift, low = shifts[k], max(first, shifts[k])
            band, ahead = bands[k, first:], scales[first + shift :]
            for j in range(min(last, scales.size - shift) - first):
                excess[j] -= abs(band[j]) * ahead[j]
            band, behind, own = bands[k, low - shift :], scales[low - shift :], excess[low - first :]
            for j in range(last - low):
                own[j] -= abs(band[j]) * behind[j]
        wrong = 0
        for j in range(last - first):
            wrong += not excess[j] >= 0
        if wrong:
            return False
    return True
