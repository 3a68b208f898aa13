"""Vertex quadrature of terms without a gradient: at the nodes of a mesh, or of any domain's parts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlopt.assembly.assembler import Block
from mlopt.core.bounds import Array
from mlopt.forms.data import sample_coefficient
from mlopt.forms.density import CompiledTerms
from mlopt.forms.parts import elements_of
from mlopt.grids.domain import Domain
from mlopt.runtime.compiled import bare_kernel

BlockStart = Callable[[int, int], int | None]  # where the entries that couple two fields begin, if they are stored


@dataclass
class IndexedBatch:
    """An `ElementBatch` of distinct nodes."""

    compiled: CompiledTerms
    node_count: int  # of the domain
    nodes: np.ndarray | None  # None for all
    given: list[Array]  # each coefficient, then the volume, at each node
    places: np.ndarray  # where each node's diagonal entry lies within a block
    block_start: BlockStart
    volume, layers = 1.0, 0

    def __post_init__(self) -> None:
        self.size = len(self.places)
        self._fields = [field for field, _ in self.compiled.terms.variables.values()]

    def gather(self, point: Array, block: Block, rows: Array) -> None:
        nodes, count = self._nodes(block), block[1] - block[0]
        for row, field in enumerate(self._fields):
            rows[row, :count] = point[field * self.node_count :][nodes]
        for row, values in enumerate(self.given, len(self._fields)):
            rows[row, :count] = values[block[0] : block[1]]

    def add_gradient(self, rows: Array, block: Block, gradient: Array) -> None:
        for row, field in enumerate(self._fields, self.compiled.inputs):
            gradient[field * self.node_count :][self._nodes(block)] += rows[row, : block[1] - block[0]]

    def add_hessian(self, rows: Array, block: Block, entries: Array) -> None:
        for row, start in self._products:
            _add_at(rows[row], self.places[block[0] : block[1]], entries[start:])

    def _nodes(self, block: Block) -> slice | np.ndarray:
        return slice(*block) if self.nodes is None else self.nodes[block[0] : block[1]]

    @cached_property
    def _products(self) -> list[tuple[int, int]]:
        """For each second derivative in both orders: its row, and its block's start."""
        return [
            (row, start)
            for row, (a, b) in enumerate(self.compiled.pairs, self.compiled.inputs)
            for left, right in sorted({(a, b), (b, a)})
            if (start := self.block_start(self._fields[left], self._fields[right])) is not None
        ]


def nodal_batch(
    compiled: CompiledTerms,
    domain: Domain,
    diagonal_places: Callable[[np.ndarray], np.ndarray] | np.ndarray,
    block_start: BlockStart,
) -> IndexedBatch:
    """Over the domain, or over the terms' part of it. `diagonal_places` is a function of the nodes, or its table."""
    nodes: np.ndarray | None = None
    if compiled.over is None:
        volumes = domain.nodal_volumes()
    else:
        nodes, volumes = domain.lumped(elements_of(compiled.over, domain))
    coefficients = (sample_coefficient(c, domain, nodes) for c in compiled.terms.coefficients.values())
    given = [*(np.broadcast_to(values, volumes.shape) for values in coefficients), volumes]
    if callable(diagonal_places):
        places = diagonal_places(np.arange(domain.size) if nodes is None else nodes)
    else:
        places = diagonal_places if nodes is None else diagonal_places[nodes]
    return IndexedBatch(compiled, domain.size, nodes, given, places.astype(np.uint32, copy=False), block_start)


@bare_kernel
def _add_at(values: Array, places: np.ndarray, entries: Array) -> None:
    for i in range(places.size):
        entries[places[i]] += values[i]
