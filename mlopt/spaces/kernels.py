"""Basis functions at the quadrature points of many cells, and sums over them.

Innermost loops run over LANES cells, so they vectorize whatever the element is. In `rows`, the value at point q of
entity e stands in column q × entities + e.
"""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array
from mlopt.runtime.compiled import kernel

LANES = 64

# Tables, each entity's table, inverse Jacobians, each one's cell. The third may have a period that LANES divides.
Mapped = tuple[Array, np.ndarray, Array, np.ndarray]


@kernel
def physical_basis(mapped: Mapped, first: int, count: int, has_gradients: bool | np.bool_, basis: Array) -> None:
    """basis[q, slot, node, lane] for the entities from `first` on."""
    tables, table_of, inverses, _ = mapped
    inverse, reference = np.zeros((3, 3, LANES)), np.empty((4, LANES))
    in_period = first % inverses.shape[3]
    for q in range(tables.shape[1]):
        for j in range(inverses.shape[1] if has_gradients and q < inverses.shape[0] else 0):
            for a in range(inverses.shape[2]):
                for lane in range(count):
                    inverse[j, a, lane] = inverses[q, j, a, in_period + lane]
        for k in range(tables.shape[3]):
            for slot in range(4 if has_gradients else 1):
                if len(tables) == 1:
                    for lane in range(count):
                        reference[slot, lane] = tables[0, q, slot, k]
                else:
                    for lane in range(count):
                        reference[slot, lane] = tables[table_of[first + lane], q, slot, k]
            for lane in range(count):
                basis[q, 0, k, lane] = reference[0, lane]
            for a in range(3 if has_gradients else 0):
                for lane in range(count):
                    basis[q, 1 + a, k, lane] = (
                        reference[1, lane] * inverse[0, a, lane]
                        + reference[2, lane] * inverse[1, a, lane]
                        + reference[3, lane] * inverse[2, a, lane]
                    )


@kernel
def interpolate(
    point: Array, nodes: np.ndarray, mapped: Mapped, variables: np.ndarray, start: int, stop: int, rows: Array
) -> None:
    """Each line of `variables` is (row, where its field's node 0 lies in `point`, slot, its first and last column)."""
    tables, _, _, cells = mapped
    basis = np.zeros((tables.shape[1], 4, tables.shape[3], LANES))
    base, own, total = np.zeros(LANES), np.zeros((tables.shape[3], LANES)), np.empty(LANES)
    has_gradients = variables[:, 2].any()
    for first in range(start, stop, LANES):
        count = min(LANES, stop - first)
        physical_basis(mapped, first, count, has_gradients, basis)
        for line in range(len(variables)):
            row, offset, slot, low, high = variables[line]
            if line == 0 or offset != variables[line - 1, 1] or low != variables[line - 1, 3]:
                for lane in range(count):  # differences, so that a large constant in the field costs no digits
                    cell = cells[first + lane]
                    base[lane] = point[offset + nodes[cell, low]]
                    for k in range(low + 1, high):
                        own[k, lane] = point[offset + nodes[cell, k]] - base[lane]
            for q in range(tables.shape[1]):
                for lane in range(count):
                    total[lane] = 0.0 if slot else base[lane]
                for k in range(low + 1, high):
                    for lane in range(count):
                        total[lane] += basis[q, slot, k, lane] * own[k, lane]
                out = rows[row, q * (stop - start) + first - start :]
                for lane in range(count):
                    out[lane] = total[lane]


