"""Which nodes of a grid a stencil couples, and how they are shared among threads."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from math import gcd, prod

import numpy as np

from mlopt.core.bounds import Array, Indices
from mlopt.runtime.threads import piece_count, spans

Offset = tuple[int, ...]


def flat_shift(offset: Offset, shape: tuple[int, ...]) -> int:
    """How far apart two nodes `offset` apart lie in a flat vector."""
    return sum(step * prod(shape[axis + 1 :]) for axis, step in enumerate(offset))


def is_stored(offset: Offset) -> bool:
    """Of an offset and its opposite, the one that points forward in the flat vector is stored."""
    return offset >= (0,) * len(offset)


def opposite(offset: Offset) -> Offset:
    return tuple(-step for step in offset)


class Pattern:
    """Which neighbours a stencil couples: the diagonal first, then those along the last axis, then the rest."""

    def __init__(self, shape: tuple[int, ...], offsets: Iterable[Offset]) -> None:
        fitting = {o for o in offsets if all(abs(step) < nodes for step, nodes in zip(o, shape, strict=True))}
        self.reach = max((o[-1] for o in fitting if not any(o[:-1])), default=0)
        in_line = {(0,) * (len(shape) - 1) + (step,) for step in range(self.reach + 1)}
        self.shape = shape
        self.offsets = tuple(sorted(fitting | in_line))
        self.shifts = np.array([flat_shift(offset, shape) for offset in self.offsets], dtype=np.int64)

    @cached_property
    def colours(self) -> Array:
        """(colours, nodes in a line): 1 where a node has that colour. No two nodes of one colour are coupled."""
        count = self.reach + 1
        return (np.arange(self.shape[-1]) % count == np.arange(count)[:, None]).astype(float)

    @cached_property
    def bundles(self) -> Indices:
        """For each band, how many from it on reach the same line, at the offsets -1, 0 and perhaps 1 along it; or 1."""
        return np.array(
            [
                2 + ((*line, 1) in self.offsets) if last == -1 and (*line, 0) in self.offsets else 1
                for *line, last in self.offsets
            ],
            dtype=np.int64,
        )

    @cached_property
    def rows(self) -> list[tuple[int, int]]:
        return spans(prod(self.shape), piece_count(prod(self.shape)))

    @cached_property
    def strips(self) -> list[list[tuple[int, int]]]:
        """Ranges of lines, in the phases of a sweep. Those of one phase are too far apart to touch the same node."""
        size, lines = prod(self.shape), prod(self.shape[:-1])
        count = min(piece_count(size), size // (4 * (2 * int(self.shifts.max()) + self.shape[-1])))
        strips = spans(lines, 2 * count) if count > 1 else [(0, lines)]
        return [strips[::2], strips[1::2]] if count > 1 else [strips]

    @cached_property
    def sample(self) -> slice:
        """Some thousands of nodes. The stride shares no factor with the grid, so that they spread."""
        nodes = prod(self.shape)
        stride = max(1, nodes // 2048)
        while gcd(stride, nodes) > 1:
            stride += 1
        return slice(None, None, stride)
