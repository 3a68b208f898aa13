"""Opening HDF5 files through Python's own file objects, which keeps the library from locking them and from crashing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import BytesIO, FileIO
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from mlopt.runtime.launcher import is_rank


class Stream(NamedTuple):
    """An array that arrives in pieces of rows. All ranks must go through them; only the first gets any rows."""

    shape: tuple[int, ...]
    dtype: np.dtype
    pieces: Iterable[np.ndarray]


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
        file.raw = raw
        yield file


def contents(file: h5py.File, data: h5py.Dataset) -> np.ndarray:
    """Of a dataset in an `existing_hdf5`. An MPI rank maps it, and so reads only what it uses."""
    if not (is_rank() and data.size and data.chunks is None):
        return data[...]
    if (offset := data.id.get_offset()) is None:
        return np.broadcast_to(data.dtype.type(data.fillvalue), data.shape)
    return np.memmap(file.raw, data.dtype, "c", offset, data.shape)


def store(group: h5py.Group, name: str, values: np.ndarray | Stream) -> None:
    if not isinstance(values, Stream):
        group[name] = values
        return
    data, first = group.create_dataset(name, values.shape, values.dtype), 0
    for piece in values.pieces:
        if len(piece):
            data[first : first + len(piece)] = piece
        first += len(piece)


def discarded_hdf5() -> h5py.File:
    """For the ranks that take part in writing a file, but do not write it."""
    return h5py.File(BytesIO(), "w")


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


def store_compact(group: h5py.Group, name: str, rows: np.ndarray | Stream, values: np.ndarray) -> None:
    """If the `values` behind the rows are one broadcast number, HDF5 stores it without taking space."""
    if any(values.strides):
        store(group, name, rows)
    else:
        group.create_dataset(name, rows.shape, values.dtype, fillvalue=values.flat[0])
