"""Σ scale × element matrix on a box of whole, equal cells. The finest level is never assembled, only the one below."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import product
from typing import Any

import numpy as np

from mlopt.assembly.element_sums import among_blocks
from mlopt.core import tuning
from mlopt.core.bounds import Array, Bounds, Indices, Mask
from mlopt.core.ranks import ALONE
from mlopt.grids.connectivity import Connectivity
from mlopt.grids.grid import Grid
from mlopt.linalg.sparse.blocks import BlockPattern, BlockSparse
from mlopt.linalg.sparse.chains import Csr, side_by_side
from mlopt.linalg.sparse.colouring import BlockColouring, strip_count
from mlopt.linalg.sparse.transfer import without_fixed
from mlopt.linalg.structured import cell_kernels
from mlopt.runtime import workspace
from mlopt.runtime.compiled import bare_kernel, kernel
from mlopt.runtime.threads import entrywise, spans
from mlopt.spaces.coarsening import CoarseLevel
from mlopt.spaces.strips import Strips

Prepare = Callable[[int, int], None]  # for the nodes from one to another


class MatrixFreeSum:
    """An `ElementSum`. The matrices are [term, corner × fields + field, the same]."""

    def __init__(self, matrices: Array, constant: Csr | None, grid: Grid, fixed: Indices, below: CoarseLevel) -> None:
        self.constant, self.fixed, self._grid, self._matrices, self._below = constant, fixed, grid, matrices, below
        self._corners = list(product((0, 1), repeat=grid.dimension))
        self._offsets = tuple(int(np.ravel_multi_index(corner, grid.shape)) for corner in self._corners)
        self._passes, self.fields = (
            cell_kernels.passes_of(matrices, len(self._corners)),
            matrices.shape[1] // len(self._corners),
        )
        self._bounds = np.array([_diagonal_bound(own) for own in matrices]).reshape(len(matrices), -1, self.fields)
        self._strips = _strips(grid.size - self._offsets[-1], grid.cells[0], matrices.shape[1] * grid.size)

    def add_product(self, scales: Array, vector: Array, out: Array) -> None:
        self.add_padded(self._padded(scales), vector, out)

    def add_padded(self, scales: Array, vector: Array, out: Array, prepare: Prepare | None = None) -> None:
        """With the scales as the kernels number them.

        `prepare` gets each node once, in runs, just before the vectors are first used there. They are then in a cache.
        """
        reach, firsts = self._offsets[-1], self._strips.colours[0]

        def on(strip: tuple[int, int]) -> None:
            if prepare and strip in firsts:
                prepare(strip[0], strip[1] + reach)
            elif prepare:
                prepare(strip[0] + reach, strip[1] if strip[1] + reach < self._grid.size else self._grid.size)
            cell_kernels.add_product(self._passes, self._offsets, scales, vector, out, strip)

        self._strips.run(on)

    def energies(self, left: Array, right: Array) -> Array:
        found = workspace.zeros(len(self._matrices), self._grid.size)
        self._strips.run(partial(cell_kernels.add_energies, self._passes, self._offsets, left, right, found))
        return found.reshape(-1, *self._grid.shape)[:, *map(slice, self._grid.cells)].reshape(len(found), -1)

    def operator(self, scales: Array) -> ChebyshevOperator:
        padded, bound = self._padded(scales), workspace.zeros(self.fields * self._grid.size)
        self._strips.run(partial(cell_kernels.add_diagonals, self._bounds, self._offsets, padded, bound))
        if self.constant is not None:
            bound += abs(self.constant).sum(axis=1)
        bound[self.fixed] = 0
        return ChebyshevOperator(self, padded, bound, partial(self._coarse.assembled, scales))

    def _padded(self, scales: Array) -> Array:
        padded = workspace.zeros(len(scales), *self._grid.shape)
        padded[:, *map(slice, self._grid.cells)] = scales.reshape(-1, *self._grid.cells)
        return padded.reshape(len(scales), -1)

    @cached_property
    def _coarse(self) -> _CoarseCells:
        return _CoarseCells(self._matrices, self.constant, self._grid, self.fixed, self._below)


@dataclass
class ChebyshevOperator:
    """The finest level of a `Hierarchy`. Its `diagonal` D is not the matrix's, but has D ≥ A, whatever the scales."""

    elements: MatrixFreeSum
    scales: Array
    diagonal: Array
    coarse: Callable[[float], BlockSparse]
    ranks = ALONE

    def add_product(self, vector: Array, out: Array, prepare: Prepare | None = None) -> None:
        self.elements.add_padded(self.scales, vector, out, prepare)
        if self.elements.constant is not None:
            out += self.elements.constant @ vector
        out[self.elements.fixed] = 0

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> None:
        """Lottes's smoother by Chebyshev polynomials of the fourth kind. It is symmetric, and knows no bounds."""
        move = workspace.empty(step.size)
        given: list[Any] = [own.reshape(self.elements.fields, -1) for own in (move, self._inverse, gradient, step)]
        for k in range(1, tuning.CHEBYSHEV_DEGREE + 1):
            kept = (2 * k - 3) / (2 * k + 1) if k > 1 else 0.0
            self.add_product(move, gradient, partial(_advance, kept, (8 * k - 4) / (2 * k + 1), *given))

    def galerkin(self, restriction: Csr, prolongation: Csr, active: Mask) -> BlockSparse:
        return self.coarse(restriction[0, 0])  # σ, as the first node is on both levels

    @cached_property
    def _inverse(self) -> Array:
        _invert(self.diagonal, inverse := workspace.empty(self.diagonal.size))
        return inverse


