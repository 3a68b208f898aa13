"""Terms at the quadrature points of any Lagrange elements: in cells, on parts or at points."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from mlopt.assembly.assembler import Block
from mlopt.assembly.pointwise import coefficients_at, quadrature_on
from mlopt.core.bounds import Array
from mlopt.forms.density import CompiledTerms
from mlopt.forms.terms import QuadraturePoints
from mlopt.spaces import kernels
from mlopt.spaces.product import ProductSpace
from mlopt.spaces.quadrature import Quadrature

POINTS = 4096  # of a block, whose many rows then stay in the cache


class QuadratureBatch:
    """An `ElementBatch`. Its blocks are whole entities."""

    volume, layers = 1.0, 0

    def __init__(self, compiled: CompiledTerms, spaces: ProductSpace) -> None:
        assert compiled.elements is not None
        self.compiled, self._spaces, self._nodes, terms = compiled, spaces, spaces.nodes, compiled.terms
        exactness, geometry = compiled.elements.exactness(terms, spaces.domain), spaces.geometry
        coefficients, is_vertex_rule = list(terms.coefficients.values()), exactness is None
        is_flat = terms.points is QuadraturePoints.SIMPLEX and compiled.over is None
        is_flat = is_flat and max(spaces.degrees) == 1 and not spaces.domain.has_cubes
        exactness = 0 if is_flat and not coefficients else exactness
        quadrature, self.strips = quadrature_on(geometry, compiled.over, exactness).in_strips
        given = coefficients_at(quadrature, coefficients, is_vertex_rule)
        if is_flat:  # a coefficient times what is constant on a cell: its mean at one point does it
            shares = quadrature.rule_weights / quadrature.rule_weights.sum()
            given = [shares @ np.broadcast_to(values, quadrature.shape) for values in given]
            quadrature = Quadrature.on_cells(geometry, 0).in_strips[0]
        self._points, self._entities = quadrature.shape
        self._given = [np.broadcast_to(values, quadrature.shape) for values in (*given, quadrature.weights)]
        self.size, self._mapped = self._points * self._entities, quadrature.mapped(*self._nodes.elements)
        self._slots = [(field, 0 if axis is None else 1 + axis) for field, axis in terms.variables.values()]
        lines = [
            (row, spaces.starts[field] - self._nodes.first[spaces.degrees[field]], slot, *self._columns(field))
            for (field, slot), row in sorted((pair, row) for row, pair in enumerate(self._slots))
        ]
        self._variables = np.array(lines, dtype=np.int64).reshape(-1, 5)

    def blocks(self, strip: tuple[int, int]) -> Iterator[Block]:
        length = self._points * max(POINTS // self._points // kernels.LANES * kernels.LANES, 1)
        first, end = (self._points * entity for entity in strip)
        return ((start, min(start + length, end)) for start in range(first, end, length))

    def aim_at(self, first_entry: Callable[[int, int], int], stride: int) -> None:
        """Learn where the entries that couple two fields begin, and how far apart they lie."""
        products = sorted(
            (self._slots[left][0], self._slots[right][0], row, self._slots[left][1], self._slots[right][1])
            for row, (a, b) in enumerate(self.compiled.pairs, self.compiled.inputs)
            for left, right in {(a, b), (b, a)}
            if self._slots[left][0] <= self._slots[right][0]
        )
        pairs, end = [], 0
        for (a, b), own in groupby(products, lambda line: line[:2]):
            begin, end = end, end + len(list(own))
            pairs.append((first_entry(a, b), first_entry(b, a), *self._columns(a), *self._columns(b), begin, end))
        self._pairs, self._stride, self._places = np.array(pairs, dtype=np.int64), stride, self._nodes.graph.places
        self._products = np.array([line[2:] for line in products], dtype=np.int64)

    def gather(self, point: Array, block: Block, rows: Array) -> None:
        start, stop = self._span(block)
        kernels.interpolate(point, self._nodes.table, self._mapped, self._variables, start, stop, rows)
        for row, values in enumerate(self._given, len(self._variables)):
            rows[row, : block[1] - block[0]].reshape(self._points, -1)[:] = values[:, start:stop]

    def add_gradient(self, rows: Array, block: Block, gradient: Array) -> None:
        outputs = rows[self.compiled.inputs :]
        kernels.add_tested(outputs, self._nodes.table, self._mapped, self._variables, *self._span(block), gradient)

    def add_hessian(self, rows: Array, block: Block, entries: Array) -> None:
        given = self._places, self._mapped, self._pairs, self._products
        kernels.add_matrices(rows, *given, *self._span(block), self._stride, entries)

    def _span(self, block: Block) -> Block:
        return block[0] // self._points, block[1] // self._points

    def _columns(self, field: int) -> list[int]:
        return self._nodes.columns[self._spaces.degrees[field]]
