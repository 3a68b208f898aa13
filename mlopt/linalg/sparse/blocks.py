"""A symmetric matrix with a small dense block for each pair of nodes. Vectors still hold field after field."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlopt.core.bounds import Array, Bounds, Indices, Mask
from mlopt.linalg.low_rank import DOMINANCE
from mlopt.linalg.sparse import block_kernels
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.colouring import BlockColouring, SparsityPattern, coloured_rows
from mlopt.linalg.sparse.factorizable import Factorizable
from mlopt.linalg.sparse.matrix import rows_are_dominant, unsigned
from mlopt.linalg.sparse.pieces import in_spans
from mlopt.linalg.sparse.sparsity import as_unsigned
from mlopt.runtime import workspace
from mlopt.runtime.threads import each, piece_count, spans


class BlockPattern:
    """Row i of nodes has blocks in the columns[starts[i] : starts[i + 1]]. It keeps what all such matrices share."""

    def __init__(self, starts: np.ndarray, columns: np.ndarray, fields: int) -> None:
        self.arrays = SparsityPattern(as_unsigned(starts), as_unsigned(columns))
        self.fields, self.nodes, self.entries = fields, starts.size - 1, columns.size * fields**2
        self._below: tuple[Csr, BlockPattern] | None = None

    @cached_property
    def colouring(self) -> BlockColouring[np.ndarray]:
        return coloured_rows(self.arrays, self.entries)

    def by_rows(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        """For a kernel that writes only to the rows between its last two arguments."""
        return in_spans(kernel, self.nodes, self.entries, *arguments)

    def below(self, restriction: Csr, prolongation: Csr) -> BlockPattern:
        """That of R H P."""
        if self._below is None or self._below[0] is not prolongation:
            starts = np.zeros(restriction.shape[0] + 1, dtype=np.int32)
            pieces = spans(restriction.shape[0], piece_count(self.arrays.columns.size))
            columns = each(partial(self._product_columns, restriction, prolongation, starts[1:]), pieces)
            self._below = prolongation, BlockPattern(starts.cumsum(out=starts), np.concatenate(columns), self.fields)
        return self._below[1]

    def _product_columns(self, left: Csr, right: Csr, lengths: np.ndarray, rows: tuple[int, int]) -> np.ndarray:
        given, coarse = (tuple(self.arrays), unsigned(left)[:2], unsigned(right)[:2]), lengths.size
        room = self.arrays.columns.size * (rows[1] - rows[0]) // coarse + 2 * coarse  # untouched memory costs nothing
        while True:
            seen, columns = tuple(np.zeros(size, dtype=np.int32) for size in right.shape), np.empty(room, np.int32)
            if (count := block_kernels.product_columns(*given, seen, (lengths, columns), *rows)) >= 0:  # type: ignore[arg-type]
                return columns[:count]
            room *= 4


class BlockSparse(Factorizable):
    """The blocks are [place in the pattern, field, field]. Sweeps move whole nodes."""

    def __init__(self, pattern: BlockPattern, blocks: Array) -> None:
        self.pattern, self.fields, self.nodes = pattern, pattern.fields, pattern.nodes
        self.blocks = blocks.reshape(-1, self.fields, self.fields)

    @property
    def arrays(self) -> block_kernels.Blocks:
        """For a kernel. The length of a tuple is known when it compiles, so the loops over a block unroll."""
        return *self.pattern.arrays, self.blocks.ravel(), (0,) * self.fields

    @cached_property
    def matrix(self) -> Csr:
        kind, size = np.int32 if self.blocks.size < 2**31 else np.int64, self.fields * self.nodes
        starts, columns = np.zeros(size + 1, dtype=kind), np.empty(self.blocks.size, dtype=kind)
        block_kernels.unblock(self.arrays, starts, columns, values := np.empty(self.blocks.size))
        return Csr((values, columns, starts), (size, size))

    @cached_property
    def diagonal(self) -> Array:
        return np.einsum("nii->in", self._own_blocks).ravel()

    def add_product(self, vector: Array, out: Array) -> None:
        self.pattern.colouring.run(partial(block_kernels.add_product, self.arrays, vector, out))

    def clear(self, nodes: Indices) -> None:
        active = np.zeros(self.fields * self.nodes, dtype=bool)
        active[nodes] = True
        self.pattern.by_rows(block_kernels.drop, self.arrays, active, self._touched(active))
        for name in ("matrix", "diagonal", "_own_blocks", "_inverses"):
            self.__dict__.pop(name, None)

    def is_dominant(self, scales: Array) -> bool:
        given = rows_are_dominant, self.arrays[:3]
        return self.fields == 1 and all(self.pattern.by_rows(*given, self.diagonal, scales, DOMINANCE))

    def identity(self) -> BlockSparse:
        """With this matrix's pattern, so that the two can be combined."""
        starts, columns = self.pattern.arrays
        is_own = columns == np.arange(self.nodes).repeat(np.diff(starts).astype(int))
        return BlockSparse(self.pattern, is_own[:, None, None] * np.eye(self.fields))

    def combined(self, factor: float, other: BlockSparse, other_factor: float) -> BlockSparse:  # type: ignore[override]
        return BlockSparse(self.pattern, factor * self.blocks + other_factor * other.blocks)

    def sweep(
        self, step: Array, gradient: Array, bounds: Bounds, backward: bool, nodes: BlockColouring | None = None
    ) -> float:
        """Over all nodes, unless some are given."""
        given = self.arrays, self._own_blocks, self._inverses, step, gradient, bounds.lower, bounds.upper, backward
        return sum((nodes or self.pattern.colouring).run(partial(block_kernels.sweep, *given), backward))

    def galerkin(self, restriction: Csr, prolongation: Csr, active: Mask) -> BlockSparse:
        """R H P without the active entries, where R and P act on each field alike."""
        pattern = self.pattern.below(restriction, prolongation)
        product = BlockSparse(pattern, workspace.empty(pattern.entries))
        given = (
            self.arrays,
            unsigned(restriction),
            unsigned(prolongation),
            active,
            self._touched(active),
            product.arrays,
        )
        pieces = spans(pattern.nodes, piece_count(self.pattern.entries))
        each(lambda rows: block_kernels.triple_product(*given, np.zeros(self.nodes, dtype=np.uint32), *rows), pieces)
        return product

    def _touched(self, active: Mask) -> Mask:
        return np.logical_or.reduce(active.reshape(self.fields, -1))

    @cached_property
    def _own_blocks(self) -> Array:
        own = workspace.empty(self.nodes, self.fields, self.fields)
        self.pattern.by_rows(block_kernels.own_blocks, self.arrays, own)
        return own

    @cached_property
    def _inverses(self) -> Array:
        found = workspace.empty(*self._own_blocks.shape)
        self.pattern.by_rows(block_kernels.invert, self._own_blocks, found, (0,) * self.fields)
        return found
