"""Values, gradients and Hessians, block by block: gather, pointwise kernel, scatter."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from math import fsum
from typing import Any, Protocol, TypeVar

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.protocols import Duals
from mlopt.forms.codegen import BLOCK
from mlopt.forms.density import CompiledTerms
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.structured.stencil import Stencil
from mlopt.runtime import workspace
from mlopt.runtime.compiled import inlined, lanes_kernel
from mlopt.runtime.lanes import WIDTH, Lanes, filled, load, store, total, where
from mlopt.runtime.threads import each, piece_count

THINNEST = 8  # layers in a strip, so that its two neighbours touch no node in common

Block = tuple[int, int]
Found = TypeVar("Found")


class ElementBatch(Protocol):
    """Elements with one quadrature point each, where the same terms are evaluated. `codegen` lays out `rows`."""

    compiled: CompiledTerms
    size: int
    volume: float  # a factor on all that the kernels give
    layers: int  # of parallel layers that the elements fall into in turn, if each touches only nearby ones; or 0

    def gather(self, point: Array, block: Block, rows: Array) -> None: ...
    def add_gradient(self, rows: Array, block: Block, gradient: Array) -> None: ...
    def add_hessian(self, rows: Array, block: Block, entries: Array) -> None: ...


class Assembler(ABC):
    """Of one density on one domain. A point holds the nodal values, field after field, in any shape."""

    batches: Sequence[ElementBatch]

    @property
    def is_quadratic(self) -> bool:
        return all(batch.compiled.is_quadratic for batch in self.batches)

    @property
    def has_duals(self) -> bool:
        return any(batch.compiled.duals for batch in self.batches)

    @property
    def coupled(self) -> set[tuple[int, int]]:
        """The pairs of fields whose block of the Hessian is not zero."""
        return {pair for batch in self.batches for pair in batch.compiled.coupled}

    @abstractmethod
    def hessian(self, point: Array, exact: bool, duals: Duals | None = None) -> Stencil | Sparse: ...

    @abstractmethod
    def entries(self, point: Array, duals: Duals | None = None) -> Array:
        """The Hessian's, in this assembler's own order."""

    @abstractmethod
    def blocks_of(self, entries: Array) -> Callable[[int, int], Csr]:
        """For any two fields, the block that holds them."""

    def blocks(self, point: Array, duals: Duals | None = None) -> Callable[[int, int], Csr]:
        return self.blocks_of(self.entries(point, duals))

    def numbered(self, entries: Array) -> Array:
        """Like these: 1, 2, 3 and so on, or 0 for one that only holds a place."""
        return np.arange(1.0, entries.size + 1).reshape(entries.shape)

    def narrow(self, wanted: frozenset[tuple[int, int]]) -> None:
        """From now on only these pairs of fields are asked of `blocks`, so the others may be spared."""
        return None

    def evaluate(self, point: Array) -> tuple[float, float, Array]:
        """The value, the sum of the sizes of its terms, and the gradient."""
        gradient = workspace.zeros(point.size)

        def visit(batch: ElementBatch, block: Block, rows: Array) -> tuple[float, float]:
            value, size = batch.compiled.first(rows.ravel(), batch.compiled.constants, block[1] - block[0])
            batch.add_gradient(rows, block, gradient)
            return batch.volume * value, batch.volume * size

        found = self._on_blocks(self.batches, point.ravel(), visit)
        values, magnitude = [value for value, _ in found], sum((size for _, size in found), 0.0)
        return fsum(values) if magnitude < np.inf else sum(values), magnitude, gradient.reshape(point.shape)

    def is_convex_at(self, point: Array) -> bool:
        """Whether the second derivative is positive semidefinite at every quadrature point."""
        is_convex = True

        def visit(batch: ElementBatch, block: Block, rows: Array) -> None:
            nonlocal is_convex
            if not is_convex:
                return
            compiled, count = batch.compiled, block[1] - block[0]
            compiled.second(rows.ravel(), compiled.second_constants[True], count)
            kinds = np.array([2 * field + (axis is None) for field, axis in compiled.terms.variables.values()])
            matrices = np.empty(len(kinds) ** 2 * WIDTH)
            if not _are_semidefinite(rows[compiled.inputs :], np.array(compiled.pairs), kinds, count, matrices):
                is_convex = False

        self._on_blocks([batch for batch in self.batches if batch.compiled.pairs], point.ravel(), visit)
        return is_convex

    def _add_hessian(self, point: Array, entries: Array, exact: bool, duals: Duals | None) -> None:
        for batch in self.batches:
            if duals and batch.compiled.duals and id(batch) not in duals.shares:
                duals.shares[id(batch)] = np.ones((batch.compiled.duals, batch.size))

        def visit(batch: ElementBatch, block: Block, rows: Array) -> None:
            if duals and batch.compiled.duals:
                _primal_dual(batch, block, rows, duals)
            else:
                batch.compiled.second(rows.ravel(), batch.compiled.second_constants[exact], block[1] - block[0])
            batch.add_hessian(rows, block, entries.ravel())

        self._on_blocks([batch for batch in self.batches if batch.compiled.pairs], point.ravel(), visit)

    def _on_blocks(
        self, batches: Sequence[Any], point: Array, visit: Callable[[ElementBatch, Block, Array], Found]
    ) -> list[Found]:
        return _in_strips(batches, point, visit)


def _primal_dual(batch: ElementBatch, block: Block, rows: Array, duals: Duals) -> None:
    compiled, count, shares = batch.compiled, block[1] - block[0], duals.shares[id(batch)][:, slice(*block)]
    assert compiled.primal_dual is not None
    own, before = np.split(rows[compiled.inputs + len(compiled.pairs) :], [compiled.duals])
    batch.gather(duals.before.ravel(), block, before)
    batch.gather(duals.target.ravel(), block, before[compiled.inputs :])
    own[:, :count] = shares
    compiled.primal_dual(rows.ravel(), compiled.constants, count)
    shares[:] = own[:, :count]


def _in_strips(
    batches: Sequence[ElementBatch], point: Array, visit: Callable[[ElementBatch, Block, Array], Found]
) -> list[Found]:
    """Visit each block once it is gathered. Threads take every other strip of layers, and then those between."""
    layered, listed = ([batch for batch in batches if bool(batch.layers) is kind] for kind in (True, False))
    pairs = min([piece_count(point.size), *(batch.layers // (2 * THINNEST) for batch in layered)])
    count = 2 * pairs if pairs > 1 else 1

    def on_strip(batches: Sequence[ElementBatch], count: int, number: int) -> list[Found]:
        """All batches take turns on one block, so that its part of each nodal array is fetched from memory once."""
        rows, found = np.empty((max([batch.compiled.row_count for batch in batches], default=0), BLOCK)), []
        strips = [(batch.size * number // count, batch.size * (number + 1) // count) for batch in batches]
        for offset in range(0, max((stop - start for start, stop in strips), default=0), BLOCK):
            for batch, (start, stop) in zip(batches, strips, strict=True):
                if start + offset < stop:
                    batch.gather(point, block := (start + offset, min(start + offset + BLOCK, stop)), rows)
                    found.append(visit(batch, block, rows))
        return found

    if count == 1:
        return on_strip(batches, 1, 0)
    phases = [each(partial(on_strip, layered, count), range(first, count, 2)) for first in (0, 1)]
    return [one for strip in (*phases[0], *phases[1], on_strip(listed, 1, 0)) for one in strip]


@lanes_kernel
def _are_semidefinite(rows: Array, pairs: np.ndarray, kinds: np.ndarray, count: int, matrix: Array) -> bool:
    """By Cholesky's method, on a small matrix in each lane. Each row holds the entry that its pair names.

    Variables of one kind have the same unit. Their trace lifts the diagonal, against rounding in a singular one.
    `matrix` is scratch, with lanes for each entry.
    """
    size, zero = len(kinds), filled(0.0)
    wrong = zero
    for start in range(0, count, WIDTH):
        for place in range(0, matrix.size, WIDTH):
            store(matrix, place, WIDTH, zero)
        for row in range(len(pairs)):
            a, b, values = pairs[row, 0], pairs[row, 1], load(rows, row * rows.shape[1] + start, count - start)
            _add_to(matrix, a * size + b, values)
            for other in range(size if a == b else 0):
                if kinds[other] == kinds[a]:
                    _add_to(matrix, other * (size + 1), 1e-13 * where(values < 0.0, zero - values, values))
        for a in range(size):
            pivots = load(matrix, a * (size + 1) * WIDTH, WIDTH)
            wrong += where(pivots > 0.0, zero, pivots)
            for b in range(a + 1, size):
                coupling = load(matrix, (a * size + b) * WIDTH, WIDTH)
                factors = where((coupling < 0.0) | (coupling > 0.0), coupling / pivots, coupling)
                for c in range(b, size):
                    _add_to(matrix, b * size + c, zero - factors * load(matrix, (a * size + c) * WIDTH, WIDTH))
    return total(wrong) == 0


@inlined
def _add_to(matrix: Array, entry: int, values: Lanes) -> None:
    store(matrix, entry * WIDTH, WIDTH, load(matrix, entry * WIDTH, WIDTH) + values)
