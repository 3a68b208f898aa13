"""Running kernels, which release the GIL, on several threads.

Work is cut up by its size alone, and results are added in order. So the number of threads changes no bit.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np

from mlopt.cores import default_threads

PIECE = 2**17  # entries: the least that pays for waking a thread
MOST_PIECES = 16

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Function = TypeVar("Function", bound=Callable[..., Any])
_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)


@contextmanager
def threads(count: int | None) -> Iterator[None]:
    """Within the block, the calling thread has this many, itself included."""
    count = min(count or default_threads(), MOST_PIECES, os.cpu_count() or 1)
    with ThreadPoolExecutor(max(count - 1, 1), "mlopt") as pool:  # it starts no thread before it is used
        token = _team.set((pool, count) if count > 1 else None)
        try:
            yield
        finally:
            _team.reset(token)


def piece_count(entries: int) -> int:
    """A power of two."""
    return min(1 << max(entries // PIECE, 1).bit_length() - 1, MOST_PIECES)


def spans(length: int, count: int) -> list[tuple[int, int]]:
    count = max(min(count, length), 1)
    return list(pairwise(length * number // count for number in range(count + 1)))


def each(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """The function of each item. The calls must not write to the same memory."""
    if len(items) < 2 or (team := _team.get()) is None:
        return [function(item) for item in items]
    own, *others = (items[slice(*span)] for span in spans(len(items), team[1]))

    def run(share: Sequence[Item]) -> list[Outcome]:
        with np.errstate(all="ignore"):
            return [function(item) for item in share]

    futures = [team[0].submit(run, share) for share in others]
    try:
        outcomes = run(own)
    finally:
        wait(futures)
    return outcomes + [outcome for future in futures for outcome in future.result()]


def entrywise(kernel: Function) -> Function:
    """For a kernel on vectors of one size, the first argument among them, that returns nothing or sums over entries."""

    @wraps(kernel, updated=())
    def in_pieces(*arguments: Any) -> Any:
        if (size := arguments[0].size) < 2 * PIECE:
            return kernel(*arguments)
        outcomes = each(
            lambda span: kernel(*(a[slice(*span)] if isinstance(a, np.ndarray) else a for a in arguments)),
            spans(size, piece_count(size)),
        )
        if isinstance(outcomes[0], tuple):
            return tuple(map(sum, zip(*outcomes, strict=True)))
        return None if outcomes[0] is None else sum(outcomes)

    return cast(Function, in_pieces)
