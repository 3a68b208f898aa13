"""Coarsening that keeps the cuts. Each block's Galerkin product is then its share of the whole one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.ranks import Ranks
from mlopt.linalg.distributed.partition import Cuts, Partition
from mlopt.linalg.structured.axis import Axis, uniform_axis
from mlopt.linalg.structured.transfer import GridTransfer


class CutAxis(Axis):
    """A whole axis. `block` is this rank's stretch of it, which has the same σ."""

    def __init__(self, positions: Array, fixed_ends: tuple[bool, bool], cuts: Cuts, place: int) -> None:
        super().__init__(positions, fixed_ends, "linear")
        self.cuts, self.place = cuts, place

    @cached_property
    def kept(self) -> Array:
        return np.concatenate([self.positions[:1], *(own[1:] for own in self.kept_by_block)])

    @cached_property
    def kept_by_block(self) -> list[Array]:
        return [
            Axis(self.positions[low : high + 1], self.fixed_ends, self.kind).kept for low, high in pairwise(self.cuts)
        ]

    @cached_property
    def coarser(self) -> CutAxis:
        cuts = tuple(accumulate((own.size - 1 for own in self.kept_by_block), initial=0))
        return CutAxis(self.kept, self.fixed_ends, cuts, self.place)

    @cached_property
    def block(self) -> Axis:
        return _BlockAxis(self)

    @cached_property
    def uncut(self) -> Axis:
        return Axis(self.positions, self.fixed_ends, self.kind)


class _BlockAxis(Axis):
    def __init__(self, whole: CutAxis) -> None:
        (low, high), (is_low_fixed, is_high_fixed) = whole.cuts[whole.place :][:2], whole.fixed_ends
        ends = is_low_fixed and low == 0, is_high_fixed and high == whole.cuts[-1]
        super().__init__(whole.positions[low : high + 1], ends, whole.kind)
        self._whole = whole

    @cached_property
    def coarser(self) -> Axis:
        return self._whole.coarser.block

    @cached_property
    def sigma(self) -> float:
        return self._whole.sigma


@lru_cache(maxsize=128)
def _cut_axis(cuts: Cuts, place: int, fixed_ends: tuple[bool, bool]) -> Axis:
    if len(cuts) == 2:
        return uniform_axis(cuts[-1], fixed_ends, "linear")
    return CutAxis(np.arange(cuts[-1] + 1.0), fixed_ends, cuts, place)


def cut_axes(partition: Partition, fixed_ends: Sequence[tuple[bool, bool]]) -> list[Axis]:
    """Those that have no cut are plain ones."""
    return list(map(_cut_axis, partition.cuts, partition.place, fixed_ends))


def partition_of(axes: Sequence[Axis], ranks: Ranks) -> Partition:
    return Partition(ranks, tuple(getattr(axis, "cuts", (0, axis.nodes - 1)) for axis in axes))


def in_block(whole: GridTransfer, fixed: np.ndarray | None = None) -> GridTransfer:
    return GridTransfer([getattr(axis, "block", axis) for axis in whole.axes], whole.chosen, None, fixed)


def uncut(axes: Sequence[Axis]) -> list[Axis]:
    return [getattr(axis, "uncut", axis) for axis in axes]
