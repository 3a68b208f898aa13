"""Opening HDF5 files through Python's own file objects, which keeps the library from locking them and from crashing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import Any

import h5py


class _Unfailing(FileIO):
    """Keeps the first error to itself, and from then on only pretends to write.

    HDF5 crashes the process when it closes a file that it has failed to write to.
    """

    error: OSError | None = None

    def write(self, content: Any) -> int:
        left = whole = memoryview(content).cast("B")
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def existing_hdf5(path: Path) -> Iterator[h5py.File]:
    """Given a name, HDF5 refuses a file that this process has open with other settings, or another has locked."""
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        yield file


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    """Raises OSError, once the file is closed, if any of it could not be written."""
    with _Unfailing(path, "w+") as raw:
        try:
            with h5py.File(raw, "w") as file:
                yield file
        finally:
            if raw.error:
                raise raw.error
