"""Transfers between distributed levels, and from the last of those to one that every rank holds whole."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from mlopt.core import tuning
from mlopt.core.bounds import Array, Bound, Bounds, Indices, Mask
from mlopt.core.protocols import Matrix, Transfer
from mlopt.linalg.distributed.axes import in_block, partition_of, uncut
from mlopt.linalg.distributed.halo import halo_of
from mlopt.linalg.distributed.partition import Partition
from mlopt.linalg.structured.transfer import GridTransfer, grid_transfer


def is_gathered(partition: Partition, fields: int) -> bool:
    """Whether every rank is to hold a coarse level whole, and work on it by itself."""
    return fields * prod(partition.whole_shape) <= tuning.MOST_GATHERED or not partition.can_coarsen


class DistributedTransfer:
    """See `mlopt.core.protocols.Transfer`. The `local` one has the same σ on all ranks."""

    updates_products = False

    def __init__(
        self,
        local: Any,
        partitions: tuple[Partition, Partition],
        fields: int,
        coarse_unknowns: int,
        coarser: Callable[[], Transfer | None],
    ) -> None:
        """The partitions are the fine one and the coarse one."""
        self._local, self._partition, self._fields, self._coarser = local, partitions[1], fields, coarser
        self._fine, self._coarse = (halo_of(own, fields) for own in partitions)
        self.sigma, self.coarse_unknowns = local.sigma, coarse_unknowns

    @cached_property
    def coarser(self) -> Transfer | None:
        return self._coarser()

    def prolong(self, coarse: Array) -> Array:
        with self._coarse.filled(coarse):
            return self._prolonged(coarse)

    def restrict(self, fine: Array) -> Array:
        return self._combined(self._local.restrict(fine), np.add)

    def galerkin(self, matrix: Any, active: Mask | None = None, earlier: Any = None) -> Matrix:
        if active is None:
            return matrix.like(self._local.galerkin(matrix.local), self._partition)
        with self._fine.filled(active):
            return matrix.like(self._local.galerkin(matrix.local, active), self._partition)

    def coarse_bounds(self, steps: Bounds) -> Bounds:
        if steps.is_everything:
            return steps
        own = self._local.coarse_bounds(Bounds(self._opened(steps.lower, -np.inf), self._opened(steps.upper, np.inf)))
        return Bounds(self._combined(own.lower, np.maximum), self._combined(own.upper, np.minimum))

    def coarse_region(self, steps: Bounds) -> Bounds:
        raise TypeError("only the published method restricts the trust region, and it runs on one rank")

    def _prolonged(self, coarse: Array) -> Array:
        fine = self._local.prolong(coarse)
        fine[self._fine.ghosts] = 0
        return fine

    def _combined(self, coarse: Array, operation: np.ufunc) -> Array:
        self._coarse.fold(coarse, operation)
        return coarse

    def _opened(self, side: Bound, far: float) -> Bound:
        """Without a bound at the ghosts, whose owners know better."""
        if not isinstance(side, float):
            side = side.copy()
            side[self._fine.ghosts] = far
        return side


class GatheringTransfer(DistributedTransfer):
    def prolong(self, coarse: Array) -> Array:
        return self._prolonged(coarse.reshape(-1, *self._partition.whole_shape)[:, *self._partition.window].flatten())

    def galerkin(self, matrix: Any, active: Mask | None = None, earlier: Any = None) -> Matrix:
        product: Any = super().galerkin(matrix, active)
        return product.gathered()

    def _combined(self, coarse: Array, operation: np.ufunc) -> Array:
        return gathered(coarse, self._partition, operation)


def gathered(local: np.ndarray, partition: Partition, operation: np.ufunc = np.add) -> Array:
    """A small vector on every rank, from the sum, the maximum or the minimum of theirs."""
    ranks = partition.ranks
    reduce, neutral = {
        "add": (ranks.total, 0.0),
        "maximum": (ranks.greatest, -np.inf),
        "minimum": (ranks.least, np.inf),
    }[operation.__name__]
    whole = np.full((len(own := local.reshape(-1, *partition.shape)), *partition.whole_shape), neutral)
    whole[:, *partition.window] = own
    return reduce(whole.ravel())


def stencil_transfer(whole: GridTransfer | None, fine: Partition, fixed: Indices | None = None) -> Transfer | None:
    """From the transfer on the whole cut axes, whose first one numbers the fields."""
    if whole is None:
        return None
    fields, axes, strengths = whole.axes[0].nodes, whole.coarse_axes, whole.coarse_strengths
    coarse = partition_of(axes[1:], fine.ranks)
    given = in_block(whole, fixed), (fine, coarse), fields, whole.coarse_unknowns
    if is_gathered(coarse, fields):
        return GatheringTransfer(*given, lambda: grid_transfer(uncut(axes), strengths))
    return DistributedTransfer(*given, lambda: stencil_transfer(whole.coarser, coarse))
