"""What stands for a NumPy array in the result of a solve on several ranks."""

from __future__ import annotations

from math import prod
from numbers import Integral
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mlopt.linalg.distributed.arrays import Blockwise


class DistributedArray(NDArrayOperatorsMixin):
    """A nodal array of which each rank holds a block.

    Indexing fetches what it selects, and any other use as an array fetches all of it. All ranks must take part in
    that. The attributes, `min()` and `max()` need no other rank.

    Attributes
    ----------
    local : numpy.ndarray
        This rank's block.
    window : tuple of slice
        Where that lies in the whole.
    shape, ndim, size, dtype
        Those of the whole.
    """

    def __init__(self, array: Blockwise) -> None:
        self._array, self.local, self.window = array, array.own, array.window
        self.shape, self.dtype, self.ndim, self.size = array.shape, array.dtype, len(array.shape), prod(array.shape)
        distinct = self.local[tuple(slice(None if stride else 1) for stride in self.local.strides)]
        greatest, negated = array.ranks.greatest([distinct.max(), -distinct.min()])
        self._least, self._greatest = self.dtype.type(-negated), self.dtype.type(greatest)

    def __repr__(self) -> str:
        return f"<array {self.shape} on {self._array.ranks.size} ranks, from {self._least:g} to {self._greatest:g}>"

    def __len__(self) -> int:
        return self.shape[0]

    def min(self, axis: Any = None, **options: Any) -> Any:
        return self._least if _is_plain(axis, options) else self[()].min(axis, **options)

    def max(self, axis: Any = None, **options: Any) -> Any:
        return self._greatest if _is_plain(axis, options) else self[()].max(axis, **options)

    def __getitem__(self, key: Any) -> Any:
        keys, window = (
            list(key) if isinstance(key, tuple) else [key],
            [slice(0, n) for n in self.shape[: len(self.window)]],
        )
        for axis, own in enumerate(keys[: len(window)]):
            if isinstance(own, Integral) and not isinstance(own, bool):
                index = range(self.shape[axis])[int(own)]
                window[axis], keys[axis] = slice(index, index + 1), 0
            elif isinstance(own, slice) and (picked := range(self.shape[axis])[own]):
                low, high = sorted((picked[0], picked[-1]))
                window[axis], keys[axis] = slice(low, high + 1), slice(None, None, picked.step)
            else:
                break
        with self._array.ranks.together():
            return self._array.fetch(tuple(window))[tuple(keys)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[()], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if any(isinstance(own, DistributedArray) for own in options.get("out", ())):
            raise TypeError("a distributed array cannot be changed in place; change its `local` block")
        return getattr(ufunc, method)(
            *(own[()] if isinstance(own, DistributedArray) else own for own in operands), **options
        )

    def __iter__(self) -> Any:
        return iter(self[()])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self[()], name)

    def __reduce__(self) -> Any:
        raise TypeError("a result on several ranks cannot be pickled; save it")


def _is_plain(axis: Any, options: dict[str, Any]) -> bool:
    """NumPy's own `min` and `max` pass `out=None`."""
    return axis is None and all(own is None for own in options.values())
