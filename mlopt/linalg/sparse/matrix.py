"""A symmetric sparse matrix as an operator, with both of its halves stored."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Bound, Bounds, Indices, Mask, at
from mlopt.linalg.coordinate import coordinate_minimum
from mlopt.linalg.low_rank import DOMINANCE, Assembled
from mlopt.linalg.sparse.pieces import Span, StripSchedule, in_phases, in_spans
from mlopt.linalg.sparse.sparsity import Sparsity, as_unsigned
from mlopt.runtime import workspace
from mlopt.runtime.compiled import bare_kernel, exact_kernel, inlined, lanes_kernel
from mlopt.runtime.prefetch import address, fetch
from mlopt.runtime.threads import entrywise, in_pieces, piece_count

RUN = 7  # entries a turn in the loops over a row: most rows have 7 for each field on triangles, and 15 on tetrahedra
AHEAD = 64  # rows between the request for a row and its use

Rows = tuple[np.ndarray, np.ndarray, Array]  # row starts, columns, values


class Sparse(Assembled):
    sparsity: Sparsity | None = None  # if it shares one; without, sweeps take one thread
    below: tuple[Any, Sparse] | None = None  # a transfer, and the whole Galerkin product that it last formed of this
    revision: tuple[tuple[Any, Sparse], Indices] | None = None  # `below` of a matrix that differs in these rows only

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        self.matrix = matrix

    @staticmethod
    def on(sparsity: Sparsity, values: Array) -> Sparse:
        made = Sparse(sparsity.filled(values))
        made.sparsity = sparsity
        return made

    def like(self, matrix: scipy.sparse.csr_array) -> Sparse:
        """Of the same kind, as far as entries alone allow."""
        return Sparse(matrix)

    @cached_property
    def diagonal(self) -> Array:
        if not _is_worth_a_kernel(self.matrix):
            return self.matrix.diagonal()
        diagonal = workspace.empty(self.matrix.shape[0])
        if self.sparsity:
            _take(as_unsigned(self.sparsity.diagonal), diagonal, (self.matrix.data,))
        else:
            in_spans(_find_diagonal, diagonal.size, self.matrix.nnz, unsigned(self.matrix), diagonal)
        return diagonal

    def add_product(self, vector: Array, out: Array) -> None:
        if _is_worth_a_kernel(self.matrix):
            in_spans(_multiply, out.size, self.matrix.nnz, unsigned(self.matrix), vector, out, True)
        else:
            out += self.matrix @ vector

    def clear(self, nodes: Indices) -> None:
        active = np.zeros(self.matrix.shape[0], dtype=bool)
        active[nodes] = True
        rows = np.flatnonzero(reached(self.matrix, np.flatnonzero(active))) if self.sparsity else np.arange(active.size)
        in_spans(_drop, rows.size, RUN * rows.size, unsigned(self.matrix), active, rows)
        self.__dict__.pop("diagonal", None)
        self.below = self.revision = None

    def column(self, index: int) -> tuple[Indices, Array]:
        row = slice(*self.matrix.indptr[index : index + 2])
        return self.matrix.indices[row], self.matrix.data[row]

    def dense(self) -> Array:
        return self.matrix.toarray()

    def sparse(self) -> tuple[scipy.sparse.csr_array, Array, Array]:
        return self.matrix, np.zeros((0, self.matrix.shape[0])), np.zeros(0)

    def is_dominant(self, scales: Array) -> bool:
        if not _is_worth_a_kernel(self.matrix):
            return bool(np.all(abs(self.matrix) @ scales <= (2 + DOMINANCE) * self.diagonal * scales))
        given = unsigned(self.matrix), self.diagonal, scales, DOMINANCE
        return all(in_spans(rows_are_dominant, scales.size, self.matrix.nnz, *given))

    def identity(self) -> Sparse:
        return Sparse(scipy.sparse.eye_array(self.matrix.shape[0], format="csr"))

    def combined(self, factor: float, other: Sparse, other_factor: float) -> Sparse:
        if self.sparsity and self.sparsity is other.sparsity:
            return Sparse.on(self.sparsity, factor * self.matrix.data + other_factor * other.matrix.data)
        return self.like(factor * self.matrix + other_factor * other.matrix)

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        given = unsigned(self.matrix), self.diagonal, step, gradient, bounds.lower, bounds.upper, backward
        order, phases = self._schedule

        def task(span: Span) -> float:
            return _sweep(*given, order[slice(*span)])

        return sum(in_phases(task, phases[::-1] if backward else phases))

    @cached_property
    def _schedule(self) -> StripSchedule:
        return self.sparsity.schedule if self.sparsity else StripSchedule.serial(self.matrix.shape[0])


def unsigned(matrix: scipy.sparse.csr_array) -> Rows:
    """A matrix's three arrays for a kernel."""
    return as_unsigned(matrix.indptr), as_unsigned(matrix.indices), matrix.data


