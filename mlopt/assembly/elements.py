"""Assembly on any Lagrange elements. Fields of one degree get a Hessian with a block for each pair of nodes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mlopt.assembly.assembler import Assembler, Block, ElementBatch, Found
from mlopt.assembly.element_batches import QuadratureBatch
from mlopt.core.bounds import Array
from mlopt.core.protocols import DIAGONAL_LIFT, Duals
from mlopt.forms.codegen import BLOCK
from mlopt.forms.density import CompiledTerms
from mlopt.linalg.sparse.algebra import joined, viewed
from mlopt.linalg.sparse.blocks import BlockSparse
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.factorizable import Factorizable
from mlopt.linalg.sparse.matrix import make_finite
from mlopt.linalg.sparse.selections import picked
from mlopt.runtime import workspace
from mlopt.runtime.compiled import bare_kernel
from mlopt.spaces.product import ProductSpace


class ElementAssembler(Assembler):
    batches: list[QuadratureBatch]

    def __init__(self, density: Sequence[CompiledTerms], spaces: ProductSpace) -> None:
        self._spaces = spaces
        self.batches = [QuadratureBatch(compiled, spaces) for compiled in density]

    def hessian(self, point: Array, exact: bool, duals: Duals | None = None) -> Any:
        spaces, graph, count = self._spaces, self._spaces.nodes.graph, len(self._spaces)
        if not spaces.is_uniform:
            pairs = self.coupled | {(a, a) for a in range(count)}
            block = self.blocks_of(self._entries(point, exact, duals, pairs), pairs)
            matrix = joined([[block(a, b) for b in range(count)] for a in range(count)])
            matrix.data[matrix.indices == np.arange(spaces.size).repeat(np.diff(matrix.indptr))] *= DIAGONAL_LIFT
            make_finite(matrix.data)
            return Factorizable(matrix)
        entries = workspace.zeros(graph.columns.size, count, count)
        self._fill(point, entries, exact, duals, lambda a, b: a * count + b, count**2)
        spaces.nodes.blocks(count).by_rows(_scale_diagonal, entries, graph.diagonal, DIAGONAL_LIFT)
        make_finite(entries)
        return BlockSparse(spaces.nodes.blocks(count), entries)

    def entries(self, point: Array, duals: Duals | None = None) -> Array:
        return self._entries(point, True, duals, self.coupled)

    def blocks_of(self, entries: Array, pairs: set[tuple[int, int]] | None = None) -> Callable[[int, int], Csr]:
        return partial(self._block, dict(zip(sorted(pairs or self.coupled), entries, strict=True)))

    def _entries(self, point: Array, exact: bool, duals: Duals | None, pairs: set[tuple[int, int]]) -> Array:
        numbers = {pair: number for number, pair in enumerate(sorted(pairs))}
        entries = np.zeros((len(numbers), self._spaces.nodes.graph.columns.size))
        self._fill(point, entries, exact, duals, lambda a, b: numbers[a, b] * entries.shape[1], 1)
        return entries

    def _block(self, entries: dict[tuple[int, int], Array], row: int, column: int) -> Csr:
        spaces, nodes = self._spaces, self._spaces.nodes
        if (row, column) not in entries:
            return Csr((spaces[row].size, spaces[column].size))
        matrix = viewed(nodes.graph.starts, nodes.graph.columns, entries[row, column], (nodes.count, nodes.count))
        own = (nodes.first[space.degree] + np.arange(space.size) for space in (spaces[row], spaces[column]))
        return matrix if spaces.is_uniform else picked(matrix, *own)

    def _fill(
        self,
        point: Array,
        entries: Array,
        exact: bool,
        duals: Duals | None,
        first_entry: Callable[[int, int], int],
        stride: int,
    ) -> None:
        for batch in self.batches:
            batch.aim_at(first_entry, stride)
        self._add_hessian(point, entries, exact, duals)

    def _on_blocks(
        self, batches: Sequence[Any], point: Array, visit: Callable[[ElementBatch, Block, Array], Found]
    ) -> list[Found]:
        def on_strip(batch: QuadratureBatch, strip: tuple[int, int]) -> list[Found]:
            rows, found = np.empty((batch.compiled.row_count, BLOCK)), []
            for block in batch.blocks(strip):
                batch.gather(point, block, rows)
                found.append(visit(batch, block, rows))
            return found

        return [one for batch in batches for strip in batch.strips.run(partial(on_strip, batch)) for one in strip]


@bare_kernel
def _scale_diagonal(blocks: Array, diagonal: np.ndarray, factor: float, start: int, stop: int) -> None:
    for node in range(start, stop):
        for a in range(blocks.shape[1] if diagonal[node] >= 0 else 0):
            blocks[diagonal[node], a, a] *= factor
