"""Which nodes of a grid a stencil couples, and how they are shared among threads."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property, lru_cache
from math import gcd, prod

import numpy as np

from mlopt.core.bounds import Array, Indices
from mlopt.runtime.threads import piece_count, spans

Offset = tuple[int, ...]
Span = tuple[int, int]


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
        self.size, self.coupling_shifts, self.farthest = prod(shape), self.shifts[1:], int(self.shifts.max())

    @cached_property
    def coupling_offsets(self) -> Array:
        return np.array(self.offsets, dtype=float)[1:]

    @cached_property
    def colours(self) -> Array:
        """(colours, nodes in a line): 1 where a node has that colour. No two nodes of one colour are coupled."""
        count = self.reach + 1
        return (np.arange(self.shape[-1]) % count == np.arange(count)[:, None]).astype(float)

    @cached_property
    def reached_lines(self) -> Indices | None:
        """For each later line that a node is coupled with: its shift, and where in the flat couplings the bands begin
        that reach it at the offsets -1, 0 and 1 along it, or 0 for none. None unless those are all the offsets."""
        if self.reach != 1 or any(abs(offset[-1]) > 1 for offset in self.offsets):
            return None
        starts = {offset: number * self.size for number, offset in enumerate(self.offsets[1:])}
        lines = sorted({offset[:-1] for offset in self.offsets[2:]})
        table = [[flat_shift((*o, 0), self.shape), *(starts.get((*o, step), 0) for step in (-1, 0, 1))] for o in lines]
        return np.array(table, dtype=np.int64).reshape(-1, 4)

    @cached_property
    def rows(self) -> list[Span]:
        return spans(self.size, piece_count(self.size))

    def phases(self, width: int, pieces: int) -> list[list[Span]]:
        """Ranges of stretches of `width` nodes, in two phases. Those of one phase touch no node in common."""
        pairs = min(pieces, self.size // (4 * (2 * self.farthest + width)))
        if pairs < 2:
            return [[(0, self.size // width)]]
        ranges = spans(self.size // width, 2 * pairs)
        return [ranges[::2], ranges[1::2]]

    @cached_property
    def strips(self) -> list[list[list[Span]]]:
        """The phases of a sweep. A strip has the same range of lines in each field, which the first axis numbers."""
        fields, length = self.shape[0], self.shape[-1]
        if fields == 1 or len(self.shape) < 3:
            return [[[span] for span in phase] for phase in self.phases(length, piece_count(self.size))]
        in_space = Pattern((1, *self.shape[1:]), {(0, *max(o[1:], opposite(o[1:]))) for o in self.offsets})
        firsts = range(0, self.size // length, in_space.size // length)
        return [
            [[(first + start, first + stop) for first in firsts] for start, stop in phase]
            for phase in in_space.phases(length, piece_count(self.size))
        ]

    @cached_property
    def sample(self) -> slice:
        """Some thousands of nodes. The stride shares no factor with the grid, so that they spread."""
        nodes = prod(self.shape)
        stride = max(1, nodes // 2048)
        while gcd(stride, nodes) > 1:
            stride += 1
        return slice(None, None, stride)


shared_pattern = lru_cache(maxsize=128)(Pattern)
