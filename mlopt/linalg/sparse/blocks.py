"""A symmetric matrix with a small dense block for each pair of nodes. Vectors still hold field after field."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mlopt.core.bounds import Array, Bounds, Indices, Mask
from mlopt.linalg.sparse import block_kernels
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.factorizable import Factorizable
from mlopt.linalg.sparse.matrix import unsigned


class BlockSparse(Factorizable):
    """Row i of nodes holds blocks[starts[i] : starts[i + 1]], in those columns. Sweeps move whole nodes."""

    def __init__(self, starts: np.ndarray, columns: np.ndarray, blocks: Array) -> None:
        self.starts, self.columns, self.blocks = starts, columns, blocks
        self.fields, self.nodes = blocks.shape[1], starts.size - 1

    @property
    def arrays(self) -> block_kernels.Blocks:
        """For a kernel. The length of a tuple is known when it compiles, so the loops over a block unroll."""
        starts, columns = (own.view(f"u{own.itemsize}") for own in (self.starts, self.columns))
        return starts, columns, self.blocks.ravel(), (0,) * self.fields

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
        block_kernels.add_product(self.arrays, vector, out)

    def clear(self, nodes: Indices) -> None:
        active = np.zeros(self.fields * self.nodes, dtype=bool)
        active[nodes] = True
        block_kernels.drop(self.arrays, active, self._touched(active))
        for name in ("matrix", "diagonal", "_own_blocks", "_inverses"):
            self.__dict__.pop(name, None)

    def is_dominant(self, scales: Array) -> bool:
        return self.fields == 1 and super().is_dominant(scales)

    def identity(self) -> BlockSparse:
        numbers = np.arange(self.nodes + 1, dtype=np.int32)
        return BlockSparse(numbers, numbers[:-1], np.tile(np.eye(self.fields), (self.nodes, 1, 1)))

    def combined(self, factor: float, other: BlockSparse, other_factor: float) -> BlockSparse:  # type: ignore[override]
        return BlockSparse(self.starts, self.columns, factor * self.blocks + other_factor * other.blocks)

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        own = self._own_blocks, self._inverses
        return block_kernels.sweep(self.arrays, *own, step, gradient, bounds.lower, bounds.upper, backward)

    def galerkin(self, restriction: Csr, prolongation: Csr, active: Mask) -> BlockSparse:
        """R H P without the active entries, where R and P act on each field alike."""
        touched = self._touched(active)
        starts, columns, values = block_kernels.triple_product(
            self.arrays, unsigned(restriction), unsigned(prolongation), active, touched
        )
        return BlockSparse(starts, columns, values.reshape(-1, self.fields, self.fields))

    def _touched(self, active: Mask) -> Mask:
        return np.logical_or.reduce(active.reshape(self.fields, -1))

    @cached_property
    def _own_blocks(self) -> Array:
        return block_kernels.own_blocks(self.arrays)

    @cached_property
    def _inverses(self) -> Array:
        return block_kernels.inverses(self._own_blocks)
