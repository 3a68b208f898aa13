"""The cells of a mesh, for terms with a gradient.

The hat functions' gradients are computed from the points whenever they are needed, and the places of a cell's entries
are searched for: tables of them would be most of a mesh's memory, and take longer to fill and to read.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlopt.assembly.assembler import Block
from mlopt.core.bounds import Array
from mlopt.forms.codegen import BLOCK
from mlopt.forms.density import CompiledTerms
from mlopt.grids.mesh import Mesh
from mlopt.grids.registers import local_matrix, local_numbers, local_vector
from mlopt.grids.simplices import Axes, axes_of, load_cell
from mlopt.linalg.sparse.search import place_of
from mlopt.linalg.sparse.sparsity import as_unsigned
from mlopt.runtime.compiled import bare_kernel, exact_kernel, inlined

ABSENT = -1  # in place of a row: a variable that the terms do not hold, or a derivative that is zero

Slots = tuple[int, ...]  # the row of each slot, or of each pair of slots


class Coefficient(NamedTuple):
    values: Array
    is_nodal: bool  # otherwise it has a value for each of the mesh's `ordered_cells`


class SimplexBatch:
    """An `ElementBatch` of all cells, each with its whole volume or, for values at one corner, with that one's share.

    A field has a slot for its derivative along each axis, and a last one for its value.
    """

    volume, layers = 1.0, 0

    def __init__(
        self,
        compiled: CompiledTerms,
        mesh: Mesh,
        corner: int | None,
        coefficients: list[Coefficient],
        block_start: Callable[[int, int], int],
    ) -> None:
        self.compiled, self.size, self._coefficients = compiled, mesh.cell_count, coefficients
        self._points, self._axes, self._cells = mesh.points.ravel(), axes_of(mesh.points), mesh.ordered_cells.nodes
        self._graph = (*mesh.connectivity.rows, as_unsigned(mesh.connectivity.diagonal))
        slots = mesh.dimension + 1
        self._corner, self._share = corner, (1 / 2 if slots == 3 else 1 / 6) / (1 if corner is None else slots)
        variables = [(f, slots - 1 if axis is None else axis) for f, axis in compiled.terms.variables.values()]
        firsts: dict[int, np.ndarray] = defaultdict(lambda: np.full(slots, ABSENT))  # by where a field begins
        for row, (field, slot) in enumerate(variables):
            firsts[field * mesh.size][slot] = row
        seconds: dict[int, np.ndarray] = defaultdict(lambda: np.full((slots, slots), ABSENT))  # by where a block does
        for row, (a, b) in enumerate(compiled.pairs, compiled.inputs):
            for (left, i), (right, j) in ((variables[a], variables[b]), (variables[b], variables[a])):
                seconds[block_start(left, right)][i, j] = row
        self._firsts, self._seconds = (
            {start: tuple(rows.ravel().tolist()) for start, rows in own.items()} for own in (firsts, seconds)
        )

    def gather(self, point: Array, block: Block, rows: Array) -> None:
        geometry, flat, volumes = self._geometry(block), rows.ravel(), rows[self.compiled.inputs - 1]
        for start, slots in self._firsts.items():
            _gather(*geometry, self._corner or 0, point[start:], slots, flat, self._share, volumes)
        for row, (values, is_nodal) in enumerate(self._coefficients, len(self.compiled.terms.variables)):
            if not is_nodal:
                rows[row, : block[1] - block[0]] = values[block[0] : block[1]]
            else:
                _at_corners(*geometry[1:], ABSENT if self._corner is None else self._corner, values, rows[row])

    def add_gradient(self, rows: Array, block: Block, gradient: Array) -> None:
        geometry, outputs = self._geometry(block), rows[self.compiled.inputs :].ravel()
        for start, slots in self._firsts.items():
            _add_gradient(*geometry, self._corner or 0, outputs, slots, gradient[start:])

    def add_hessian(self, rows: Array, block: Block, entries: Array) -> None:
        geometry = self._geometry(block)
        for start, slots in self._seconds.items():
            _add_hessian(*geometry, self._corner or 0, rows.ravel(), slots, *self._graph, entries[start:])

    def _geometry(self, block: Block) -> tuple[Array, np.ndarray, Axes]:
        return self._points, self._cells[block[0] : block[1]].ravel(), self._axes


@exact_kernel
def _gather(
    points: Array,
    cells: np.ndarray,
    axes: Axes,
    corner: int,
    field: Array,
    slots: Slots,
    rows: Array,
    share: float,
    volumes: Array,
) -> None:
    size = len(axes)
    for cell in range(cells.size // (size + 1)):
        corners, hats, rises = local_numbers(), local_matrix(), local_vector()
        determinant = load_cell(points, cells, axes, cell, corners, hats)
        for k in range(1, size + 1):  # differences, so that a large constant in the field costs no digits
            rises[k] = field[corners[k]] - field[corners[0]]
        for axis in range(size):
            slope = hats[1, axis] * rises[1]
            for k in range(2, size + 1):
                slope += hats[k, axis] * rises[k]
            if slots[axis] != ABSENT:
                rows[np.uint64(slots[axis] * BLOCK + cell)] = slope
        if slots[size] != ABSENT:
            rows[np.uint64(slots[size] * BLOCK + cell)] = field[cells[cell * (size + 1) + corner]]
        volumes[cell] = share * determinant


@exact_kernel
def _at_corners(cells: np.ndarray, axes: Axes, corner: int, nodal: Array, out: Array) -> None:
    """The values at one corner or, if that is ABSENT, their mean."""
    count = len(axes) + 1
    for cell in range(cells.size // count):
        if corner != ABSENT:
            out[cell] = nodal[cells[cell * count + corner]]
            continue
        total = 0.0
        for k in range(count):
            total += nodal[cells[np.uint64(cell * count + k)]]
        out[cell] = total / count


@bare_kernel
def _add_gradient(
    points: Array, cells: np.ndarray, axes: Axes, corner: int, outputs: Array, slots: Slots, gradient: Array
) -> None:
    size = len(axes)
    for cell in range(cells.size // (size + 1)):
        corners, hats, flux = local_numbers(), local_matrix(), local_vector()
        load_cell(points, cells, axes, cell, corners, hats)
        for axis in range(size):
            flux[axis] = 0.0 if slots[axis] == ABSENT else outputs[np.uint64(slots[axis] * BLOCK + cell)]
        if slots[size] != ABSENT:
            gradient[cells[cell * (size + 1) + corner]] += outputs[slots[size] * BLOCK + cell]
        for k in range(size + 1):
            force = hats[k, 0] * flux[0]
            for axis in range(1, size):
                force += hats[k, axis] * flux[axis]
            gradient[corners[k]] += force


@bare_kernel
def _add_hessian(
    points: Array,
    cells: np.ndarray,
    axes: Axes,
    corner: int,
    rows: Array,
    slots: Slots,
    starts: np.ndarray,
    columns: np.ndarray,
    diagonal: np.ndarray,
    entries: Array,
) -> None:
    """B D Bᵀ, where D has the second derivatives by slots, and row k of B has the slots of corner k's hat function."""
    size, has_values = len(axes), False
    for slot in range(size + 1):
        has_values |= (slots[slot * (size + 1) + size] != ABSENT) | (slots[size * (size + 1) + slot] != ABSENT)
    for cell in range(cells.size // (size + 1)):
        corners, hats, element = local_numbers(), local_matrix(), local_matrix()
        load_cell(points, cells, axes, cell, corners, hats)
        if has_values:
            for k in range(size + 1):
                hats[k, size] = k == corner
            _element_matrix(hats, rows, cell, slots, size + 1, size + 1, element)
        else:
            _element_matrix(hats, rows, cell, slots, size + 1, size, element)
        for k in range(size + 1):
            for m in range(size + 1):
                if k == m:
                    entries[diagonal[corners[k]]] += element[k, m]
                else:
                    entries[place_of(starts, columns, corners[k], corners[m])] += element[k, m]


@inlined
def _element_matrix(hats: Array, rows: Array, cell: int, slots: Slots, corners: int, used: int, element: Array) -> None:
    seconds, half = local_matrix(), local_vector()
    for i in range(used):
        for j in range(used):
            row = slots[i * corners + j]
            seconds[i, j] = 0.0 if row == ABSENT else rows[np.uint64(row * BLOCK + cell)]
    for k in range(corners):
        for j in range(used):
            half[j] = hats[k, 0] * seconds[0, j]
            for i in range(1, used):
                half[j] += hats[k, i] * seconds[i, j]
        for m in range(corners):
            element[k, m] = half[0] * hats[m, 0]
            for j in range(1, used):
                element[k, m] += half[j] * hats[m, j]
