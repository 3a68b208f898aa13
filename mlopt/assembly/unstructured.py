"""Assembly on a mesh, into a sparse Hessian with one block for each pair of fields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy

from mlopt.assembly.assembler import Assembler, Block, ElementBatch, Found
from mlopt.assembly.coefficients import one_sided
from mlopt.assembly.indexed_batches import nodal_batch
from mlopt.assembly.simplex_batches import Coefficient, SimplexBatch
from mlopt.core.bounds import Array
from mlopt.core.protocols import DIAGONAL_LIFT, Duals
from mlopt.forms.codegen import BLOCK
from mlopt.forms.data import sample_coefficient
from mlopt.forms.density import CompiledTerms
from mlopt.forms.given import Region
from mlopt.forms.terms import QuadraturePoints
from mlopt.grids.mesh import Mesh
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Sparse, make_finite
from mlopt.linalg.sparse.pieces import Span, in_phases, per_thread
from mlopt.linalg.sparse.sparsity import as_unsigned
from mlopt.runtime import workspace
from mlopt.runtime.compiled import bare_kernel
from mlopt.runtime.threads import entrywise, piece_count, spans


class MeshAssembler(Assembler):
    def __init__(self, density: Sequence[CompiledTerms], mesh: Mesh, fields: int) -> None:
        self._mesh, self._fields, self._graph = mesh, fields, mesh.connectivity
        self.batches = [batch for compiled in density for batch in self._batches(compiled)]

    def hessian(self, point: Array, exact: bool, duals: Duals | None = None) -> Sparse:
        graph, entries = self._graph, self._entries(point, exact, duals)
        for field in range(self._fields):
            _lift(as_unsigned(graph.diagonal), (entries[field, field],))
        make_finite(entries)
        return Sparse.on(graph.for_fields(self._fields), graph.joined(entries))

    def entries(self, point: Array, duals: Duals | None = None) -> Array:
        return self._entries(point, True, duals)

    def blocks_of(self, entries: Array) -> Callable[[int, int], Csr]:
        return lambda row, column: self._graph.filled(entries[row, column])

    def _entries(self, point: Array, exact: bool, duals: Duals | None) -> Array:
        entries = workspace.zeros(self._fields, self._fields, self._graph.columns.size)
        self._add_hessian(point, entries, exact, duals)
        return entries

    def _block_start(self, row: int, column: int) -> int:
        return (row * self._fields + column) * self._graph.columns.size

    def _on_blocks(
        self, batches: Sequence[Any], point: Array, visit: Callable[[ElementBatch, Block, Array], Found]
    ) -> list[Found]:
        """The batches of cells take turns on one block, so that its nodes are fetched from memory once."""
        height = max((batch.compiled.row_count for batch in batches), default=0)
        buffer = per_thread(lambda: np.empty((height, BLOCK)))

        def on_span(batches: Sequence[ElementBatch], span: Span) -> list[Found]:
            rows, found = buffer(), []
            for start in range(*span, BLOCK):
                for batch in batches:
                    batch.gather(point, block := (start, min(start + BLOCK, span[1])), rows)
                    found.append(visit(batch, block, rows))
            return found

        on_nodes = [batch for batch in batches if batch.compiled.terms.points is QuadraturePoints.NODE]
        on_cells = [batch for batch in batches if batch.compiled.terms.points is not QuadraturePoints.NODE]
        found = in_phases(partial(on_span, on_cells), self._mesh.ordered_cells.phases) if on_cells else []
        for batch in on_nodes:
            found += in_phases(partial(on_span, [batch]), [spans(batch.size, piece_count(batch.size))])
        return [one for task in found for one in task]

    def _batches(self, compiled: CompiledTerms) -> list[ElementBatch]:
        mesh, terms = self._mesh, compiled.terms
        if terms.points is QuadraturePoints.NODE:
            return [nodal_batch(compiled, mesh, as_unsigned(self._graph.diagonal), self._block_start)]
        mesh.check_orientation()
        corners = [None] if terms.points is QuadraturePoints.SIMPLEX else range(mesh.dimension + 1)
        if terms.has_jumps:
            by_corner = one_sided(terms, mesh, [partial(np.take, indices=nodes) for nodes in mesh.simplices.T])
            given = [self._by_cell(own, corners) for own in zip(*by_corner, strict=True)]
        else:
            given = [self._sampled(coefficient, corners) for coefficient in terms.coefficients.values()]
        return [
            SimplexBatch(compiled, mesh, corner, [own[number] for own in given], self._block_start)
            for number, corner in enumerate(corners)
        ]

    def _sampled(self, coefficient: sympy.Expr, corners: Sequence[int | None]) -> list[Coefficient]:
        """For each batch. With regions, a node has a value of its own in each cell."""
        if coefficient.has(Region):
            nodes = self._mesh.simplices.T
            return self._by_cell(
                np.broadcast_to(sample_coefficient(coefficient, self._mesh, nodes), nodes.shape), corners
            )
        nodal = np.broadcast_to(sample_coefficient(coefficient, self._mesh), self._mesh.shape)
        return [Coefficient(np.array(nodal), is_nodal=True)] * len(corners)

    def _by_cell(self, at_corners: Sequence[Array] | Array, corners: Sequence[int | None]) -> list[Coefficient]:
        own = (sum(at_corners) / len(at_corners) if corner is None else at_corners[corner] for corner in corners)
        return [Coefficient(self._mesh.ordered_cells.sorted(np.asarray(values)), is_nodal=False) for values in own]


@entrywise
@bare_kernel
def _lift(places: np.ndarray, whole: tuple[Array]) -> None:
    for place in places:
        whole[0][place] *= DIAGONAL_LIFT
