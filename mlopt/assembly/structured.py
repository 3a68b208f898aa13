"""Assembly on a box, where an element's nodes lie at fixed offsets. The Hessian's first axis numbers the fields."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from math import isfinite, prod

import numpy as np
import scipy.sparse

from mlopt.assembly.assembler import Assembler, Block
from mlopt.assembly.coefficients import one_sided
from mlopt.assembly.indexed_batches import IndexedBatch, nodal_batch
from mlopt.assembly.offset_tables import BatchGeometry, Wanted, batch_geometries, batch_tables
from mlopt.assembly.structured_kernels import gather, scale, scatter
from mlopt.core.bounds import Array
from mlopt.core.protocols import DIAGONAL_LIFT, Duals
from mlopt.forms.data import sample_coefficient
from mlopt.forms.density import CompiledTerms
from mlopt.forms.terms import QuadraturePoints
from mlopt.grids.grid import Corner, Grid, simplex_paths
from mlopt.linalg.structured.pattern import Pattern, shared_pattern
from mlopt.linalg.structured.stencil import Stencil
from mlopt.runtime import workspace


class GridAssembler(Assembler):
    def __init__(self, density: Sequence[CompiledTerms], grid: Grid, fields: int) -> None:
        regular = [batch for terms in density if terms.over is None for batch in _batches(terms, grid, fields)]
        on_parts = [terms for terms in density if terms.over is not None]
        offsets = {offset for batch in regular for offset in batch.tables.offsets}
        offsets |= {(gap,) + (0,) * grid.dimension for gap in range(fields if on_parts else 1)}
        self._pattern = pattern = shared_pattern((fields, *grid.shape), frozenset(offsets))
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
        from mlopt.linalg.structured.stencil_blocks import block_of  # only states need it

        return partial(block_of, self._pattern, entries)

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

    def __init__(
        self, compiled: CompiledTerms, grid: Grid, fields: int, given: list[Array], geometry: BatchGeometry
    ) -> None:
        self.compiled, self.size, self.volume = compiled, prod(geometry.elements), geometry.volume
        self.layers, meanings = geometry.elements[0], tuple(compiled.terms.variables.values())
        self.tables = batch_tables(
            (fields, *grid.shape), geometry, meanings, compiled.pairs, tuple(g.shape for g in given)
        )
        self._coefficients = list(zip(map(np.ravel, given), self.tables.coefficients, strict=True))

    def aim_at(self, pattern: Pattern, wanted: Wanted = None) -> None:
        """Learn where each band lies, once the couplings of all batches are known."""
        self._hessian_table = self.tables.hessian(pattern, wanted)

    def gather(self, point: Array, block: Block, rows: Array) -> None:
        gather(point, *self.tables.fields, *block, rows)
        for values, table in self._coefficients:
            gather(values, *table, *block, rows)

    def add_gradient(self, rows: Array, block: Block, gradient: Array) -> None:
        scatter(rows, *self.tables.gradient, *block, gradient)

    def add_hessian(self, rows: Array, block: Block, entries: Array) -> None:
        scatter(rows, *self._hessian_table, *block, entries)


def _batches(compiled: CompiledTerms, grid: Grid, fields: int) -> Iterator[StructuredBatch]:
    terms = compiled.terms
    places = iter(batch_geometries(terms.points, grid.cells, tuple(grid.spacing)))
    if not terms.has_jumps:
        nodal = [np.ascontiguousarray(sample_coefficient(c, grid)) for c in terms.coefficients.values()]
        nodal += [grid.distinct_volumes()] if compiled.weighted else []
        yield from (StructuredBatch(compiled, grid, fields, nodal, geometry) for geometry in places)
        return
    for path in simplex_paths(grid.dimension):
        by_corner = list(one_sided(terms, grid, [partial(_in_cells, corner, grid) for corner in path]))
        if terms.points is QuadraturePoints.SIMPLEX:
            by_corner = [[reduce(np.add, values) / len(path) for values in zip(*by_corner, strict=True)]]
        for given in by_corner:
            given = [np.array(values, ndmin=grid.dimension, order="C") for values in given]
            yield StructuredBatch(compiled, grid, fields, given, next(places)._replace(is_by_cell=True))


def _in_cells(corner: Corner, grid: Grid, nodal: Array) -> Array:
    places = zip(corner, grid.cells, nodal.shape, strict=True)
    return nodal[tuple(slice(start, start + cells) if nodes > 1 else slice(None) for start, cells, nodes in places)]
