"""Projected Gauss–Seidel on a stencil: line after line, and colour after colour within a line.

Going `backward` turns the order of the lines only; cycles converge more slowly if that of the colours turns too.
See `stencil_kernels` for how the matrix is stored.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import uint64

from mlopt.core.bounds import Array, Bound, Indices, at
from mlopt.linalg.coordinate import coordinate_minima
from mlopt.runtime import lanes
from mlopt.runtime.compiled import inlined, kernel, lanes_kernel
from mlopt.runtime.lanes import LEAD, WIDTH, Lanes, left_neighbours, load, right_neighbours, store, stream

signed: Callable[[uint64], int] = np.int64  # type: ignore[assignment]
Carried = tuple[
    Lanes, Lanes, Lanes, Lanes
]  # the moves noted for these nodes; the last moves and couplings; the decrease


@lanes_kernel
def sweep_two_colours(
    diagonal: Array,
    couplings: np.ndarray,
    reached: Indices,
    length: int,
    step: Array,
    gradient: Array,
    lower: Array,
    upper: Array,
    backward: bool,
    first_line: int,
    last_line: int,
) -> float:
    """The even nodes of each line, and then the odd ones, in one pass. Returns the decrease.

    `couplings` is flat, and begins with the band within the lines. `reached` is `Pattern.reached_lines`. A bound that
    has another size than the step is one number, repeated in all lanes.
    """
    model = diagonal, step, gradient, lower, upper
    zero = decrease = lanes.filled(0.0)
    lead = length * (1 + LEAD // length) if length < 2 * LEAD else LEAD
    for turn in range(first_line, last_line):
        start = (last_line + first_line - 1 - turn if backward else turn) * length
        i, stop = start, start + length
        carried = _moves_alone(model, i, length), zero, zero, decrease
        while i + 2 * WIDTH <= stop:
            ahead = lead if not backward or i + lead < stop else -lead if lead != LEAD else lead - 2 * length
            carried = _relax(model, couplings, reached, start, i, 2 * WIDTH, ahead, carried)
            i += WIDTH
        while i < stop:
            carried = _relax(model, couplings, reached, start, i, stop - i, -lead if backward else lead, carried)
            i += WIDTH
        decrease = carried[3]
    return lanes.total(decrease)


@inlined
def _moves_alone(model: Any, i: int, count: int) -> Lanes:
    """Of these nodes, were no neighbour to move."""
    diagonal, step, gradient, lower, upper = model
    low, high = load(lower, i * (lower.size == step.size), count), load(upper, i * (upper.size == step.size), count)
    old = load(step, i, count)
    return coordinate_minima(old, load(gradient, i, count), load(diagonal, i, count), low, high) - old


@inlined
def _relax(
    model: Any, couplings: np.ndarray, reached: Indices, start: int, i: int, count: int, lead: int, carried: Carried
) -> Carried:
    """The next lanes of the line that begins at `start`, of which `count` nodes are left.

    The even nodes' moves have been noted one turn ahead. An odd node is minimized with them in its gradient; an even
    node finds its move again.
    """
    (diagonal, step, gradient, lower, upper), (noted, last_moves, last_couplings, decrease) = model, carried
    upcoming = _moves_alone(model, i + WIDTH, count - WIDTH)
    curvature, old, slope = stream(diagonal, i, count, lead), stream(step, i, count, lead), load(gradient, i, count)
    low = stream(lower, i * (lower.size == step.size), count, lead * (lower.size == step.size))
    high = stream(upper, i * (upper.size == step.size), count, lead * (upper.size == step.size))
    to_right = stream(couplings, i, count, lead)
    to_left = left_neighbours(last_couplings, to_right)
    pulled = slope + to_left * left_neighbours(noted, noted) + to_right * right_neighbours(noted, upcoming)
    seen = lanes.alternating(slope, pulled)
    new = coordinate_minima(old, seen, curvature, low, high)
    moves = new - old
    left, right = left_neighbours(last_moves, moves), right_neighbours(moves, upcoming)
    store(step, i, count, new)
    store(gradient, i, count, slope + curvature * moves + to_left * left + to_right * right)
    for line in range(len(reached)):
        shift, leftward, across, rightward = reached[line, 0], reached[line, 1], reached[line, 2], reached[line, 3]
        if start + shift < step.size:
            total = stream(gradient, i + shift, count, lead)
            if leftward:
                total += stream(couplings, leftward + i + 1, count, lead) * right
            if across:
                total += stream(couplings, across + i, count, lead) * moves
            if rightward:
                total += stream(couplings, rightward + i - 1, count, lead) * left
            store(gradient, i + shift, count, total)
        if start >= shift:
            total = stream(gradient, i - shift, count, lead)
            if leftward:
                total += stream(couplings, leftward + i - shift, count, lead) * left
            if across:
                total += stream(couplings, across + i - shift, count, lead) * moves
            if rightward:
                total += stream(couplings, rightward + i - shift, count, lead) * right
            store(gradient, i - shift, count, total)
    return upcoming, moves, to_right, decrease - moves * (seen + 0.5 * curvature * moves)


@kernel
def sweep(
    diagonal: Array,
    couplings: np.ndarray,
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
    """For any pattern. colours[c] marks the nodes of colour c in a line; with m colours, m - 1 bands lie within it."""
    count, length, margin = len(colours), uint64(colours.shape[1]), uint64(len(colours))
    change, moves = np.zeros((2, length + margin + margin))  # the line's, with zeros on either side
    decrease = 0.0
    for turn in range(first_line, last_line):
        start = uint64(last_line + first_line - 1 - turn if backward else turn) * length
        for colour in range(count):
            kept = 1.0 if colour else 0.0
            for j in range(length):
                i = start + j
                curvature, slope, old = diagonal[i], gradient[i], step[i]
                new = coordinate_minima(old, slope, curvature, at(lower, i), at(upper, i))
                new = new if colours[colour, j] > 0 else old
                move = new - old
                step[i], gradient[i] = new, slope + curvature * move
                moves[margin + j], change[margin + j] = move, move + kept * change[margin + j]
                decrease -= move * (slope + 0.5 * curvature * move)
            for k in range(count - 1):
                _spread_in_line(couplings[k], uint64(k + 1), moves, margin, start, length, gradient)
        for k in range(count - 1, shifts.size):
            _spread(couplings[k], shifts[k], change, margin, start, length, gradient)
    return decrease


@inlined
def _spread_in_line(
    band: np.ndarray, shift: uint64, moves: Array, margin: uint64, start: uint64, length: uint64, out: Array
) -> None:
    edge = min(shift, length) if start < shift else uint64(0)
    for j in range(edge):
        out[start + j] += band[start + j] * moves[margin + j + shift]
    for j in range(edge, length):
        i = start + j
        out[i] += band[i] * moves[margin + j + shift] + band[i - shift] * moves[margin + j - shift]


@inlined
def _spread(band: np.ndarray, shift: int, moves: Array, margin: uint64, start: Any, length: Any, out: Array) -> None:
    """What a line's moves do to the gradient on the lines that one band reaches."""
    first, count = signed(start), signed(length)
    ahead, gap, room = start + uint64(shift), first - shift, out.size - first - shift
    for j in range(uint64(max(min(count, room), 0))):
        out[ahead + j] += band[start + j] * moves[margin + j]
    behind, skipped = uint64(max(gap, 0)), uint64(min(max(-gap, 0), count))
    for j in range(length - skipped):
        out[behind + j] += band[behind + j] * moves[margin + skipped + j]
