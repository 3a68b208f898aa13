"""How work on the rows of a sparse matrix, or on the cells of a mesh, is cut up for threads.

Work that writes to its own rows only is cut into spans. Work that writes to its neighbours too, as sweeps and assembly
do, follows a `StripSchedule` of strips of the domain. Both depend on the data alone, so threads change no bit.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from threading import get_ident
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mlopt.core.bounds import Array
from mlopt.runtime.compiled import bare_kernel
from mlopt.runtime.threads import each, piece_count, spans

STRIPS = 16  # a power of two
MOST_ASTRIDE = 1 / 8  # the share of the items that may be left to one thread, before strips are made wider
SAMPLE = 4096  # points or entries that stand for all

Outcome = TypeVar("Outcome")
Span = tuple[int, int]


def in_spans(kernel: Callable[..., Outcome], length: int, entries: int, *arguments: Any) -> list[Outcome]:
    """kernel(*arguments, start, stop) on spans that cover `length` items, which hold so many entries in all."""
    if (count := piece_count(entries)) == 1:
        return [kernel(*arguments, 0, length)]
    return each(lambda span: kernel(*arguments, *span), spans(length, count))


def per_thread(make: Callable[[], Outcome]) -> Callable[[], Outcome]:
    """Scratch space that each thread makes once, for all of its pieces."""
    made: dict[int, Outcome] = {}

    def own() -> Outcome:
        if (thread := get_ident()) not in made:
            made[thread] = make()
        return made[thread]

    return own


def strips_of(points: Array) -> np.ndarray:
    """The number of each point's strip. Strips lie across the longest axis, and hold about as many points each."""
    sample = points[:: 1 + len(points) // SAMPLE]
    axis = int(np.ptp(sample, axis=0).argmax())
    borders = np.sort(sample[:, axis])[np.arange(STRIPS) * len(sample) // STRIPS]
    in_spans(_find_strips, len(points), points.size, points, axis, borders, strips := np.empty(len(points), np.uint8))
    return strips


class StripSchedule(NamedTuple):
    """An order of items, such as rows or cells, that each touch some nodes.

    Task t has the items that touch strip t, and beyond it at most strip t + 1. So the even tasks can run side by side,
    and then the odd ones. A last phase has the items that reach further.
    """

    order: np.ndarray
    phases: list[list[Span]]  # the tasks, as spans of `order`

    @classmethod
    def of(cls, starts: np.ndarray, nodes: np.ndarray, strips: np.ndarray | None, entries: int) -> StripSchedule:
        """Item i touches nodes[starts[i] : starts[i + 1]]. The work is like that on so many entries."""
        count = min(2 * piece_count(entries), STRIPS)
        while strips is not None and count > 2:
            if found := cls._with_tasks(starts, nodes, strips, count):
                return found
            count //= 2
        return cls.serial(starts.size - 1)

    @classmethod
    def serial(cls, size: int) -> StripSchedule:
        return cls(np.arange(size, dtype=np.uint32), [[(0, size)]])

    @classmethod
    def _with_tasks(cls, starts: np.ndarray, nodes: np.ndarray, strips: np.ndarray, count: int) -> StripSchedule | None:
        """A counting sort, in pieces."""
        size, shift = starts.size - 1, (STRIPS // count).bit_length() - 1
        tasks, pieces = np.empty(size, dtype=np.uint8), spans(size, piece_count(nodes.size))
        counts = np.zeros((len(pieces), 2 * STRIPS), dtype=np.int64)
        jobs = [(own, *span) for own, span in zip(counts, pieces, strict=True)]
        each(lambda job: _find_tasks(starts, nodes, strips, shift, count, tasks, *job), jobs)
        if counts[:, count].sum() > MOST_ASTRIDE * size:
            return None
        counts.T[:] = np.cumsum(counts.T).reshape(counts.T.shape) - counts.T
        own, order = list(pairwise(counts[0, : count + 2].tolist())), np.empty(size, dtype=np.uint32)
        each(lambda job: _sort_by_task(tasks, order, *job), jobs)
        return cls(order, [own[0:count:2], own[1:count:2], own[count:]])


def in_phases(task: Callable[[Span], Outcome], phases: list[list[Span]]) -> list[Outcome]:
    return [outcome for phase in phases for outcome in each(task, phase)]


@bare_kernel
def _find_strips(points: Array, axis: int, borders: Array, strips: np.ndarray, start: int, stop: int) -> None:
    for node in range(np.uint64(start), np.uint64(stop)):
        strip = 0
        for border in range(1, STRIPS):
            strip += points[node, axis] >= borders[border]
        strips[node] = strip


@bare_kernel
def _find_tasks(
    starts: np.ndarray,
    nodes: np.ndarray,
    strips: np.ndarray,
    shift: int,
    last: int,
    tasks: np.ndarray,
    counts: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for item in range(start, stop):
        low, high, place = STRIPS, 0, np.uint64(starts[item])
        while place < starts[item + 1]:
            low, high = min(low, strips[nodes[place]]), max(high, strips[nodes[place]])
            place += np.uint64(1)
        tasks[item] = low >> shift if 0 <= (high >> shift) - (low >> shift) <= 1 else last
        counts[tasks[item]] += 1


@bare_kernel
def _sort_by_task(tasks: np.ndarray, order: np.ndarray, places: np.ndarray, start: int, stop: int) -> None:
    for item in range(start, stop):
        order[places[tasks[item]]] = item
        places[tasks[item]] += 1
