"""Block multicolouring: the rows of a sparse pattern in strips, coloured so that those of one colour share no column.

Threads can then add to a strip's columns, or sweep over its rows. In the order of the colours that is still
Gauss–Seidel. The strips depend on the pattern alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mlopt.runtime.compiled import bare_kernel
from mlopt.runtime.threads import each, piece_count, spans

BINS = 4096  # of columns; strips that meet in one are taken to share a column
ENTRY_SHARE = 2  # entries of a matrix that count as one of a vector, since a colour has only some of them

Strip = TypeVar("Strip")
Found = TypeVar("Found")


class SparsityPattern(NamedTuple):
    starts: np.ndarray
    columns: np.ndarray


class BlockColouring(Generic[Strip]):
    def __init__(self, strips: Sequence[Strip], colours: Sequence[int] = (0,)) -> None:
        self._strips, self._numbers, pairs = strips, colours, list(zip(strips, colours, strict=True))
        self.colours = [[strip for strip, own in pairs if own == colour] for colour in range(max(colours) + 1)]

    def mapped(self, function: Callable[[Strip], Found]) -> BlockColouring[Found]:
        """With another description of each strip."""
        return BlockColouring([function(strip) for strip in self._strips], self._numbers)

    def run(self, function: Callable[[Strip], Found], backward: bool = False) -> list[Found]:
        """The function of each strip, colour after colour."""
        turn = -1 if backward else 1
        return [found for strips in self.colours[::turn] for found in each(function, strips[::turn])]


def strip_count(entries: int) -> int:
    pairs = piece_count(entries // ENTRY_SHARE)
    return 2 * pairs if pairs > 1 else 1


def is_parallel(colours: Sequence[int]) -> bool:
    """Whether a colour has enough strips, on average, that another order would gain little."""
    return max(colours) < max(2, len(colours) // 4)


def greedy_colours(pattern: SparsityPattern, strips: Sequence[np.ndarray], bins: np.ndarray) -> list[int]:
    """Of strips of rows. `bins` has a number below BINS for each column, alike for columns that lie near each other."""
    met = np.zeros((len(strips), BINS), dtype=bool)
    each(lambda number: _mark(*pattern, strips[number], bins, met[number]), range(len(strips)))
    colours: list[int] = []
    for number, own in enumerate(met):
        taken = {colours[other] for other in np.flatnonzero((met[:number] & own).any(axis=1))}
        colours.append(min(set(range(number + 1)) - taken))
    return colours


def even_bins(size: int) -> np.ndarray:
    return np.arange(BINS, dtype=np.uint16).repeat(np.diff(size * np.arange(BINS + 1) // BINS))


def coloured_rows(pattern: SparsityPattern, entries: int) -> BlockColouring[np.ndarray]:
    """Of a square matrix with so many entries. Each strip's rows rise.

    Strips are runs of rows. Where those meet too many others, as on a mesh, they are layers of a breadth-first search.
    """
    size = pattern.starts.size - 1
    rows, cuts = np.arange(size, dtype=np.uint32), spans(size, strip_count(entries))
    if len(cuts) == 1:
        return BlockColouring([rows])
    colours = greedy_colours(pattern, strips := [rows[slice(*cut)] for cut in cuts], bins := even_bins(size))
    if is_parallel(colours):
        return BlockColouring(strips, colours)
    _breadth_first(*pattern, np.zeros(size, dtype=bool), order := np.empty_like(rows))
    bins[order], layers = bins.copy(), each(lambda cut: np.sort(order[slice(*cut)]), cuts)
    others = greedy_colours(pattern, layers, bins)
    return BlockColouring(layers, others) if max(others) < max(colours) else BlockColouring(strips, colours)


@bare_kernel
def _mark(starts: np.ndarray, columns: np.ndarray, rows: np.ndarray, bins: np.ndarray, met: np.ndarray) -> None:
    """In a square matrix a row meets its own column too, even if it has no entry there."""
    for row in rows:
        if bins.size == starts.size - 1:
            met[bins[row]] = True
        for place in range(starts[row], starts[row + 1]):
            met[bins[columns[place]]] = True


@bare_kernel
def _breadth_first(starts: np.ndarray, columns: np.ndarray, is_seen: np.ndarray, order: np.ndarray) -> None:
    count = root = 0
    for turn in range(order.size):
        if turn == count:
            while is_seen[root]:
                root += 1
            is_seen[root], order[count] = True, root
            count += 1
        for place in range(starts[order[turn]], starts[order[turn] + 1]):
            if not is_seen[columns[place]]:
                is_seen[columns[place]], order[count] = True, columns[place]
                count += 1
