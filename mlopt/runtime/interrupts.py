"""Ctrl-C at a moment when an exception would do harm is put off until a safe one.

Python drops an exception that is raised in a finalizer or in a callback from C. One raised within Numba can leave a
lock held, for which another thread then waits for ever.
"""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from traceback import walk_stack
from types import FrameType

_FRAGILE = ("numba.", "llvmlite.")
SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_pending: ContextVar[list[bool] | None] = ContextVar("pending", default=None)


@contextmanager
def postponing() -> Iterator[None]:
    """What is put off within the block is raised by the next `raise_pending`, or at the block's end."""
    # Only the main thread gets signals, and an outer block serves the ones inside it.
    if threading.current_thread() is not threading.main_thread() or _pending.get() is not None:
        yield
        return
    pending: list[bool] = []

    def interrupt(_: int, frame: FrameType | None) -> None:
        if not any(caller.f_globals.get("__name__", "").startswith(_FRAGILE) for caller, _ in walk_stack(frame)):
            raise KeyboardInterrupt
        pending.append(True)

    numbers = [number for number in SIGNALS if signal.getsignal(number) is signal.default_int_handler]
    previous, token = sys.unraisablehook, _pending.set(pending)
    try:
        sys.unraisablehook = lambda lost: pending.append(True) if lost.exc_type is KeyboardInterrupt else previous(lost)
        for number in numbers:
            signal.signal(number, interrupt)
        yield
        raise_pending()
    finally:
        for number in numbers:
            if signal.getsignal(number) is interrupt:  # or the user's function has set its own
                signal.signal(number, signal.default_int_handler)
        sys.unraisablehook = previous
        _pending.reset(token)


def raise_pending() -> None:
    if _pending.get():
        raise KeyboardInterrupt
