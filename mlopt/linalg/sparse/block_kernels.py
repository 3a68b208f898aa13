"""Kernels on a sparse matrix of small dense blocks. Entry a of node i is entry a × nodes + i of a vector."""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array, Bound, Mask, at
from mlopt.linalg.coordinate import coordinate_minimum
from mlopt.linalg.sparse.matrix import Rows
from mlopt.runtime.compiled import bare_kernel, inlined, kernel
from mlopt.runtime.prefetch import address, fetch

Blocks = tuple[np.ndarray, np.ndarray, Array, tuple[int, ...]]  # starts, columns, values; a tuple as long as a block
Pattern = tuple[np.ndarray, np.ndarray]
DEFINITE = 1e-10  # the least pivot of a node's block, as a share of its diagonal entry
AHEAD = 1200  # values that are prefetched: a long row
U = np.uint64  # unsigned indices need no check for wrapping around


@kernel
def add_product(matrix: Blocks, vector: Array, out: Array, strip: np.ndarray) -> None:
    """By the columns of these nodes, which are their rows transposed."""
    starts, _, _, fields = matrix
    nodes, move = starts.size - 1, np.empty(len(fields))
    for node in strip:
        for a in range(len(fields)):
            move[a] = vector[a * nodes + node]
        _add_column(matrix, node, move, out, AHEAD)


@inlined
def _add_column(matrix: Blocks, node: int, move: Array, out: Array, ahead: int) -> None:
    starts, columns, values, fields = matrix
    size, nodes, origin = len(fields), starts.size - 1, address(values)
    for place in range(np.int64(starts[node]), np.int64(starts[node + 1])):
        first, column = U(place) * U(size * size), U(columns[place])
        fetch(origin, size * size * place + ahead, size * size * (place + 1) + ahead)
        for b in range(size):
            total = 0.0
            for a in range(size):
                total += move[a] * values[first + U(a * size + b)]
            out[U(b * nodes) + column] += total


@kernel
def sweep(
    matrix: Blocks,
    own: Array,
    inverse: Array,
    step: Array,
    gradient: Array,
    lower: Bound,
    upper: Bound,
    backward: bool,
    strip: np.ndarray,
) -> float:
    """Each node goes to its minimum. If that passes a bound, or there is none, its entries move in turn."""
    size, nodes = len(matrix[3]), len(own)
    move, decrease = np.empty(size), 0.0
    for turn in range(strip.size):
        node = strip[strip.size - 1 - turn if backward else turn]
        fits = True
        for a in range(size):
            total, row = 0.0, a * nodes + node
            for b in range(size):
                total -= inverse[node, a, b] * gradient[b * nodes + node]
            move[a] = total
            fits &= at(lower, row) <= step[row] + total <= at(upper, row)
            fits &= (inverse[node, a, a] > 0) | ((gradient[row] == 0) & (own[node, a, a] == 0))
        for a in range(size):
            row = a * nodes + node
            slope, old = gradient[row], step[row]
            for b in range(a):
                slope += own[node, a, b] * move[b]
            if fits:
                step[row] = old + move[a]
            else:
                step[row] = coordinate_minimum(old, slope, own[node, a, a], at(lower, row), at(upper, row))
            move[a] = step[row] - old
            decrease -= move[a] * (slope + 0.5 * own[node, a, a] * move[a])
        _add_column(matrix, node, move, gradient, -AHEAD if backward else AHEAD)
    return decrease


