"""Running kernels, which release the GIL, on several threads.

Work is cut up by its size alone, and results are added in order. So the number of threads changes no bit.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial, wraps
from itertools import pairwise
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar, cast

import numpy as np

from mlopt.runtime.cores import default_threads

PIECE = 2**17  # entries: the least that pays for waking a thread
MOST_PIECES = 16

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Function = TypeVar("Function", bound=Callable[..., Any])
Reply = SimpleQueue[BaseException | None]


class _Helper:
    """A thread that starts with its first job. Futures would not do: Ctrl-C can leave their locks held for ever."""

    def __init__(self) -> None:
        self._inbox: SimpleQueue[tuple[Callable[[], object], Reply] | None] = SimpleQueue()
        self._thread: Thread | None = None

    def begin(self, job: Callable[[], object]) -> Reply:
        """The reply is what the job raised, or None."""
        if self._thread is None:
            thread = Thread(target=self._serve, name="mlopt", daemon=True)
            thread.start()
            self._thread = thread
        self._inbox.put((job, reply := Reply()))
        return reply

    def stop(self) -> None:
        self._inbox.put(None)
        if self._thread:
            self._thread.join()

    def _serve(self) -> None:
        with np.errstate(all="ignore"):
            while message := self._inbox.get():
                reply, failure = message[1], None
                try:
                    message[0]()
                except BaseException as error:
                    failure = error
                del message  # it holds the job's arrays
                reply.put(failure)
        self._inbox.put(None)  # for a twin, if Ctrl-C came while this thread started


_team: ContextVar[Sequence[_Helper]] = ContextVar("team", default=())


@contextmanager
def threads(count: int | None) -> Iterator[None]:
    """Within the block, the calling thread has this many, itself included."""
    count = min(count or default_threads(), MOST_PIECES, os.cpu_count() or 1)
    token = _team.set(team := [_Helper() for _ in range(count - 1)])
    try:
        yield
    finally:
        _team.reset(token)
        for helper in team:
            helper.stop()


def piece_count(entries: int) -> int:
    """A power of two."""
    return min(1 << max(entries // PIECE, 1).bit_length() - 1, MOST_PIECES)


def spans(length: int, count: int) -> list[tuple[int, int]]:
    if (count := min(count, length)) < 2:
        return [(0, length)]
    return list(pairwise(length * number // count for number in range(count + 1)))


def each(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """The function of each item. The calls must not write to the same memory."""
    if len(items) < 2 or not (team := _team.get()[: len(items) - 1]):
        return [function(item) for item in items]
    outcomes: list[Any] = [None] * len(items)
    left = deque(range(len(team) + 1, len(items)))

    def run(place: int | None) -> None:
        while place is not None:
            outcomes[place] = function(items[place])
            place = None
            with suppress(IndexError):
                place = left.popleft()

    try:
        replies = [helper.begin(partial(run, first)) for first, helper in enumerate(team, 1)]
        run(0)
        for reply in replies:
            if failure := reply.get():
                raise failure
    except BaseException:
        left.clear()
        for helper in team:  # none may still be writing when the caller goes on
            helper.begin(lambda: None).get()
        raise
    return outcomes


def in_pieces(kernel: Callable[..., Outcome], arguments: Sequence[Any]) -> list[Outcome]:
    """The kernel on each piece of the vectors among the arguments. They have one size, and the first is one of them."""
    if (size := arguments[0].size) < 2 * PIECE:
        return [kernel(*arguments)]
    pieces = [slice(*span) for span in spans(size, piece_count(size))]
    return each(lambda piece: kernel(*(a[piece] if isinstance(a, np.ndarray) else a for a in arguments)), pieces)


def entrywise(kernel: Function) -> Function:
    """For a kernel that returns nothing, and can run `in_pieces`."""
    return cast(Function, wraps(kernel, updated=())(lambda *arguments: in_pieces(kernel, arguments)))
