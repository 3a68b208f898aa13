"""Keeping BLAS to one thread. Where the setting is the whole process's, the last solve to end restores it."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from threading import RLock, Thread, local
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """Those who hold it, and each library that was changed, with its own number of threads."""

    def __init__(self) -> None:
        self.holders = 0
        self.found: dict[str, tuple[Any, int]] = {}

    def release(self) -> None:
        self.holders -= 1
        while self.found and not self.holders:
            _set_threads(*self.found.popitem()[1])


class _ThreadLimit(local, _Limit):
    """For libraries that keep a setting for each thread, as those built on OpenMP do."""

    def __init__(self) -> None:
        _Limit.__init__(self)


_lock, _of_process, _of_thread = RLock(), _Limit(), _ThreadLimit()
_is_shared: dict[str, bool] = {}  # by a library's path


def _hold() -> None:
    with _lock:
        _of_process.holders += 1
        _of_thread.holders += 1
        for library in _libraries(len(sys.modules)):
            if (count := library.num_threads) > 1 and _set_threads(library, 1):
                if library.filepath not in _is_shared:
                    _is_shared[library.filepath] = _seen_by_another_thread(library) == 1
                limit = _of_process if _is_shared[library.filepath] else _of_thread
                limit.found.setdefault(library.filepath, (library, count))


def _release() -> None:
    with _lock:
        _of_process.release()
        _of_thread.release()


def _set_threads(library: Any, count: int) -> bool:
    """Whether it took effect. Newer threadpoolctl heeds only the first thread to set OpenBLAS, until that lets go."""
    library.set_num_threads(count)
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()
    return library.num_threads == count


def _seen_by_another_thread(library: Any) -> int:
    seen = []
    (thread := Thread(target=lambda: seen.append(library.num_threads))).start()
    thread.join()
    return seen[0]


@lru_cache(maxsize=1)
def _libraries(modules: int) -> list[Any]:
    """Looking takes milliseconds, and a library comes only with an import: so once for each count of modules."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    try:
        _hold()
        yield
    finally:
        _release()


@contextmanager
def as_found() -> Iterator[None]:
    """A pause within `one_thread`, for a user's function. Other solves that are running keep the limit in force."""
    try:
        _release()
        yield
    finally:
        _hold()