@kernel
def add_tested(
    rows: Array, nodes: np.ndarray, mapped: Mapped, variables: np.ndarray, start: int, stop: int, vector: Array
) -> None:
    """The transpose of `interpolate`."""
    tables, _, _, cells = mapped
    basis = np.zeros((tables.shape[1], 4, tables.shape[3], LANES))
    own, value = np.zeros((tables.shape[3], LANES)), np.zeros(LANES)
    has_gradients = variables[:, 2].any()
    for first in range(start, stop, LANES):
        count = min(LANES, stop - first)
        physical_basis(mapped, first, count, has_gradients, basis)
        for line in range(len(variables)):
            row, offset, slot, low, high = variables[line]
            for q in range(tables.shape[1]):
                given = rows[row, q * (stop - start) + first - start :]
                for lane in range(count):
                    value[lane] = given[lane]
                for k in range(low, high):
                    for lane in range(count):
                        own[k, lane] += basis[q, slot, k, lane] * value[lane]
            if line + 1 == len(variables) or offset != variables[line + 1, 1] or low != variables[line + 1, 3]:
                for lane in range(count):
                    cell = cells[first + lane]
                    for k in range(low, high):
                        vector[offset + nodes[cell, k]] += own[k, lane]
                own[low:high] = 0.0


@kernel
def add_matrices(
    rows: Array,
    places: np.ndarray,
    mapped: Mapped,
    blocks: np.ndarray,
    products: np.ndarray,
    start: int,
    stop: int,
    stride: int,
    entries: Array,
) -> None:
    """Element matrices into entries[first + stride × place].

    Each line of `blocks` is a pair of fields: (first entry, that of the transposed pair, the range of the left
    columns, of the right ones, and of its `products`). Each of those is (row, left slot, right slot).
    """
    tables, _, _, cells = mapped
    size = tables.shape[3]
    basis, value = np.zeros((tables.shape[1], 4, size, LANES)), np.zeros(LANES)
    flux, matrices = np.empty((4, size, LANES)), np.empty((len(blocks), size, size, LANES))
    has_gradients = products[:, 1:].any()
    for first in range(start, stop, LANES):
        count = min(LANES, stop - first)
        physical_basis(mapped, first, count, has_gradients, basis)
        for block in range(len(blocks)):
            entry, mirrored, k_low, k_high, m_low, m_high, begin, end = blocks[block]
            is_symmetric, matrix = entry == mirrored, matrices[block]
            on_values, on_gradients = not products[begin:end, 1].all(), products[begin:end, 1].any()
            matrix.fill(0.0)
            for q in range(tables.shape[1]):
                flux.fill(0.0)
                for line in range(begin, end):
                    row, left, right = products[line]
                    given = rows[row, q * (stop - start) + first - start :]
                    for lane in range(count):
                        value[lane] = given[lane]
                    for m in range(m_low, m_high):
                        for lane in range(count):
                            flux[left, m, lane] += value[lane] * basis[q, right, m, lane]
                for k in range(k_low, k_high):
                    for m in range(k if is_symmetric else m_low, m_high):
                        if on_values:
                            for lane in range(count):
                                matrix[k, m, lane] += basis[q, 0, k, lane] * flux[0, m, lane]
                        if on_gradients:
                            for lane in range(count):
                                matrix[k, m, lane] += (
                                    basis[q, 1, k, lane] * flux[1, m, lane]
                                    + basis[q, 2, k, lane] * flux[2, m, lane]
                                    + basis[q, 3, k, lane] * flux[3, m, lane]
                                )
        _scatter(matrices, places, cells[first : first + count], blocks, stride, entries)


@kernel
def _scatter(
    matrices: Array, places: np.ndarray, cells: np.ndarray, blocks: np.ndarray, stride: int, entries: Array
) -> None:
    """A pair of nodes at a time, since its entries for all fields may share a cache line."""
    own = np.empty(len(cells), dtype=np.uint64)
    for k in range(places.shape[1]):
        for m in range(places.shape[1]):
            for lane in range(len(cells)):
                own[lane] = stride * places[cells[lane], k, m]
            for block in range(len(blocks)):
                entry, mirrored, k_low, k_high, m_low, m_high, _, _ = blocks[block]
                if k_low <= k < k_high and m_low <= m < m_high and (entry != mirrored or k <= m):
                    for lane in range(len(cells)):
                        entries[np.uint64(entry) + own[lane]] += matrices[block, k, m, lane]
                if k_low <= m < k_high and m_low <= k < m_high and (entry != mirrored or m < k):
                    for lane in range(len(cells)):
                        entries[np.uint64(mirrored) + own[lane]] += matrices[block, m, k, lane]
