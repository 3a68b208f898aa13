"""A lattice of cells, cut into one block for each rank.

Blocks share the nodes on a cut, which are the interface. The block above the cut owns them, and the one below has them
as ghosts.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from mlopt.core.ranks import Ranks

LEAST_CELLS = 2  # of a block along an axis that is cut, so that it can be coarsened
IMBALANCE = 0.005  # of a block's length: how far a cut may move to lie on a node that many coarser levels have too

Cuts = tuple[int, ...]  # the numbers of an axis's nodes at which its blocks begin, and of its last node
Window = tuple[slice, ...]


@dataclass(frozen=True)
class Partition:
    ranks: Ranks
    cuts: tuple[Cuts, ...]

    @classmethod
    def of(cls, ranks: Ranks, cells: Sequence[int], counts: Sequence[int] | None = None) -> Partition | None:
        """With so many blocks along each axis, or else with the least interface. None if the cells are too few."""
        choices = [counts] if counts else _factorizations(ranks.size, len(cells))
        fitting = [
            own for own in choices if all(k == 1 or LEAST_CELLS * k <= n for k, n in zip(own, cells, strict=True))
        ]
        if not fitting:
            return None
        best = min(fitting, key=lambda own: sum((k - 1) * prod(cells) // n for k, n in zip(own, cells, strict=True)))
        return cls(ranks, tuple(map(_cuts, cells, best)))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(own) - 1 for own in self.cuts)

    @cached_property
    def place(self) -> tuple[int, ...]:
        """Of this rank's block among the others."""
        return tuple(map(int, np.unravel_index(self.ranks.number, self.counts)))

    @cached_property
    def whole_shape(self) -> tuple[int, ...]:
        return tuple(own[-1] + 1 for own in self.cuts)

    @cached_property
    def window(self) -> Window:
        """This rank's nodes among all, with its ghosts."""
        return tuple(slice(own[place], own[place + 1] + 1) for own, place in zip(self.cuts, self.place, strict=True))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(own.stop - own.start for own in self.window)

    @cached_property
    def has_ghosts(self) -> tuple[bool, ...]:
        """At the high end of each axis."""
        return tuple(place + 1 < count for place, count in zip(self.place, self.counts, strict=True))

    @cached_property
    def owned(self) -> Window:
        """This rank's own nodes among those of its window."""
        return tuple(slice(0, nodes - ghosts) for nodes, ghosts in zip(self.shape, self.has_ghosts, strict=True))

    @property
    def can_coarsen(self) -> bool:
        return all(len(own) == 2 or np.diff(own).min() >= LEAST_CELLS for own in self.cuts)

    def neighbour(self, offset: Sequence[int]) -> int | None:
        place = np.add(self.place, offset)
        is_inside = (place >= 0).all() and (place < self.counts).all()
        return int(np.ravel_multi_index(tuple(place), self.counts)) if is_inside else None

    def refined(self) -> Partition:
        return Partition(self.ranks, tuple(tuple(2 * cut for cut in own) for own in self.cuts))

    def numbers(self, nodes: np.ndarray) -> np.ndarray:
        """Of some of the window's nodes, among all."""
        indices = zip(np.unravel_index(nodes.ravel(), self.shape), self.window, strict=True)
        moved = tuple(index + own.start for index, own in indices)
        return np.ravel_multi_index(moved, self.whole_shape).reshape(nodes.shape)

    def owns(self, entities: np.ndarray) -> np.ndarray:
        """For each row of the window's nodes, such as an edge, whether it lies in no cut at the block's high end."""
        indices = np.unravel_index(entities.ravel(), self.shape)
        ghosts = [index.reshape(entities.shape) == own.stop for index, own in zip(indices, self.owned, strict=True)]
        return ~np.any(np.all(ghosts, axis=2), axis=0)

    def summed(self, entities: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A value for each of a few such rows, added up over the ranks that list it."""
        rows, given = zip(*self.ranks.collected((np.sort(self.numbers(entities), axis=1), values)), strict=True)
        kinds = np.unique(np.concatenate(rows), axis=0, return_inverse=True)[1].ravel()
        first = sum(map(len, rows[: self.ranks.number]))
        return np.bincount(kinds, np.concatenate(given))[kinds[first : first + len(entities)]]


def _factorizations(number: int, factors: int) -> Iterator[tuple[int, ...]]:
    """Those that cut the first axes most come first, since they leave the kernels the longest lines."""
    if factors == 1:
        yield (number,)
        return
    for first in (own for own in range(number, 0, -1) if number % own == 0):
        yield from ((first, *rest) for rest in _factorizations(number // first, factors - 1))


def _cuts(cells: int, count: int) -> Cuts:
    """Counted from the high end, as coarsening leaves an odd cell at the low one."""
    unit = 1 << max(int(2 * IMBALANCE * cells / count), 1).bit_length() - 1
    return (0, *(cells - unit * round(cells * after / count / unit) for after in range(count - 1, -1, -1)))
