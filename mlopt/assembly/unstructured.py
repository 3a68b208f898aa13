"""Assembly on a mesh, into a sparse Hessian with one block for each pair of fields."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import scipy.sparse
import sympy

from mlopt.assembly.assembler import Assembler
from mlopt.assembly.coefficients import one_sided
from mlopt.assembly.indexed_batches import IndexedBatch, nodal_batch
from mlopt.core.bounds import Array
from mlopt.core.protocols import DIAGONAL_LIFT, Duals
from mlopt.forms.data import sample_coefficient
from mlopt.forms.density import CompiledTerms
from mlopt.forms.given import Region
from mlopt.forms.terms import QuadraturePoints
from mlopt.grids.mesh import Mesh
from mlopt.linalg.sparse.matrix import Sparse


class MeshAssembler(Assembler):
    def __init__(self, density: Sequence[CompiledTerms], mesh: Mesh, fields: int) -> None:
        self._mesh, self._fields, self._graph = mesh, fields, mesh.connectivity
        self.batches = [batch for compiled in density for batch in self._batches(compiled)]

    def hessian(self, point: Array, exact: bool, duals: Duals | None = None) -> Sparse:
        graph, fields = self._graph, range(self._fields)
        entries = self._entries(point, exact, duals)
        for field in fields:
            entries[field, field, graph.diagonal] *= DIAGONAL_LIFT
        if not np.isfinite(entries.sum()):  # a model without curvature there is still a valid one
            np.nan_to_num(entries, copy=False, posinf=0, neginf=0)
        blocks = [[self._block(entries, a, b) for b in fields] for a in fields]
        return Sparse(blocks[0][0] if self._fields == 1 else scipy.sparse.block_array(blocks, format="csr"))

    def entries(self, point: Array, duals: Duals | None = None) -> Array:
        return self._entries(point, True, duals)

    def blocks_of(self, entries: Array) -> Callable[[int, int], scipy.sparse.csr_array]:
        return partial(self._block, entries)

    def _entries(self, point: Array, exact: bool, duals: Duals | None) -> Array:
        entries = np.zeros((self._fields, self._fields, self._graph.columns.size))
        self._add_hessian(point, entries, exact, duals)
        return entries

    def _block(self, entries: Array, row: int, column: int) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((entries[row, column], self._graph.columns, self._graph.starts))

    def _block_start(self, row: int, column: int) -> int:
        return (row * self._fields + column) * self._graph.columns.size

    def _batches(self, compiled: CompiledTerms) -> Iterator[IndexedBatch]:
        mesh, points = self._mesh, compiled.terms.points
        if points is QuadraturePoints.NODE:
            yield nodal_batch(compiled, mesh, self._graph.diagonal.take, self._block_start)
            return
        gradients, volumes = mesh.gradients
        if compiled.terms.has_jumps:
            by_corner = one_sided(compiled.terms, mesh, [partial(np.take, indices=nodes) for nodes in mesh.simplices.T])
            coefficients = [np.stack(np.broadcast_arrays(volumes, *c)[1:]) for c in zip(*by_corner, strict=True)]
        else:
            coefficients = [self._at_corners(expression) for expression in compiled.terms.coefficients.values()]
        if points is QuadraturePoints.SIMPLEX:
            givens = [[*(values.mean(axis=0) for values in coefficients), volumes]]
        else:
            share = volumes / (mesh.dimension + 1)
            givens = [[*(values[corner] for values in coefficients), share] for corner in range(mesh.dimension + 1)]
        for corner, given in enumerate(givens):
            yield IndexedBatch(
                compiled, mesh.size, mesh.simplices, gradients, corner, given, self._graph.places, self._block_start
            )

    def _at_corners(self, coefficient: sympy.Expr) -> Array:
        """(corners, cells). With regions, a node has a value of its own in each cell."""
        corners = self._mesh.simplices.T
        if coefficient.has(Region):
            return np.broadcast_to(sample_coefficient(coefficient, self._mesh, corners), corners.shape)
        return np.broadcast_to(sample_coefficient(coefficient, self._mesh), self._mesh.shape)[corners]
