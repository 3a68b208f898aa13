"""A stopwatch that stands still while Numba compiles a kernel or loads one from its cache."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

from numba.core import event


class _Stopwatch(event.Listener):
    def __init__(self) -> None:
        self._origin = self._paused_at = perf_counter()
        self._depth = 0

    def on_start(self, _: event.Event) -> None:
        if self._depth == 0:
            self._paused_at = perf_counter()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        if self._depth == 1:
            self._origin += perf_counter() - self._paused_at
        self._depth = max(0, self._depth - 1)

    def seconds(self) -> float:
        return perf_counter() - self._origin


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yields a function that gives the seconds since the block began."""
    watch = _Stopwatch()
    with event.install_listener("numba:compiler_lock", watch):
        yield watch.seconds
