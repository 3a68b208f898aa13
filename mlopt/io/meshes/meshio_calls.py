"""Calling meshio without letting it print, exit or loop for ever."""

from __future__ import annotations

import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

MOST_EMPTY_READS = 100
_console_lock = threading.RLock()


@contextmanager
def remarks_of_meshio() -> Iterator[list[str]]:
    """What meshio would have printed in this thread. Redirecting standard error would take it from all threads."""
    from meshio import _common  # slow to import

    remarks: list[str] = []
    thread = threading.get_ident()

    def note(text: str, **_: object) -> None:
        remarks.append(" ".join(re.sub(r"\[/?(?:bold|yellow|red)\]|Warning:|Info:", "", text).split()))

    def console(**settings: Any) -> Any:
        return SimpleNamespace(print=note) if threading.get_ident() == thread else original(**settings)

    with _console_lock:
        original, _common.Console = _common.Console, console
        try:
            yield remarks
        finally:
            _common.Console = original


class _Ending:
    """Raises where a reader keeps asking for more at the end of a file, as several of meshio's do."""

    _empty_reads = 0

    def read(self, size: Any = -1, /) -> Any:
        return self._counted(super().read(size)) if size else super().read(0)  # type: ignore[misc]

    def readline(self, size: Any = -1, /) -> Any:
        return self._counted(super().readline(size))  # type: ignore[misc]

    def _counted(self, content: Any) -> Any:
        self._empty_reads = 0 if content else self._empty_reads + 1
        if self._empty_reads > MOST_EMPTY_READS:
            raise EOFError("it ends too early")
        return content


class _EndingBytes(_Ending, io.BufferedReader):
    pass


class _EndingText(_Ending, io.TextIOWrapper):
    pass


class EndingString(_Ending, io.StringIO):
    pass


def opened_to_end(path: Path, is_binary: bool) -> Any:
    """A real file, which NumPy can read from too."""
    if is_binary:
        return _EndingBytes(io.FileIO(path))
    return _EndingText(path.open("rb"), encoding="utf-8-sig", errors="replace")