@bare_kernel
def own_blocks(matrix: Blocks, own: Array, start: int, stop: int) -> None:
    starts, columns, values, fields = matrix
    size = len(fields)
    for node in range(start, stop):
        for entry in range(size * size):
            own[node, entry // size, entry % size] = 0.0
        for place in range(starts[node], starts[node + 1]):
            for entry in range(size * size if columns[place] == node else 0):
                own[node, entry // size, entry % size] = values[np.int64(place) * size * size + entry]


@bare_kernel
def invert(own: Array, found: Array, fields: tuple[int, ...], start: int, stop: int) -> None:
    """By Gauss–Jordan elimination. Entries without a diagonal take no part; a block that is not definite gets zero."""
    size = len(fields)
    for node in range(start, stop):
        block, is_definite = found[node], True
        for entry in range(size * size):
            block[entry // size, entry % size] = own[node, entry // size, entry % size]
        for k in range(size):
            pivot, is_empty = block[k, k], True
            for b in range(size):
                is_empty &= own[node, k, b] == 0
            if pivot == 0 and is_empty:
                continue
            is_definite &= pivot > DEFINITE * abs(own[node, k, k])
            block[k, k] = 1.0
            for b in range(size):
                block[k, b] /= pivot
            for a in range(size):
                if a != k:
                    factor, block[a, k] = block[a, k], 0.0
                    for b in range(size):
                        block[a, b] -= factor * block[k, b]
        for entry in range(0 if is_definite else size * size):
            block[entry // size, entry % size] = 0.0


@kernel
def drop(matrix: Blocks, active: Mask, touched: Mask, start: int, stop: int) -> None:
    """`touched` marks the nodes with an active entry."""
    starts, columns, values, fields = matrix
    size, nodes = len(fields), starts.size - 1
    for node in range(start, stop):
        for place in range(starts[node], starts[node + 1]):
            if touched[node] | touched[columns[place]]:
                for a in range(size):
                    for b in range(size):
                        if active[a * nodes + node] | active[b * nodes + columns[place]]:
                            values[np.int64(place) * size * size + a * size + b] = 0.0


@kernel
def unblock(matrix: Blocks, out_starts: np.ndarray, out_columns: np.ndarray, out_values: Array) -> None:
    starts, columns, values, fields = matrix
    size, nodes, count = len(fields), starts.size - 1, 0
    for a in range(size):
        for node in range(nodes):
            for b in range(size):
                for place in range(starts[node], starts[node + 1]):
                    out_columns[count] = b * nodes + columns[place]
                    out_values[count] = values[np.int64(place) * size * size + a * size + b]
                    count += 1
            out_starts[a * nodes + node + 1] = count


@bare_kernel
def product_columns(
    matrix: Pattern, restriction: Pattern, prolongation: Pattern, seen: Pattern, out: Pattern, start: int, stop: int
) -> int:
    """The lengths and columns of these rows of R H P. Returns how many columns there are, or −1 if they do not fit.

    `seen` has zeros for the fine nodes and for the coarse ones.
    """
    (starts, columns), (r_starts, r_columns), (p_starts, p_columns) = matrix, restriction, prolongation
    (fine_seen, coarse_seen), (lengths, out_columns), count = seen, out, 0
    for row in range(start, stop):
        first = count
        if first + coarse_seen.size > out_columns.size:
            return -1
        for link in range(r_starts[row], r_starts[row + 1]):
            for place in range(starts[r_columns[link]], starts[r_columns[link] + 1]):
                other = columns[place]
                if fine_seen[other] <= row:
                    fine_seen[other] = row + 1
                    for onward in range(p_starts[other], p_starts[other + 1]):
                        column = p_columns[onward]
                        if coarse_seen[column] <= row:
                            coarse_seen[column], out_columns[count] = row + 1, column
                            count += 1
        lengths[row] = count - first
    return count


@kernel
def triple_product(
    matrix: Blocks,
    restriction: Rows,
    prolongation: Rows,
    active: Mask,
    touched: Mask,
    out: Blocks,
    slot_of: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """These rows, first of R H and then of its product with P. `slot_of` has a zero for each node."""
    (starts, columns, values, fields), (r_starts, r_columns, r_values) = matrix, restriction
    (p_starts, p_columns, p_values), (out_starts, out_columns, out_values, _) = prolongation, out
    size, nodes = len(fields), starts.size - 1
    area, place_of = U(size * size), np.empty(out_starts.size - 1, dtype=np.uint32)
    reached, sums = np.empty(nodes + 1, dtype=np.uint32), np.empty((nodes + 1) * size * size)  # few are ever touched
    for row in range(start, stop):
        count = 0
        for link in range(r_starts[row], r_starts[row + 1]):
            node, weight = r_columns[link], r_values[link]
            for place in range(starts[node], starts[node + 1]):
                other = columns[place]
                if not slot_of[other]:
                    count += 1
                    slot_of[other], reached[count] = count, other
                    for entry in range(size * size):
                        sums[U(count) * area + U(entry)] = 0.0
                target, source = U(slot_of[other]) * area, U(place) * area
                if touched[node] | touched[other]:
                    for entry in range(size * size):
                        if not active[entry // size * nodes + node] | active[entry % size * nodes + other]:
                            sums[target + U(entry)] += weight * values[source + U(entry)]
                else:
                    for entry in range(size * size):
                        sums[target + U(entry)] += weight * values[source + U(entry)]
        for place in range(out_starts[row], out_starts[row + 1]):
            place_of[out_columns[place]] = place
            for entry in range(size * size):
                out_values[U(place) * area + U(entry)] = 0.0
        for slot in range(1, count + 1):
            other = reached[slot]
            slot_of[other] = 0
            for link in range(p_starts[other], p_starts[other + 1]):
                target, source, weight = U(place_of[p_columns[link]]) * area, U(slot) * area, p_values[link]
                for entry in range(size * size):
                    out_values[target + U(entry)] += weight * sums[source + U(entry)]