class _CoarseCells:
    """The Galerkin product cell by cell. Cells of one kind lie alike in their parents, and are fixed alike."""

    def __init__(self, matrices: Array, constant: Csr | None, grid: Grid, fixed: Indices, below: CoarseLevel) -> None:
        kept = [np.unique(index) for index in np.unravel_index(below.vertices, grid.shape)]
        coarse, corners = Grid(grid.box, [own.size - 1 for own in kept], **grid.keywords), 2**grid.dimension
        self._fields, self._graph = matrices.shape[1] // corners, Connectivity(coarse.cell_vertices, coarse.size)
        self._pattern = BlockPattern(self._graph.starts, self._graph.columns, self._fields)
        self._strips = _strips(len(coarse.cell_vertices), coarse.cells[0], matrices.shape[1] * grid.size)
        parents, halves = zip(*map(_parents_and_halves, kept), strict=True)
        is_fixed = np.zeros((self._fields, grid.size), dtype=bool)
        is_fixed.ravel()[fixed] = True
        patterns, kinds = _kinds(_combined(halves, (3,) * grid.dimension), is_fixed, grid.cell_vertices)
        self._matrices = np.array([self._projected(matrices, grid.dimension, *pattern) for pattern in patterns])
        parent_of = _combined(parents, coarse.cells)
        order = np.argsort(parent_of, kind="stable").astype(np.int32)
        self._children = np.append(0, np.bincount(parent_of).cumsum()), order, kinds[order]
        self._constant = None
        if constant is not None:
            prolongation = without_fixed(side_by_side([[own] for own in below.prolongations])[0], fixed, below.fixed)
            projected = Csr(prolongation.T @ constant @ prolongation)
            self._constant = among_blocks(projected, self._graph.starts, self._graph.columns)

    def assembled(self, scales: Array, sigma: float) -> BlockSparse:
        graph = self._graph
        entries = workspace.zeros(graph.columns.size, self._fields**2)
        if self._constant:
            entries.ravel()[self._constant[0]] = sigma * self._constant[1]
        places = graph.places.reshape(len(graph.places), -1)
        given = self._children, sigma * self._matrices, scales, places, entries
        self._strips.run(partial(cell_kernels.add_coarse_blocks, *given))
        return BlockSparse(self._pattern, entries)

    def _projected(self, matrices: Array, dimension: int, position: int, is_fixed: Mask) -> Array:
        """[term, pair of coarse corners, pair of fields]."""
        along = _LOCAL_PROLONGATIONS[list(np.unravel_index(position, (3,) * dimension))]
        local = np.kron(reduce(np.kron, along), np.eye(self._fields)) * ~is_fixed[:, None]
        projected = (local.T @ matrices @ local).reshape(-1, *(2**dimension, self._fields) * 2)
        return projected.swapaxes(2, 3).reshape(len(matrices), 4**dimension, -1)


# From a coarse interval's ends to a fine one's: its first half, its second, or all of it.
_LOCAL_PROLONGATIONS = np.array([[[1, 0], [0.5, 0.5]], [[0.5, 0.5], [0, 1]], [[1, 0], [0, 1]]])


def _strips(cells: int, layers: int, entries: int) -> Strips:
    """Of a box's cells. Each is at least two of so many layers thick, and so meets only those beside it."""
    count = min(strip_count(entries), layers // 4 * 2)
    strips = spans(cells, count if count > 2 else 1)
    return BlockColouring(strips, [[], *([number] for number in range(len(strips) - 1))])


def _parents_and_halves(kept: Indices) -> tuple[Indices, Indices]:
    parents = np.arange(kept.size - 1).repeat(widths := np.diff(kept))
    return parents, np.where(widths[parents] == 1, 2, np.arange(kept[-1]) - kept[parents])


def _combined(indices: tuple[Indices, ...], shape: tuple[int, ...]) -> Indices:
    return np.ravel_multi_index(np.ix_(*indices), shape).ravel()


def _kinds(positions: Indices, is_fixed: Mask, cells: np.ndarray) -> tuple[list[tuple[int, Mask]], np.ndarray]:
    """The distinct pairs of a position and the fixed entries of a cell, and each cell's number among them."""
    touched = np.flatnonzero(np.logical_or.reduce(is_fixed)[cells].any(axis=1))
    flags = is_fixed.T[cells[touched]].reshape(touched.size, cells.shape[1] * len(is_fixed))
    masks, mask_of = np.unique(np.vstack([np.zeros(flags.shape[1], dtype=bool), flags]), axis=0, return_inverse=True)
    codes = positions * len(masks)
    codes[touched] += mask_of.ravel()[1:]
    is_found = np.bincount(codes) > 0
    kinds = (is_found.cumsum(dtype=np.int32) - 1)[codes]
    return [(code // len(masks), masks[code % len(masks)]) for code in np.flatnonzero(is_found).tolist()], kinds


def _diagonal_bound(matrix: Array) -> Array:
    """A diagonal D with −D ≤ the matrix ≤ D; for a definite one, the least multiple of its own."""
    values, vectors = np.linalg.eigh(matrix)
    diagonal = vectors**2 @ np.abs(values)
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    return diagonal * np.abs(np.linalg.eigvalsh(scale[:, None] * matrix * scale)).max()


@entrywise
@kernel
def _invert(diagonal: Array, inverse: Array) -> None:
    for i in range(diagonal.size):
        inverse[i] = 1 / diagonal[i] if diagonal[i] > 0 else 0.0


@bare_kernel
def _advance(
    kept: float, length: float, move: Array, inverse: Array, gradient: Array, step: Array, start: int, stop: int
) -> None:
    """The arrays are [field, node]. A move that is not kept need not be set."""
    for field in range(len(move)):
        for i in range(np.uint64(start), np.uint64(stop)):
            new = (kept * move[field, i] if kept else 0.0) - length * inverse[field, i] * gradient[field, i]
            move[field, i] = new
            step[field, i] += new
