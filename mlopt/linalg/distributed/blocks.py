"""A distributed matrix whose local ones have a block for each pair of nodes."""

from __future__ import annotations

from functools import cached_property, lru_cache, partial, reduce
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Bounds, Indices
from mlopt.linalg.distributed.halo import halo_of
from mlopt.linalg.distributed.matrix import DistributedMatrix
from mlopt.linalg.distributed.partition import Partition
from mlopt.linalg.sparse.blocks import BlockPattern, BlockSparse
from mlopt.linalg.sparse.chains import Csr, compact
from mlopt.linalg.sparse.colouring import BlockColouring
from mlopt.linalg.sparse.matrix import Rows


class DistributedBlocks(DistributedMatrix):
    local: BlockSparse

    def __init__(self, local: BlockSparse, partition: Partition, fields: int) -> None:
        super().__init__(local, partition, fields)
        if local.pattern not in _LAYOUTS:
            _LAYOUTS[local.pattern] = _PatternLayout(local.pattern, partition)
        self._layout, self._diagonal = _LAYOUTS[local.pattern], local.diagonal.copy()
        self.halo.fold(self._diagonal)

    @property
    def diagonal(self) -> Array:
        return self._diagonal

    def gathered(self) -> BlockSparse:
        pattern = _lattice_pattern(self.partition.whole_shape, self.fields)
        blocks = np.zeros((pattern.arrays.columns.size, self.fields, self.fields))
        blocks[self._layout.places_in_whole] = self.local.blocks
        return BlockSparse(pattern, self.ranks.total(blocks))

    def _interface_rows(self) -> Rows:
        starts, columns, places = self._layout.interface_rows
        return starts, columns, self.local.blocks.ravel()[places]

    def _sweep_inside(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        return self.local.sweep(step, gradient, bounds, backward, self._layout.inside)


class _PatternLayout:
    """What all local matrices of one pattern share."""

    def __init__(self, pattern: BlockPattern, partition: Partition) -> None:
        self._starts, self._columns = pattern.arrays
        self._colouring, self._fields, self._partition = pattern.colouring, pattern.fields, partition
        self._interface = halo_of(partition, 1).interface

    @cached_property
    def inside(self) -> BlockColouring[np.ndarray]:
        is_inside = np.ones(self._starts.size - 1, dtype=bool)
        is_inside[self._interface] = False
        return self._colouring.mapped(lambda rows: rows[is_inside[rows]])

    @cached_property
    def interface_rows(self) -> tuple[Indices, Indices, Indices]:
        """With the places of their values."""
        fields, numbers = self._fields, np.arange(self._fields)
        firsts, ends = (self._starts[self._interface + end].astype(np.int64) for end in (0, 1))
        lengths = ends - firsts
        blocks = np.arange(lengths.sum()) + (ends - lengths.cumsum()).repeat(lengths)
        columns = self._columns[blocks].astype(np.int64)[:, None] + (self._starts.size - 1) * numbers
        places = (blocks[:, None] * fields + numbers[:, None, None]) * fields + numbers
        return (
            np.append(0, np.tile(fields * lengths, fields).cumsum()),
            np.tile(columns.ravel(), fields),
            places.ravel(),
        )

    @cached_property
    def places_in_whole(self) -> Indices:
        starts, columns = _lattice_pattern(self._partition.whole_shape, self._fields).arrays
        rows = np.arange(self._starts.size - 1).repeat(np.diff(self._starts))
        numbered = Csr((np.arange(columns.size), columns.astype(np.int64), starts.astype(np.int64)))
        return numbered[self._partition.numbers(rows), self._partition.numbers(self._columns.astype(np.int64))]


_LAYOUTS: WeakKeyDictionary[BlockPattern, _PatternLayout] = WeakKeyDictionary()


@lru_cache(maxsize=16)
def _lattice_pattern(shape: tuple[int, ...], fields: int) -> BlockPattern:
    """Each node with all that share a cell with it."""
    lines = (scipy.sparse.diags_array([1.0] * 3, offsets=(-1, 0, 1), shape=(nodes, nodes)) for nodes in shape)
    graph = compact(reduce(partial(scipy.sparse.kron, format="csr"), lines))
    graph.sort_indices()
    return BlockPattern(graph.indptr, graph.indices, fields)
