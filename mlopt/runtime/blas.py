"""Keeping BLAS to one thread. The setting is the whole process's, so the last solve to end restores it."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from threading import RLock
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    def __init__(self) -> None:
        self._lock, self._holders = RLock(), 0
        self._found: dict[str, tuple[Any, int]] = {}  # each library that was changed, with its own number of threads

    def hold(self) -> None:
        with self._lock:
            self._holders += 1
            for library in _libraries(len(sys.modules)):
                if library.filepath not in self._found and (count := library.num_threads) > 1:
                    self._found[library.filepath] = library, count
                    library.set_num_threads(1)

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            while self._found and not self._holders:
                library, count = self._found.popitem()[1]
                library.set_num_threads(count)


_limit = _Limit()


@lru_cache(maxsize=1)
def _libraries(modules: int) -> list[Any]:
    """Looking takes milliseconds, and a library comes only with an import: so once for each count of modules."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    try:
        _limit.hold()
        yield
    finally:
        _limit.release()


@contextmanager
def as_found() -> Iterator[None]:
    """A pause within `one_thread`, for a user's function. Other solves that are running keep the limit in force."""
    try:
        _limit.release()
        yield
    finally:
        _limit.hold()
