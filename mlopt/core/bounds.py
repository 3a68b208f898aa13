"""Bounds on a vector: the feasible set, the trust region and their intersections."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.extending import overload
from numpy.typing import NDArray

from mlopt.runtime.workspace import computed

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Bound: TypeAlias = float | Array  # one number stands for all entries, and costs no memory traffic


@dataclass(frozen=True)
class Bounds:
    """The vectors between `lower` and `upper`."""

    lower: Bound = -np.inf
    upper: Bound = np.inf

    @classmethod
    def ball(cls, radius: float) -> Bounds:
        """The max-norm ball around zero."""
        return cls(-float(radius), float(radius))

    @property
    def is_everything(self) -> bool:
        return _is_infinite(self.lower) and _is_infinite(self.upper)

    def shifted(self, offset: Array) -> Bounds:
        return Bounds(*(s if _is_infinite(s) else computed(np.add, s, offset) for s in (self.lower, self.upper)))

    def seen_from(self, point: Array, within: Bounds | None = None) -> Bounds:
        """The steps that keep `point` inside, and are `within` other bounds."""
        limits = within or Bounds()
        lower = _room(np.maximum, self.lower, point, limits.lower)
        return Bounds(lower, _room(np.minimum, self.upper, point, limits.upper))

    def intersect(self, other: Bounds) -> Bounds:
        return Bounds(_tighter(np.maximum, self.lower, other.lower), _tighter(np.minimum, self.upper, other.upper))

    def project(self, point: Array) -> Array:
        return computed(np.clip, point, self.lower, self.upper)


def _is_infinite(side: Bound) -> bool:
    return isinstance(side, float) and abs(side) == np.inf


def _room(pick: np.ufunc, side: Bound, point: Array, limit: Bound) -> Bound:
    def room(side: Bound, point: Array, limit: Bound, out: Array | None = None) -> Array:
        out = np.subtract(side, point, out=out)
        return out if _is_infinite(limit) else pick(out, limit, out=out)

    return limit if _is_infinite(side) else computed(room, side, point, limit)


def _tighter(pick: np.ufunc, one: Bound, other: Bound) -> Bound:
    if _is_infinite(other):
        return one
    return other if _is_infinite(one) else computed(pick, one, other)


def at(bound: Bound, index: int | np.uint64 | slice | Indices) -> Any:
    """`bound[index]`, or the bound itself where it is one number. Kernels may call it."""
    return bound if isinstance(bound, float) else bound[index]


@overload(at)
def _compile_at(bound: Any, index: Any) -> Any:
    def entry(bound: Any, index: Any) -> Any:
        return bound[index]

    def constant(bound: Any, index: Any) -> Any:
        return bound

    return entry if isinstance(bound, types.Array) else constant
