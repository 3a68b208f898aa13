"""Kernels on a sparse matrix of small dense blocks. Entry a of node i is entry a × nodes + i of a vector."""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array, Bound, Mask, at
from mlopt.linalg.coordinate import coordinate_minimum
from mlopt.runtime.compiled import bare_kernel, kernel
from mlopt.runtime.prefetch import address, fetch

Blocks = tuple[np.ndarray, np.ndarray, Array, tuple[int, ...]]  # starts, columns, values; a tuple as long as a block
Rows = tuple[np.ndarray, np.ndarray, Array]
DEFINITE = 1e-10  # the least pivot of a node's block, as a share of its diagonal entry
AHEAD = 1200  # values that are prefetched: a long row
U = np.uint64  # unsigned indices need no check for wrapping around


@kernel
def add_product(matrix: Blocks, vector: Array, out: Array) -> None:
    """By columns, which are the rows transposed."""
    starts, _, _, fields = matrix
    nodes, move = starts.size - 1, np.empty(len(fields))
    for node in range(nodes):
        for a in range(len(fields)):
            move[a] = vector[a * nodes + node]
        _add_column(matrix, node, move, out, AHEAD)


@bare_kernel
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
    matrix: Blocks, own: Array, inverse: Array, step: Array, gradient: Array, lower: Bound, upper: Bound, backward: bool
) -> float:
    """Each node goes to its minimum. If that passes a bound, or there is none, its entries move in turn."""
    size, nodes = len(matrix[3]), len(own)
    move, decrease = np.empty(size), 0.0
    for turn in range(nodes):
        node = nodes - 1 - turn if backward else turn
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


@kernel
def own_blocks(matrix: Blocks) -> Array:
    starts, columns, values, fields = matrix
    size = len(fields)
    own = np.zeros((starts.size - 1, size, size))
    for node in range(len(own)):
        for place in range(starts[node], starts[node + 1]):
            for entry in range(size * size if columns[place] == node else 0):
                own[node, entry // size, entry % size] = values[np.int64(place) * size * size + entry]
    return own


@kernel
def inverses(own: Array) -> Array:
    """By Gauss–Jordan elimination. Entries without a diagonal take no part; a block that is not definite gets zero."""
    found, size = own.copy(), own.shape[1]
    for node in range(len(own)):
        block = found[node]
        for k in range(size):
            pivot = block[k, k]
            if pivot == 0 and not own[node, k].any():
                continue
            if not pivot > DEFINITE * abs(own[node, k, k]):
                block[:] = 0.0
                break
            block[k, k] = 1.0
            for b in range(size):
                block[k, b] /= pivot
            for a in range(size):
                if a != k:
                    factor, block[a, k] = block[a, k], 0.0
                    for b in range(size):
                        block[a, b] -= factor * block[k, b]
    return found


@kernel
def drop(matrix: Blocks, active: Mask, touched: Mask) -> None:
    """`touched` marks the nodes with an active entry."""
    starts, columns, values, fields = matrix
    size, nodes = len(fields), starts.size - 1
    for node in range(nodes):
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


@kernel
def triple_product(matrix: Blocks, restriction: Rows, prolongation: Rows, active: Mask, touched: Mask) -> Rows:
    """Row by row, first R H and then its product with P."""
    (starts, columns, values, fields), (r_starts, r_columns, r_values) = matrix, restriction
    p_starts, p_columns, p_values = prolongation
    size, nodes, coarse = len(fields), starts.size - 1, r_starts.size - 1
    area = U(size * size)
    out_starts, out_columns = np.zeros(coarse + 1, dtype=np.int32), np.empty(columns.size, dtype=np.int32)
    out_values = np.empty(values.size)  # memory that is never touched costs nothing
    slot_of, place_of = np.full(nodes, -1, dtype=np.int32), np.full(coarse, -1, dtype=np.int32)
    reached, sums = np.empty(nodes, dtype=np.uint32), np.empty(nodes * size * size)
    for row in range(coarse):
        count = 0
        for link in range(r_starts[row], r_starts[row + 1]):
            node, weight = r_columns[link], r_values[link]
            for place in range(starts[node], starts[node + 1]):
                other = columns[place]
                if slot_of[other] < 0:
                    slot_of[other], reached[count] = count, other
                    for entry in range(size * size):
                        sums[U(count) * area + U(entry)] = 0.0
                    count += 1
                target, source = U(slot_of[other]) * area, U(place) * area
                if touched[node] | touched[other]:
                    for entry in range(size * size):
                        if not active[entry // size * nodes + node] | active[entry % size * nodes + other]:
                            sums[target + U(entry)] += weight * values[source + U(entry)]
                else:
                    for entry in range(size * size):
                        sums[target + U(entry)] += weight * values[source + U(entry)]
        start = stop = out_starts[row]
        if start + coarse > out_columns.size:
            out_columns = np.concatenate((out_columns, np.empty(start + coarse, dtype=np.int32)))
            out_values = np.concatenate((out_values, np.empty((start + coarse) * size * size)))
        for slot in range(count):
            other = reached[slot]
            slot_of[other] = -1
            for link in range(p_starts[other], p_starts[other + 1]):
                column, weight = p_columns[link], p_values[link]
                if place_of[column] < start:
                    place_of[column], out_columns[stop] = stop, column
                    for entry in range(size * size):
                        out_values[U(stop) * area + U(entry)] = 0.0
                    stop += 1
                target, source = U(place_of[column]) * area, U(slot) * area
                for entry in range(size * size):
                    out_values[target + U(entry)] += weight * sums[source + U(entry)]
        out_starts[row + 1] = stop
    return out_starts, out_columns[: out_starts[-1]], out_values[: out_starts[-1] * size * size]