def times(matrix: scipy.sparse.csr_array, vector: Array) -> Array:
    """matrix @ vector, on all threads."""
    if not _is_worth_a_kernel(matrix) or vector.ndim > 1:
        return matrix @ vector
    out = workspace.empty(matrix.shape[0])
    in_spans(_multiply, out.size, matrix.nnz, unsigned(matrix), vector, out, False)
    return out


def reached(matrix: scipy.sparse.csr_array, rows: Indices) -> Mask:
    """The columns in which these rows have entries."""
    _mark(*unsigned(matrix)[:2], rows, marks := np.zeros(matrix.shape[1], dtype=bool))
    return marks


@inlined
def fetch_row(matrix: Rows, row: int) -> None:
    """Ask for the beginning of a row that will soon be needed."""
    starts, columns, values = matrix
    place = starts[row]
    fetch(address(values) + 8 * place, 0, 1)
    fetch(address(columns) + columns.itemsize * place, 0, 1)


def _is_worth_a_kernel(matrix: scipy.sparse.csr_array) -> bool:
    """SciPy is as fast on small matrices, and needs no compiling."""
    return piece_count(4 * matrix.nnz) > 1 and matrix.format == "csr"


@entrywise
@bare_kernel
def _take(places: np.ndarray, out: Array, whole: tuple[Array]) -> None:
    for i in range(out.size):
        out[i] = whole[0][places[i]]


@bare_kernel
def _mark(starts: np.ndarray, columns: np.ndarray, rows: Indices, marks: Mask) -> None:
    for row in rows:
        for place in range(starts[row], starts[row + 1]):
            marks[columns[place]] = True


@exact_kernel
def _find_diagonal(matrix: Rows, diagonal: Array, start: int, stop: int) -> None:
    starts, columns, values = matrix
    for row in range(start, stop):
        total = 0.0
        for place in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += values[place] if columns[place] == row else 0.0
        diagonal[row] = total


@bare_kernel
def _drop(matrix: Rows, active: Mask, rows: Indices, start: int, stop: int) -> None:
    starts, columns, values = matrix
    for row in rows[start:stop]:
        for place in range(starts[row], starts[row + 1]):
            if active[row] | active[columns[place]]:
                values[place] = 0.0


@exact_kernel
def rows_are_dominant(matrix: Rows, diagonal: Array, scales: Array, margin: float, start: int, stop: int) -> bool:
    starts, columns, values = matrix
    for row in range(start, stop):
        total = 0.0
        for place in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += abs(values[place]) * scales[columns[place]]
        if not total <= (2 + margin) * diagonal[row] * scales[row]:
            return False
    return True


@lanes_kernel
def _multiply(matrix: Rows, vector: Array, out: Array, adds: bool, start: int, stop: int) -> None:
    starts, columns, values = matrix
    for row in range(np.uint64(start), np.uint64(stop)):
        total, place, end = 0.0, np.uint64(starts[row]), np.uint64(starts[row + np.uint64(1)])
        while place + np.uint64(RUN) <= end:
            for _ in range(RUN):
                total += values[place] * vector[columns[place]]
                place += np.uint64(1)
        while place < end:
            total += values[place] * vector[columns[place]]
            place += np.uint64(1)
        out[row] = out[row] + total if adds else total


@lanes_kernel
def _sweep(
    matrix: Rows,
    diagonal: Array,
    step: Array,
    gradient: Array,
    lower: Bound,
    upper: Bound,
    backward: bool,
    rows: np.ndarray,
) -> float:
    (starts, columns, values), decrease = matrix, 0.0
    first, stride = (rows.size - 1, -1) if backward else (0, 1)
    for turn in range(rows.size):
        fetch_row(matrix, rows[np.uint64(first + stride * min(turn + AHEAD, rows.size - 1))])
        row = rows[np.uint64(first + stride * turn)]
        slope, old, curvature, low, high = gradient[row], step[row], diagonal[row], at(lower, row), at(upper, row)
        new = old - slope * (1 / curvature)  # the slope waits for the row before, and the division need not
        if not (curvature > 0 and low < new < high):
            new = coordinate_minimum(old, slope, curvature, low, high)
        if new == old:
            continue
        step[row], move = new, new - old
        decrease -= move * (slope + 0.5 * curvature * move)
        place, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
        while place + np.uint64(RUN) <= end:
            for _ in range(RUN):
                gradient[columns[place]] += move * values[place]
                place += np.uint64(1)
        while place < end:
            gradient[columns[place]] += move * values[place]
            place += np.uint64(1)
    return decrease


def make_finite(entries: Array) -> None:
    """In place. A model without curvature where it is not finite is still a valid one."""
    if not np.isfinite(sum(in_pieces(np.sum, [entries.ravel()]))):
        np.nan_to_num(entries, copy=False, posinf=0, neginf=0)
