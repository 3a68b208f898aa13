"""Assembly on a box, where an element's nodes lie at fixed offsets. The Hessian's first axis numbers the fields."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import pairwise, permutations, product
from math import isfinite, prod
from typing import NamedTuple

import numpy as np
import scipy.sparse

from mlopt.assembly.assembler import Assembler, Block
from mlopt.assembly.coefficients import one_sided
from mlopt.assembly.indexed_batches import IndexedBatch, nodal_batch
from mlopt.assembly.structured_kernels import gather, scale, scatter
from mlopt.core.bounds import Array, Indices
from mlopt.core.protocols import DIAGONAL_LIFT, Duals
from mlopt.forms.data import sample_coefficient
from mlopt.forms.density import CompiledTerms
from mlopt.forms.field import LAPLACIAN
from mlopt.forms.terms import QuadraturePoints
from mlopt.grids.grid import Corner, Grid, simplex_paths
from mlopt.linalg.structured.pattern import Offset, Pattern, flat_shift, is_stored
from mlopt.linalg.structured.stencil import Stencil
from mlopt.runtime import workspace

Combination = list[tuple[Corner, float]]  # a weighted sum of the values at some corners; for a derivative, in pairs


class Layout(NamedTuple):
    elements: tuple[int, ...]
    volume: float
    corners: list[Corner]  # over which the fields' values and the coefficients are averaged
    differences: dict[int, Combination]
    is_by_cell: bool = False  # whether the coefficients are given in each cell, rather than at the nodes


class OffsetTable(NamedTuple):
    """The arguments of `gather` or `scatter` that say what goes where."""

    strides: Indices
    lines: Indices
    weights: Array


class GridAssembler(Assembler):
    def __init__(self, density: Sequence[CompiledTerms], grid: Grid, fields: int) -> None:
        regular = [batch for terms in density if terms.over is None for batch in _batches(terms, grid, fields)]
        on_parts = [terms for terms in density if terms.over is not None]
        offsets = {offset for batch in regular for _, offset, _ in batch.couplings}
        offsets |= {(gap,) + (0,) * grid.dimension for gap in range(fields if on_parts else 1)}
        self._pattern = pattern = Pattern((fields, *grid.shape), offsets)
        self._regular = regular
        for batch in regular:
            batch.aim_at(pattern)
        self.batches = [*regular, *(self._on_part(terms, grid, fields) for terms in on_parts)]

    def hessian(self, point: Array, exact: bool, duals: Duals | None = None) -> Stencil:
        self._add_hessian(point, bands := workspace.zeros(len(self._pattern.offsets), point.size), exact, duals)
        if not isfinite(scale(bands[0], DIAGONAL_LIFT)):  # a model without curvature there is still a valid one
            np.nan_to_num(bands, copy=False, posinf=0, neginf=0)
        return Stencil.of(self._pattern, bands)

    def entries(self, point: Array, duals: Duals | None = None) -> Array:
        """Memory that no block is asked of is mostly never touched."""
        self._add_hessian(point, bands := np.zeros((len(self._pattern.offsets), point.size)), True, duals)
        return bands

    def blocks_of(self, entries: Array) -> Callable[[int, int], scipy.sparse.csr_array]:
        return Stencil.of(self._pattern, entries).block

    def numbered(self, entries: Array) -> Array:
        numbers, shape = super().numbered(entries), self._pattern.shape
        for offset, band in zip(self._pattern.offsets, numbers, strict=True):
            for axis, (step, length) in enumerate(zip(offset, shape, strict=True)):
                np.moveaxis(band.reshape(shape), axis, 0)[slice(length - step, None) if step >= 0 else slice(-step)] = 0
        return numbers

    def narrow(self, wanted: frozenset[tuple[int, int]]) -> None:
        for batch in self._regular:
            batch.aim_at(self._pattern, wanted)

    def _on_part(self, terms: CompiledTerms, grid: Grid, fields: int) -> IndexedBatch:
        def band_start(row: int, column: int) -> int | None:
            offset = (column - row,) + (0,) * grid.dimension
            return (self._pattern.offsets.index(offset) * fields + row) * grid.size if row <= column else None

        return nodal_batch(terms, grid, lambda nodes: nodes, band_start)


class StructuredBatch:
    """An `ElementBatch` of shifted copies: nodes, or one simplex (or one corner of it) in every cell."""

    def __init__(self, compiled: CompiledTerms, grid: Grid, fields: int, given: list[Array], layout: Layout) -> None:
        self.compiled, self.size, self.volume = compiled, prod(layout.elements), layout.volume
        self.layers, self._layers = layout.elements[0], layout.elements
        self._shape, self._elements = (fields, *grid.shape), _padded(layout.elements, 1)
        mean, differences = [(corner, 1 / len(layout.corners)) for corner in layout.corners], layout.differences
        variables = [
            [((field, *corner), weight) for corner, weight in (mean if axis is None else differences[axis])]
            for field, axis in compiled.terms.variables.values()
        ]
        self._field_table = _gathering(self._shape, variables, 0, layout.elements)
        mean = [((0,) * grid.dimension, 1.0)] if layout.is_by_cell else mean
        self._coefficients = [
            (values.ravel(), _gathering((1, *values.shape), [[((0, *at), w) for at, w in mean]], row, layout.elements))
            for row, values in enumerate(given, len(variables))
        ]
        scattered: dict[tuple[int, int], float] = defaultdict(float)
        for row, combination in enumerate(variables, compiled.inputs):
            for corner, weight in combination:
                scattered[row, flat_shift(corner, self._shape)] += weight
        self._gradient_table, self._tables = self._scattering(scattered), dict[object, OffsetTable]()
        self.couplings: dict[tuple[int, Offset, Corner], float] = defaultdict(float)
        for row, (a, b) in enumerate(compiled.pairs, compiled.inputs):
            for left, right in sorted({(a, b), (b, a)}):
                for (here, weight), (there, other_weight) in product(variables[left], variables[right]):
                    offset = tuple(t - h for t, h in zip(there, here, strict=True))
                    if is_stored(offset):
                        self.couplings[row, offset, here] += weight * other_weight

    def aim_at(self, pattern: Pattern, wanted: frozenset[tuple[int, int]] | None = None) -> None:
        """Learn where each band lies, once the couplings of all batches are known."""
        if wanted not in self._tables:
            places = {
                (row, pattern.offsets.index(offset) * prod(self._shape) + flat_shift(corner, self._shape)): weight
                for (row, offset, corner), weight in self.couplings.items()
                if wanted is None or not wanted.isdisjoint(permutations((corner[0], corner[0] + offset[0])))
            }
            self._tables[wanted] = self._scattering(places)
        self._hessian_table = self._tables[wanted]

    def gather(self, point: Array, block: Block, rows: Array) -> None:
        gather(point, self._elements, *self._field_table, *block, rows)
        for values, table in self._coefficients:
            gather(values, self._elements, *table, *block, rows)

    def add_gradient(self, rows: Array, block: Block, gradient: Array) -> None:
        scatter(rows, self._elements, *self._gradient_table, *block, gradient)

    def add_hessian(self, rows: Array, block: Block, entries: Array) -> None:
        scatter(rows, self._elements, *self._hessian_table, *block, entries)

    def _scattering(self, weights: dict[tuple[int, int], float]) -> OffsetTable:
        lines = sorted(weights, key=lambda line: line[::-1])
        table, strides = np.array(lines, dtype=np.int64).reshape(-1, 2), _strides_for(self._shape, self._layers)
        return OffsetTable(strides, table, self.volume * np.array([weights[line] for line in lines]))


def _batches(compiled: CompiledTerms, grid: Grid, fields: int) -> Iterator[StructuredBatch]:
    terms = compiled.terms
    if not terms.has_jumps:
        nodal = [np.ascontiguousarray(sample_coefficient(c, grid)) for c in terms.coefficients.values()]
        nodal += [grid.distinct_volumes()] if compiled.weighted else []
        yield from (StructuredBatch(compiled, grid, fields, nodal, layout) for layout in _layouts(terms.points, grid))
        return
    for path in simplex_paths(grid.dimension):
        by_corner = list(one_sided(terms, grid, [partial(_in_cells, corner, grid) for corner in path]))
        if terms.points is QuadraturePoints.SIMPLEX:
            by_corner = [[reduce(np.add, values) / len(path) for values in zip(*by_corner, strict=True)]]
        for given, layout in zip(by_corner, _on_simplex(terms.points, grid, path), strict=True):
            given = [np.array(values, ndmin=grid.dimension, order="C") for values in given]
            yield StructuredBatch(compiled, grid, fields, given, layout._replace(is_by_cell=True))


def _in_cells(corner: Corner, grid: Grid, nodal: Array) -> Array:
    places = zip(corner, grid.cells, nodal.shape, strict=True)
    return nodal[tuple(slice(start, start + cells) if nodes > 1 else slice(None) for start, cells, nodes in places)]


def _layouts(points: QuadraturePoints, grid: Grid) -> Iterator[Layout]:
    if points is QuadraturePoints.NODE:
        yield Layout(grid.shape, 1.0, [(0,) * grid.dimension], {})
    elif points is QuadraturePoints.INNER_NODE:
        inner = tuple(count - 1 for count in grid.cells)
        yield Layout(inner, prod(grid.spacing), [(1,) * grid.dimension], _central_differences(grid.spacing))
    else:
        for path in simplex_paths(grid.dimension):
            yield from _on_simplex(points, grid, path)


def _on_simplex(points: QuadraturePoints, grid: Grid, path: list[Corner]) -> Iterator[Layout]:
    for corners in [path] if points is QuadraturePoints.SIMPLEX else [[corner] for corner in path]:
        volume = grid.simplex_volume * len(corners) / len(path)
        yield Layout(grid.cells, volume, corners, _differences(path, grid.spacing))


def _central_differences(widths: list[float]) -> dict[int, Combination]:
    """The derivatives at the middle of three nodes along each axis."""
    middle, differences = (1,) * len(widths), {LAPLACIAN: list[tuple[Corner, float]]()}
    for axis, width in enumerate(widths):
        low, high = ((*middle[:axis], end, *middle[axis + 1 :]) for end in (0, 2))
        differences[axis] = [(high, 0.5 / width), (low, -0.5 / width)]
        differences[LAPLACIAN] += [(low, width**-2), (middle, -(width**-2)), (high, width**-2), (middle, -(width**-2))]
    return differences


def _gathering(
    shape: tuple[int, ...], combinations: list[Combination], first_row: int, elements: tuple[int, ...]
) -> OffsetTable:
    strides = _strides(shape)
    lines, weights = [], []
    for row, combination in enumerate(combinations, first_row):
        places = [sum(s * c for s, c in zip(strides, corner, strict=True)) for corner, _ in combination]
        if combination[-1][1] < 0:  # differences are taken before they are scaled, to keep their digits
            lines += [(row, *pair) for pair in zip(places[::2], places[1::2], strict=True)]
            weights += [weight for _, weight in combination[::2]]
        else:
            lines += [(row, place, -1) for place in places]
            weights += [weight for _, weight in combination]
    return OffsetTable(_strides_for(shape, elements), np.array(lines, dtype=np.int64).reshape(-1, 3), np.array(weights))


def _differences(path: list[Corner], widths: list[float]) -> dict[int, Combination]:
    """For each axis, the derivative on a simplex: the difference along the path's edge in that direction."""
    differences = {}
    for edge in pairwise(path):
        low, high = sorted(edge)
        axis = [a != b for a, b in zip(low, high, strict=True)].index(True)
        differences[axis] = [(high, 1 / widths[axis]), (low, -1 / widths[axis])]
    return differences


def _strides(shape: tuple[int, ...]) -> list[int]:
    return [prod(shape[axis + 1 :]) if shape[axis] > 1 else 0 for axis in range(len(shape))]


def _strides_for(shape: tuple[int, ...], elements: tuple[int, ...]) -> Indices:
    """For a kernel. An array with fewer layers than there are elements holds its inner layer once."""
    repeats = [max(count - layers, 0) for count, layers in zip(elements, shape[1:], strict=True)]
    fill = [0] * (3 - len(elements))
    return np.array([*fill, *_strides(shape)[1:], *(fill + repeats)[:2]], dtype=np.int64)


def _padded(values: Sequence[int], filler: int) -> Indices:
    return np.array([filler] * (3 - len(values)) + list(values), dtype=np.int64)
