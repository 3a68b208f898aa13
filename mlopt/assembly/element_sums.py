"""Σ scale × element matrix over the cells of any domain: its products, and its assembly into blocks."""

from __future__ import annotations

from functools import partial
from typing import Any, Protocol

import numpy as np

from mlopt.core.bounds import Array, Indices
from mlopt.linalg.sparse.blocks import BlockSparse
from mlopt.linalg.sparse.chains import Csr
from mlopt.runtime import workspace
from mlopt.runtime.compiled import kernel
from mlopt.spaces.product import ProductSpace
from mlopt.spaces.space import space_on
from mlopt.spaces.strips import cell_strips


class ElementSum(Protocol):
    """Of several terms. Scales and energies are [term, cell]; vectors hold all nodes, field after field."""

    def add_product(self, scales: Array, vector: Array, out: Array) -> None: ...

    def energies(self, left: Array, right: Array) -> Array:
        """leftᵀ × each element matrix × right."""

    def operator(self, scales: Array) -> Any:
        """For multigrid: with the constant part added, and without the fixed entries."""


class AssembledSum:
    """An `ElementSum`. Each term's matrices are [cell or kind of cell, node × fields + field, the same]."""

    def __init__(self, matrices: list[Array], constant: Csr | None, spaces: ProductSpace, fixed: Indices) -> None:
        self._matrices, self._fixed, self._nodes, self._fields = matrices, fixed, spaces.nodes, (0,) * len(spaces)
        graph, cells = self._nodes.graph, np.arange(len(self._nodes.table), dtype=np.int32)
        order, strips = cell_strips(space_on(spaces.domain, 1), cells)
        cells = cells if order is None else cells[order]
        self._strips = strips.mapped(lambda strip: cells[slice(*strip)])
        self._constant = None if constant is None else among_blocks(constant, graph.starts, graph.columns)

    def add_product(self, scales: Array, vector: Array, out: Array) -> None:
        for matrices, own in zip(self._matrices, scales, strict=True):
            self._strips.run(partial(_add_products, self._nodes.table, matrices, own, vector, out, self._fields))

    def energies(self, left: Array, right: Array) -> Array:
        found = workspace.empty(len(self._matrices), len(self._nodes.table))
        for matrices, own in zip(self._matrices, found, strict=True):
            self._strips.run(partial(_energies, self._nodes.table, matrices, left, right, own, self._fields))
        return found

    def operator(self, scales: Array) -> BlockSparse:
        graph, count = self._nodes.graph, len(self._fields)
        entries = workspace.zeros(graph.columns.size * count**2)
        if self._constant:
            entries[self._constant[0]] = self._constant[1]
        for matrices, own in zip(self._matrices, scales, strict=True):
            self._strips.run(partial(_add_blocks, graph.places, matrices, own, entries, self._fields))
        (matrix := BlockSparse(self._nodes.blocks(count), entries)).clear(self._fixed)
        return matrix


def among_blocks(matrix: Csr, starts: np.ndarray, columns: np.ndarray) -> tuple[Indices, Array]:
    """The places and values of a matrix's entries in the blocks of a `BlockSparse` whose pattern holds them."""
    nodes, entries = starts.size - 1, matrix.tocoo()
    (a, row), (b, column), count = divmod(entries.row, nodes), divmod(entries.col, nodes), matrix.shape[0] // nodes
    numbers = Csr((np.arange(columns.size), columns, starts), (nodes, nodes))
    places = numbers[row, column] if entries.nnz else np.zeros(0, dtype=np.int64)
    return (places * count + a) * count + b, entries.data


@kernel
def _add_products(
    nodes: np.ndarray,
    matrices: Array,
    scales: Array,
    vector: Array,
    out: Array,
    fields: tuple[int, ...],
    cells: np.ndarray,
) -> None:
    count, size, stride = len(fields), matrices.shape[1], vector.size // len(fields)
    own = np.empty(size)
    for cell in cells:
        kind = cell % len(matrices)
        for k in range(nodes.shape[1]):
            for a in range(count):
                own[k * count + a] = scales[cell] * vector[a * stride + nodes[cell, k]]
        for k in range(nodes.shape[1]):
            for a in range(count):
                total = 0.0
                for column in range(size):
                    total += matrices[kind, k * count + a, column] * own[column]
                out[a * stride + nodes[cell, k]] += total


@kernel
def _energies(
    nodes: np.ndarray,
    matrices: Array,
    left: Array,
    right: Array,
    energies: Array,
    fields: tuple[int, ...],
    cells: np.ndarray,
) -> None:
    count, size, stride = len(fields), matrices.shape[1], left.size // len(fields)
    own, other = np.empty(size), np.empty(size)
    for cell in cells:
        kind, energy = cell % len(matrices), 0.0
        for k in range(nodes.shape[1]):
            for a in range(count):
                entry = a * stride + nodes[cell, k]
                own[k * count + a], other[k * count + a] = right[entry], left[entry]
        for row in range(size):
            for column in range(size):
                energy += other[row] * matrices[kind, row, column] * own[column]
        energies[cell] = energy


@kernel
def _add_blocks(
    places: np.ndarray, matrices: Array, scales: Array, entries: Array, fields: tuple[int, ...], cells: np.ndarray
) -> None:
    count, size, values = len(fields), matrices.shape[1], matrices.ravel()
    for cell in cells:
        first, scale = cell % len(matrices) * size * size, scales[cell]
        for k in range(places.shape[1]):
            for m in range(places.shape[1]):
                target, source = (
                    np.uint64(places[cell, k, m] * count * count),
                    np.uint64(first + (k * size + m) * count),
                )
                for a in range(count):
                    for b in range(count):
                        entries[target + np.uint64(a * count + b)] += scale * values[source + np.uint64(a * size + b)]
