"""Ctrl-C is not lost when it lands in a finalizer or in a callback from C, where Python drops any exception."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_dropped: ContextVar[list[bool] | None] = ContextVar("dropped", default=None)


@contextmanager
def noting_dropped() -> Iterator[None]:
    """An interrupt that is dropped within the block is raised by the next `raise_dropped`, or at the block's end."""
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield
        return
    dropped: list[bool] = []
    previous, token = sys.unraisablehook, _dropped.set(dropped)
    sys.unraisablehook = lambda lost: dropped.append(True) if lost.exc_type is KeyboardInterrupt else previous(lost)
    try:
        yield
        raise_dropped()
    finally:
        sys.unraisablehook = previous
        _dropped.reset(token)


def raise_dropped() -> None:
    if _dropped.get():
        raise KeyboardInterrupt
