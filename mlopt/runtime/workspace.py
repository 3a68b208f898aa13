"""Large arrays are used again once they are dropped, because fresh memory costs three times as much as filling it."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from math import prod
from typing import Any
from weakref import ref

import numpy as np
from numpy.typing import NDArray

from mlopt.runtime.threads import entrywise

SMALL = 2**15  # entries, which the allocator keeps at hand by itself
MAPPED = 2**22  # entries, from which glibc never takes an array from its heap
STAGGER, PERIOD = 8 * 75, 2**12  # entries: arrays begin on a cache line, and in different sets of the caches

_fill = entrywise(np.ndarray.fill)
copy_into = entrywise(np.copyto)


class _Lease:
    """The base of an array and of all its views, so it ends when they do."""

    def __init__(self, memory: NDArray[np.float64]) -> None:
        self._memory, self.__array_interface__ = memory, memory.__array_interface__


class _Pool:
    """It never holds more memory, lent and idle together, than it has once had lent."""

    def __init__(self) -> None:
        self._idle: list[NDArray[np.float64]] = []
        self._lent: dict[ref[_Lease], NDArray[np.float64]] = {}
        self._ended: list[ref[_Lease]] = []
        self._held = self._most = self._made = 0

    def lend(self, size: int) -> NDArray[np.float64]:
        while self._ended:
            self._idle.append(self._lent.pop(self._ended.pop(0)))
        lease = _Lease(memory := self._take(size))
        self._lent[ref(lease, self._ended.append)] = memory  # no finalizer, in which Ctrl-C would be dropped
        return np.asarray(lease)

    def _take(self, size: int) -> NDArray[np.float64]:
        for place in reversed(range(len(self._idle))):
            if self._idle[place].size == size:
                return self._idle.pop(place)
        self._held += size
        while self._idle and self._held > self._most:
            self._held -= self._idle.pop(0).size
        self._most = max(self._most, self._held)
        self._made += 1
        if size >= MAPPED:
            _trim_heap()
        memory = np.empty(size + PERIOD)
        start = (self._made * STAGGER - memory.ctypes.data // 8) % PERIOD
        return memory[start : start + size]


def _trim_heap() -> None:
    """glibc keeps the pages of what was dropped on coarser levels, up to 100 MB, which no larger array can use."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


_pool: ContextVar[_Pool | None] = ContextVar("pool", default=None)


@contextmanager
def recycling() -> Iterator[None]:
    token = _pool.set(_Pool())
    try:
        yield
    finally:
        _pool.reset(token)


def empty(*shape: int, dtype: Any = np.float64) -> NDArray[Any]:
    if (size := prod(shape)) < SMALL or (pool := _pool.get()) is None:
        return np.empty(shape, dtype)
    return pool.lend(-(-size * np.dtype(dtype).itemsize // 8)).view(dtype)[:size].reshape(shape)


def full(size: int, value: float) -> NDArray[np.float64]:
    _fill(values := empty(size), value)
    return values


def zeros(*shape: int) -> NDArray[np.float64]:
    return np.zeros(shape) if prod(shape) < SMALL else full(prod(shape), 0.0).reshape(shape)


def copied(vector: NDArray[np.float64]) -> NDArray[np.float64]:
    out = empty(vector.size)
    copy_into(out, vector)
    return out


@entrywise
def compute_into(out: NDArray[np.float64], operation: Any, *operands: Any) -> None:
    operation(*operands, out=out)


def computed(operation: Any, *operands: float | NDArray[Any]) -> Any:
    """A NumPy function of numbers and of arrays of one shape."""
    array = next((operand for operand in operands if isinstance(operand, np.ndarray)), None)
    if array is None or array.size < SMALL or array.ndim > 1:
        return operation(*operands)
    compute_into(out := empty(array.size), operation, *operands)
    return out
