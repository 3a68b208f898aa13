"""Values, gradients and Hessians, block by block: gather, pointwise kernel, scatter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import fsum
from typing import Protocol

import numpy as np

from mlopt import workspace
from mlopt.box import Array
from mlopt.forms.codegen import BLOCK
from mlopt.forms.density import CompiledTerms

Block = tuple[int, int]


class Family(Protocol):
    """Sites at which the same terms are evaluated in the same way. `rows` is laid out as `codegen` says."""

    @property
    def compiled(self) -> CompiledTerms: ...
    @property
    def size(self) -> int: ...
    @property
    def volume(self) -> float:
        """A factor on all that the kernels give."""

    def gather(self, point: Array, block: Block, rows: Array) -> None: ...
    def add_gradient(self, rows: Array, block: Block, gradient: Array) -> None: ...
    def add_hessian(self, rows: Array, block: Block, entries: Array) -> None: ...


def value_and_gradient(families: Sequence[Family], point: Array) -> tuple[float, float, Array]:
    """The value, the sum of the sizes of its terms, and the gradient."""
    gradient, values, magnitude = workspace.zeros(point.size), [], 0.0
    for family, block, rows in _gathered(families, point):
        value, size = family.compiled.first(rows.ravel(), family.compiled.constants, block[1] - block[0])
        family.add_gradient(rows, block, gradient)
        values.append(family.volume * value)
        magnitude += family.volume * size
    return fsum(values) if magnitude < np.inf else sum(values), magnitude, gradient


def add_hessian(families: Sequence[Family], point: Array, entries: Array, exact: bool) -> None:
    for family, block, rows in _gathered([family for family in families if family.compiled.pairs], point):
        family.compiled.second(rows.ravel(), family.compiled.second_constants[exact], block[1] - block[0])
        family.add_hessian(rows, block, entries)


def _gathered(families: Sequence[Family], point: Array) -> Iterator[tuple[Family, Block, Array]]:
    """All families take turns on one block, so that its part of each nodal array is fetched from memory once."""
    rows = np.empty((max((family.compiled.row_count for family in families), default=0), BLOCK))
    for start in range(0, max((family.size for family in families), default=0), BLOCK):
        for family in families:
            if start < family.size:
                block = start, min(start + BLOCK, family.size)
                family.gather(point, block, rows)
                yield family, block, rows
