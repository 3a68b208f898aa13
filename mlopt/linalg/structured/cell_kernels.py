"""Products with Σ scale × element matrix over the whole cells of a box, without assembling it.

A cell has the number of its first node, so its corners lie at fixed `offsets`, and the nodes on the high sides stand
for cells of scale zero. Corner values go through the Walsh–Hadamard transform, to their sum and their differences.
In that basis an element matrix has a tenth of its entries, and a translation has no energy even after rounding.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from mlopt.core.bounds import Array
from mlopt.runtime.compiled import bare_kernel, inlined, kernel

CHUNK = 144  # cells, whose rows of work stay in the first cache
WIDTH = 3  # entries of an element matrix's row that one pass takes
U = np.uint64  # unsigned indices need no check for wrapping around

# For each pass: its term, its row and its columns; and its entries. Rows count corners within fields.
Passes = tuple[np.ndarray, Array]


def passes_of(matrices: Array, corners: int) -> Passes:
    """From [term, corner × fields + field, the same]."""
    transform, fields = (
        reduce(np.kron, [np.array([[1, 1], [1, -1]])] * (corners.bit_length() - 1)),
        matrices.shape[1] // corners,
    )
    by_corner = matrices.reshape(-1, corners, fields, corners, fields)
    sparse = np.einsum("ik,tkamb,jm->taibj", transform, by_corner, transform).reshape(matrices.shape) / corners**2
    places, entries = [], []
    for term, matrix in enumerate(sparse):
        sizes = np.abs(matrix).reshape(fields, corners, fields, corners).max(axis=(1, 3), keepdims=True)
        is_kept = np.abs(matrix).reshape(fields, corners, fields, corners) > 1e-14 * sizes
        for row, columns in enumerate(map(np.flatnonzero, is_kept.reshape(matrix.shape))):
            for first in range(0, columns.size, WIDTH):
                own = columns[first : first + WIDTH]
                places.append([term, row, *np.resize(own, WIDTH)])
                entries.append(np.pad(matrix[row, own], (0, WIDTH - own.size)))
    return np.array(places, dtype=U).reshape(-1, 2 + WIDTH), np.reshape(entries, (-1, WIDTH))


@inlined
def _of_four(a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    e, f, g, h = a + b, a - b, c + d, c - d
    return e + g, f + h, e - g, f - h


@bare_kernel
def _transform(source: Array, first: int, offsets: tuple[int, ...], work: Array, count: int) -> None:
    """Of one field in `count` cells, into consecutive rows of work."""
    row, o0, o1, o2, o3 = U(CHUNK), U(first), U(first + offsets[1]), U(first + offsets[2]), U(first + offsets[3])
    if len(offsets) == 4:
        for i in range(U(count)):
            own = _of_four(source[o0 + i], source[o1 + i], source[o2 + i], source[o3 + i])
            work[i], work[row + i], work[U(2) * row + i], work[U(3) * row + i] = own
        return
    o4, o5, o6, o7 = U(first + offsets[-4]), U(first + offsets[-3]), U(first + offsets[-2]), U(first + offsets[-1])
    for i in range(U(count)):
        a, b, c, d = _of_four(source[o0 + i], source[o1 + i], source[o2 + i], source[o3 + i])
        e, f, g, h = _of_four(source[o4 + i], source[o5 + i], source[o6 + i], source[o7 + i])
        work[i], work[row + i], work[U(2) * row + i], work[U(3) * row + i] = a + e, b + f, c + g, d + h
        work[U(4) * row + i], work[U(5) * row + i] = a - e, b - f
        work[U(6) * row + i], work[U(7) * row + i] = c - g, d - h


@bare_kernel
def _add_back(work: Array, offsets: tuple[int, ...], out: Array, first: int, count: int) -> None:
    """The transpose of `_transform`. It overwrites the work."""
    r1, r2, r3 = U(CHUNK), U(2 * CHUNK), U(3 * CHUNK)
    if len(offsets) == 4:
        for i in range(U(count)):
            own = _of_four(work[i], work[r1 + i], work[r2 + i], work[r3 + i])
            work[i], work[r1 + i], work[r2 + i], work[r3 + i] = own
    else:
        r4, r5, r6, r7 = U(4 * CHUNK), U(5 * CHUNK), U(6 * CHUNK), U(7 * CHUNK)
        for i in range(U(count)):
            a, b, c, d = _of_four(work[i], work[r1 + i], work[r2 + i], work[r3 + i])
            e, f, g, h = _of_four(work[r4 + i], work[r5 + i], work[r6 + i], work[r7 + i])
            work[i], work[r1 + i], work[r2 + i], work[r3 + i] = a + e, b + f, c + g, d + h
            work[r4 + i], work[r5 + i], work[r6 + i], work[r7 + i] = a - e, b - f, c - g, d - h
    for corner in range(0, len(offsets), 2):  # the next corner is the next node
        target, low, high = U(first + offsets[corner]), U(corner * CHUNK), U((corner + 1) * CHUNK - 1)
        out[target] += work[low]
        for i in range(U(1), U(count)):
            out[target + i] += work[low + i] + work[high + i]
        out[target + U(count)] += work[high + U(count)]


@kernel
def add_product(
    passes: Passes, offsets: tuple[int, ...], scales: Array, vector: Array, out: Array, strip: tuple[int, int]
) -> None:
    """For the cells between the ends of the strip. The scales are [term, node]."""
    (places, entries), nodes, block = passes, scales.shape[1], len(offsets) * CHUNK
    fields, factors, (start, stop) = vector.size // nodes, scales.ravel(), strip
    given, found = np.empty(fields * block), np.empty(fields * block)
    for first in range(start, stop, CHUNK):
        count = min(CHUNK, stop - first)
        for field in range(fields):
            _transform(vector, field * nodes + first, offsets, given[field * block :], count)
        found[:] = 0.0
        for turn in range(len(places)):
            scale, row = places[turn, 0] * U(nodes) + U(first), places[turn, 1] * U(CHUNK)
            a, b, c = places[turn, 2] * U(CHUNK), places[turn, 3] * U(CHUNK), places[turn, 4] * U(CHUNK)
            p, q, r = entries[turn, 0], entries[turn, 1], entries[turn, 2]
            for i in range(U(count)):
                found[row + i] += factors[scale + i] * (p * given[a + i] + q * given[b + i] + r * given[c + i])
        for field in range(fields):
            _add_back(found[field * block :], offsets, out, field * nodes + first, count)


@kernel
def add_energies(
    passes: Passes, offsets: tuple[int, ...], left: Array, right: Array, out: Array, strip: tuple[int, int]
) -> None:
    """out[term, cell] += leftᵀ × the element matrix × right."""
    (places, entries), nodes, block = passes, out.shape[1], len(offsets) * CHUNK
    fields, energies, (start, stop) = left.size // nodes, out.ravel(), strip
    given, other = np.empty(fields * block), np.empty(fields * block)
    for first in range(start, stop, CHUNK):
        count = min(CHUNK, stop - first)
        for field in range(fields):
            _transform(right, field * nodes + first, offsets, given[field * block :], count)
            _transform(left, field * nodes + first, offsets, other[field * block :], count)
        for turn in range(len(places)):
            cell, row = places[turn, 0] * U(nodes) + U(first), places[turn, 1] * U(CHUNK)
            a, b, c = places[turn, 2] * U(CHUNK), places[turn, 3] * U(CHUNK), places[turn, 4] * U(CHUNK)
            p, q, r = entries[turn, 0], entries[turn, 1], entries[turn, 2]
            for i in range(U(count)):
                energies[cell + i] += other[row + i] * (p * given[a + i] + q * given[b + i] + r * given[c + i])


@bare_kernel
def add_diagonals(
    diagonals: Array, offsets: tuple[int, ...], scales: Array, out: Array, strip: tuple[int, int]
) -> None:
    """out += Σ |scale| × diagonals[term, corner, field]."""
    for term in range(len(scales)):
        own = scales[term, strip[0] : strip[1]]
        for corner in range(len(offsets)):
            for field in range(diagonals.shape[2]):
                weight = diagonals[term, corner, field]
                target = out[field * scales.shape[1] + offsets[corner] + strip[0] :]
                for i in range(own.size):
                    target[i] += weight * abs(own[i])


@kernel
def add_coarse_blocks(
    children: tuple[np.ndarray, np.ndarray, np.ndarray],
    matrices: Array,
    scales: Array,
    places: np.ndarray,
    out: Array,
    strip: tuple[int, int],
) -> None:
    """Each coarse cell gets the scaled matrices[kind] of its children, which are [term, pair of corners, entry].

    `children` has where each one's begin, their numbers and their kinds. `out` is [place, entry].
    """
    (starts, cells, kinds), (terms, pairs, area) = children, matrices.shape[1:]
    size, values, blocks = U(pairs * area), matrices.ravel(), out.ravel()
    own = np.empty(pairs * area)
    for coarse in range(strip[0], strip[1]):
        own[:] = 0.0
        for child in range(starts[coarse], starts[coarse + 1]):
            for term in range(terms):
                scale, first = scales[term, cells[child]], U(kinds[child] * terms + term) * size
                for entry in range(size):
                    own[entry] += scale * values[first + entry]
        for pair in range(pairs):
            target, source = U(places[coarse, pair]) * U(area), U(pair * area)
            for entry in range(U(area)):
                blocks[target + entry] += own[source + entry]
