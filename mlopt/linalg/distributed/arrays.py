"""An array over all nodes or cells of a box, of which each rank holds its block."""

from __future__ import annotations

from collections.abc import Iterator
from math import prod

import numpy as np

from mlopt.linalg.distributed.partition import Partition, Window

SLAB = 2**21  # bytes that the first rank holds at a time, when it writes an array


class Blockwise:
    """Axes after the box's, such as components, are whole on each rank. The methods are collective."""

    def __init__(self, partition: Partition, values: np.ndarray, by_cell: bool = False) -> None:
        """From the values on this rank's cells, or on its nodes with the ghosts."""
        self.ranks, self.own = partition.ranks, values if by_cell else values[partition.owned]
        edges = [np.array([*own[:-1], own[-1] + (not by_cell)]) for own in partition.cuts]
        places = list(zip(edges, np.unravel_index(np.arange(self.ranks.size), partition.counts), strict=True))
        self._blocks = np.array([[own[index + end] for own, index in places] for end in (0, 1)]).transpose(2, 0, 1)
        self._dimension, self.dtype = len(edges), values.dtype
        self.shape = (*(int(own[-1]) for own in edges), *values.shape[self._dimension :])

    @property
    def window(self) -> Window:
        """Where `own` lies."""
        return _window(self._blocks[self.ranks.number])

    def fetch(self, window: Window) -> np.ndarray:
        """Any window, which may differ from rank to rank."""
        wanted = np.zeros(self._blocks.shape)
        wanted[self.ranks.number] = np.transpose([(own.start, own.stop) for own in window])
        return self._moved(self.ranks.total(wanted).astype(np.int64))

    def slabs(self) -> Iterator[np.ndarray]:
        """On the first rank, the whole array in order, in pieces of (nodes or cells, ...). Others get empty ones."""
        lattice, rest = self.shape[: self._dimension], self.shape[self._dimension :]
        most = max(min(SLAB // (self.dtype.itemsize * prod(rest)), prod(lattice) // self.ranks.size), 1)
        axis = next(own for own in range(len(lattice)) if prod(lattice[own + 1 :]) <= most)
        step, wanted = most // prod(lattice[axis + 1 :]), np.zeros_like(self._blocks)
        for before in np.ndindex(lattice[:axis]):
            for start in range(0, lattice[axis], step):
                wanted[0, 0, : axis + 1] = *before, start
                wanted[0, 1] = *np.add(before, 1), min(start + step, lattice[axis]), *lattice[axis + 1 :]
                self.ranks.total(0)  # or the others' messages would pile up on the first
                yield self._moved(wanted).reshape(-1, *rest)

    def sampled(self, indices: list[np.ndarray]) -> np.ndarray:
        """On all ranks, the few entries at these indices along each axis."""
        found = np.zeros((*map(len, indices), *self.shape[self._dimension :]))
        inside = [(own.start <= index) & (index < own.stop) for index, own in zip(indices, self.window, strict=True)]
        picked = (index[kept] - own.start for index, kept, own in zip(indices, inside, self.window, strict=True))
        found[np.ix_(*inside)] = self.own[np.ix_(*picked)]
        return self.ranks.total(found).astype(self.dtype)

    def _moved(self, wanted: np.ndarray) -> np.ndarray:
        """`wanted` has the lowest corner of each rank's window, and the one beyond it."""
        number = self.ranks.number
        block, window = self._blocks[number], wanted[number]
        found = np.empty((*(window[1] - window[0]), *self.shape[self._dimension :]), self.dtype)
        outgoing = {rank: self.own[_window(common - block[0])] for rank, common in _overlaps(wanted, block)}
        places = {rank: found[_window(common - window[0])] for rank, common in _overlaps(self._blocks, window)}
        if number in places:
            places.pop(number)[...] = outgoing.pop(number)
        incoming = {rank: np.empty(place.shape, self.dtype) for rank, place in places.items()}
        self.ranks.exchange({rank: np.ascontiguousarray(own) for rank, own in outgoing.items()}, incoming)
        for rank, place in places.items():
            place[...] = incoming[rank]
        return found


def _overlaps(boxes: np.ndarray, box: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    common = np.stack([np.maximum(boxes[:, 0], box[0]), np.minimum(boxes[:, 1], box[1])], axis=1)
    return ((rank, common[rank]) for rank in np.flatnonzero((common[:, 0] < common[:, 1]).all(axis=1)).tolist())


def _window(corners: np.ndarray) -> Window:
    return tuple(map(slice, *corners.tolist()))
