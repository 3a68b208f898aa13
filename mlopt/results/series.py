"""Arrays whose first axis is the time. One that does not fit in memory lies in a temporary file."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from math import prod
from threading import Lock
from typing import Any
from weakref import finalize

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mlopt.core.errors import InputError


class StoredSeries(NDArrayOperatorsMixin):
    """Indexing reads only the times that are asked for; `numpy.asarray` reads all."""

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape, self.dtype, self.ndim = shape, np.dtype(dtype), len(shape)
        self._bytes, self._lock = prod(shape[1:]) * self.dtype.itemsize, Lock()
        self._file = tempfile.TemporaryFile(prefix="mlopt-")  # noqa: SIM115
        finalize(self, self._file.close)

    def __repr__(self) -> str:
        return f"<Series of shape {self.shape}, on disk>"

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self._read, range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        first, *rest = index if isinstance(index, tuple) else (index,)
        first, rest = (slice(None), [first, *rest]) if first is Ellipsis else (first, rest)
        if not np.ndim(numbers := np.arange(len(self))[first]):
            return self._read(int(numbers))[tuple(rest)]
        return np.array([self._read(number)[tuple(rest)].copy() for number in numbers], dtype=self.dtype)

    def __setitem__(self, number: int, values: np.ndarray) -> None:
        try:
            with self._lock:
                self._file.seek(number * self._bytes)
                self._file.write(np.ascontiguousarray(values, self.dtype).data)
                self._file.flush()
        except OSError as error:
            raise InputError(
                f"the steps fit neither in memory nor in {tempfile.gettempdir()} ({error.strerror}); "
                "set TMPDIR to a folder with more room"
            ) from error

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self[:],)

    def _read(self, number: int) -> np.ndarray:
        values = np.zeros(self.shape[1:], self.dtype)
        with self._lock:
            self._file.seek(number * self._bytes)
            self._file.readinto(values.reshape(-1).data)
        return values


class SeriesAllocator:
    """Makes series, in memory for as long as these bytes last."""

    def __init__(self, size: float) -> None:
        self._left = size

    def series(self, count: int, like: np.ndarray) -> Any:
        if count * like.nbytes > self._left:
            return StoredSeries((count, *like.shape), like.dtype)  # type: ignore[abstract]
        self._left -= count * like.nbytes
        return np.zeros((count, *like.shape), like.dtype)


def shortened(series: Any, count: int) -> Any:
    if not isinstance(series, StoredSeries):
        return series[:count]
    series.shape = (count, *series.shape[1:])
    return series
