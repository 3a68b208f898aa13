"""Values, gradients and Hessians, block by block: gather, pointwise kernel, scatter."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import fsum
from typing import Protocol, TypeVar

import numpy as np

from mlopt.core.bounds import Array
from mlopt.forms.codegen import BLOCK
from mlopt.forms.density import CompiledTerms
from mlopt.runtime import workspace
from mlopt.runtime.threads import each, piece_count

THINNEST = 8  # layers in a strip, so that its two neighbours touch no node in common

Block = tuple[int, int]
Found = TypeVar("Found")


class ElementBatch(Protocol):
    """Sites at which the same terms are evaluated in the same way. `rows` is laid out as `codegen` says."""

    @property
    def compiled(self) -> CompiledTerms: ...
    @property
    def size(self) -> int: ...
    @property
    def volume(self) -> float:
        """A factor on all that the kernels give."""

    @property
    def layers(self) -> int:
        """Into how many parallel layers the sites fall in their order, if each touches only nearby layers; or 0."""

    def gather(self, point: Array, block: Block, rows: Array) -> None: ...
    def add_gradient(self, rows: Array, block: Block, gradient: Array) -> None: ...
    def add_hessian(self, rows: Array, block: Block, entries: Array) -> None: ...


def value_and_gradient(batches: Sequence[ElementBatch], point: Array) -> tuple[float, float, Array]:
    """The value, the sum of the sizes of its terms, and the gradient."""
    gradient = workspace.zeros(point.size)

    def visit(batch: ElementBatch, block: Block, rows: Array) -> tuple[float, float]:
        value, size = batch.compiled.first(rows.ravel(), batch.compiled.constants, block[1] - block[0])
        batch.add_gradient(rows, block, gradient)
        return batch.volume * value, batch.volume * size

    found = _on_blocks(batches, point, visit)
    values, magnitude = [value for value, _ in found], sum((size for _, size in found), 0.0)
    return fsum(values) if magnitude < np.inf else sum(values), magnitude, gradient


def add_hessian(batches: Sequence[ElementBatch], point: Array, entries: Array, exact: bool) -> None:
    def visit(batch: ElementBatch, block: Block, rows: Array) -> None:
        batch.compiled.second(rows.ravel(), batch.compiled.second_constants[exact], block[1] - block[0])
        batch.add_hessian(rows, block, entries)

    _on_blocks([batch for batch in batches if batch.compiled.pairs], point, visit)


def _on_blocks(
    batches: Sequence[ElementBatch], point: Array, visit: Callable[[ElementBatch, Block, Array], Found]
) -> list[Found]:
    """Visit each block once it is gathered. Threads take every other strip of layers, and then those between."""
    layered, listed = ([batch for batch in batches if bool(batch.layers) is kind] for kind in (True, False))
    pairs = min([piece_count(point.size), *(batch.layers // (2 * THINNEST) for batch in layered)])
    count = 2 * pairs if pairs > 1 else 1

    def on_strip(batches: Sequence[ElementBatch], count: int, number: int) -> list[Found]:
        """All families take turns on one block, so that its part of each nodal array is fetched from memory once."""
        rows, found = np.empty((max((batch.compiled.row_count for batch in batches), default=0), BLOCK)), []
        strips = [(batch.size * number // count, batch.size * (number + 1) // count) for batch in batches]
        for offset in range(0, max((stop - start for start, stop in strips), default=0), BLOCK):
            for batch, (start, stop) in zip(batches, strips, strict=True):
                if start + offset < stop:
                    batch.gather(point, block := (start + offset, min(start + offset + BLOCK, stop)), rows)
                    found.append(visit(batch, block, rows))
        return found

    phases = [each(partial(on_strip, layered, count), range(first, count, 2)) for first in (0, 1)]
    return [one for strip in (*phases[0], *phases[1], on_strip(listed, 1, 0)) for one in strip]
