"""The exchange of the interface's entries between neighbours.

To the driver a ghost is a fixed entry, where gradients and steps are zero. So its sums count each node once.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache, reduce
from itertools import product
from math import prod

import numpy as np

from mlopt.core.bounds import Indices
from mlopt.core.ranks import Ranks
from mlopt.linalg.distributed.partition import Partition

_NONE = np.zeros(0, dtype=np.int64)


class Halo:
    def __init__(self, ranks: Ranks, ghosts: Mapping[int, Indices], shared: Mapping[int, Indices]) -> None:
        """By each neighbour's number: the ghosts that it owns, and the entries that it has as ghosts."""
        self.ranks, self._ghosts, self._shared = ranks, ghosts, shared
        self.ghosts = np.sort(np.concatenate([_NONE, *ghosts.values()]))

    @cached_property
    def interface(self) -> Indices:
        return np.unique(np.concatenate([self.ghosts, *self._shared.values()]))

    @cached_property
    def compact(self) -> Halo:
        """For vectors that hold the `interface` alone."""
        ghosts, shared = (
            {rank: np.searchsorted(self.interface, own) for rank, own in entries.items()}
            for entries in (self._ghosts, self._shared)
        )
        return Halo(self.ranks, ghosts, shared)

    def fill(self, vector: np.ndarray) -> None:
        """Give each ghost its owner's value."""
        for rank, values in self._swapped(vector, self._shared, self._ghosts).items():
            vector[self._ghosts[rank]] = values

    def fold(self, vector: np.ndarray, operation: np.ufunc = np.add) -> None:
        """Add each ghost's value to its owner's, and leave zero."""
        for rank, values in self._swapped(vector, self._ghosts, self._shared).items():
            vector[self._shared[rank]] = operation(vector[self._shared[rank]], values)
        vector[self.ghosts] = 0

    @contextmanager
    def filled(self, vector: np.ndarray) -> Iterator[None]:
        """Within the block only."""
        before = vector[self.ghosts]
        self.fill(vector)
        try:
            yield
        finally:
            vector[self.ghosts] = before

    def _swapped(
        self, vector: np.ndarray, sent: Mapping[int, Indices], received: Mapping[int, Indices]
    ) -> dict[int, np.ndarray]:
        incoming = {rank: np.empty(entries.size, vector.dtype) for rank, entries in received.items()}
        self.ranks.exchange({rank: vector[entries] for rank, entries in sent.items()}, incoming)
        return incoming


def halo_of(partition: Partition, fields: int) -> Halo:
    """For a vector that holds field after field."""
    size = prod(partition.shape)
    return halo_of_fields(partition.ranks, tuple((partition, size * number) for number in range(fields)))


@lru_cache(maxsize=64)
def halo_of_fields(ranks: Ranks, fields: tuple[tuple[Partition, int], ...]) -> Halo:
    """From the partition of each field that has ghosts, and its first entry."""

    def faces(sign: int) -> dict[int, Indices]:
        steps = [step for step in product((0, sign), repeat=len(fields[0][0].cuts)) if any(step)] if fields else []
        return {
            rank: np.concatenate([first + _face(partition, step) for partition, first in fields])
            for step in steps
            if (rank := fields[0][0].neighbour(step)) is not None
        }

    return Halo(ranks, faces(1), faces(-1))


def _face(partition: Partition, step: Sequence[int]) -> Indices:
    """The nodes at the ends that the step points to, and owned along the other axes."""
    shape, lines = partition.shape, []
    for axis, (sign, owned) in enumerate(zip(step, partition.owned, strict=True)):
        indices = np.array([shape[axis] - 1 if sign > 0 else 0]) if sign else np.arange(owned.stop)
        lines.append(indices * prod(shape[axis + 1 :]))
    return reduce(np.add.outer, lines).ravel()
