"""Checking where a file is to go, and reporting when it could not be written."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from mlopt.core.errors import InputError
from mlopt.runtime.replace import replacing

PROBE_BYTES = 4096  # which a full disk refuses


def check_target(path: Path, endings: Collection[str], kind: str) -> None:
    """Refuse a path that could not be written; call it before the work whose result goes there."""
    if path.suffix.lower() not in endings:
        raise InputError(f"cannot write {path}: the name of {kind} must end in {', '.join(sorted(endings))}")
    with _reporting(path):
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
            raise InputError(f"cannot write {path}: the file there is read-only")
        with TemporaryFile(dir=path.resolve().parent) as probe:
            probe.write(bytes(PROBE_BYTES))


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A draft that replaces `path` when the block succeeds. Otherwise an earlier file there stays as it is."""
    with _reporting(path), replacing(path) as draft:
        yield draft


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        hint = "; is it open in another program?" * (error.filename2 is not None)  # Windows then refuses the rename
        raise InputError(f"cannot write {path}: {os.strerror(error.errno) if error.errno else error}{hint}") from error
