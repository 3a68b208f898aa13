"""A symmetric matrix on the nodes of a grid, stored as half of its stencil."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from math import prod

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Bound, Bounds, Indices
from mlopt.linalg.low_rank import DOMINANCE, Assembled
from mlopt.linalg.structured import rounding, sweep_kernels
from mlopt.linalg.structured import stencil_kernels as kernels
from mlopt.linalg.structured.patch import Patch, patch_of, submatrix, whole_of
from mlopt.linalg.structured.pattern import Pattern, Span
from mlopt.runtime import workspace
from mlopt.runtime.lanes import WIDTH
from mlopt.runtime.threads import each, piece_count

CACHED = 100_000  # entries, up to which vectors stay in a cache


class Stencil(Assembled):
    """Band k couples node i with the node pattern.offsets[k] from it, and is zero where there is none.

    The first band is the diagonal. The others are the couplings, in double or single precision.
    """

    def __init__(self, pattern: Pattern, diagonal: Array, couplings: np.ndarray) -> None:
        self.pattern, self._diagonal, self.couplings = pattern, diagonal, couplings
        self.arrays = diagonal, couplings, pattern.coupling_shifts  # for a kernel

    @classmethod
    def of(cls, pattern: Pattern, bands: Array | None = None) -> Stencil:
        """Of zeros, unless the bands are given."""
        bands = workspace.zeros(len(pattern.offsets), pattern.size) if bands is None else bands
        return cls(pattern, bands[0], bands[1:])

    @property
    def diagonal(self) -> Array:
        return self._diagonal

    @property
    def bands(self) -> list[np.ndarray]:
        return [self._diagonal, *self.couplings]

    @property
    def has_cheap_sweeps(self) -> bool:
        return len(self.couplings) <= 4 and self.pattern.size > CACHED

    @property
    def entries_and_band(self) -> tuple[int, int]:
        shape = self.pattern.shape
        return (2 * len(self.couplings) + 1) * self.pattern.size, prod(shape[1:]) // max(shape[1:], default=1)

    def compact(self) -> Stencil:
        """With its couplings in single precision, if it has one field and they allow it; see `rounding`."""
        pattern = self.pattern
        if pattern.shape[0] > 1 or not self.couplings.size or self.couplings[:, pattern.sample].max() > 0:
            return self
        diagonal, couplings = workspace.copied(self._diagonal), workspace.empty(*self.couplings.shape, dtype=np.float32)

        def round_rows(rows: Span) -> bool:
            given = self.couplings, pattern.coupling_shifts, couplings, diagonal, np.empty(rounding.STRETCH)
            return rounding.round_rows(*given, *rows)

        fits = all(all(each(round_rows, phase)) for phase in pattern.phases(1, piece_count(pattern.size)))
        return Stencil(pattern, diagonal, couplings) if fits else self

    def add_product(self, vector: Array, out: Array) -> None:
        self.slope_after(vector, out)

    def slope_after(self, move: Array, gradient: Array) -> float:
        given = self._diagonal, self.couplings.ravel(), self.pattern.coupling_shifts, move, gradient
        return sum(each(lambda rows: kernels.add_product(*given, *rows), self.pattern.rows))

    def column(self, index: int) -> tuple[Indices, Array]:
        shifts = self.pattern.shifts
        before = np.flatnonzero((shifts > 0) & (shifts <= index))
        rows = np.concatenate([index + shifts, index - shifts[before]])
        behind = self.couplings[before - 1, index - shifts[before]]
        values = np.concatenate([[self._diagonal[index]], self.couplings[:, index], behind])
        return rows[values != 0], values[values != 0]

    def dense(self) -> Array:
        upper = np.zeros((self.diagonal.size,) * 2)
        for band, shift in zip(self.bands, self.pattern.shifts, strict=True):
            rows = np.arange(band.size - shift)
            upper[rows, rows + shift] += band[rows]
        return upper + np.triu(upper, 1).T

    def sparse(self) -> tuple[scipy.sparse.csr_array, Array, Array]:
        matrix = submatrix(self.arrays, np.arange(self.diagonal.size))
        matrix.sum_duplicates()
        return matrix, np.zeros((0, self.diagonal.size)), np.zeros(0)

    def is_dominant(self, scales: Array) -> bool:
        given = self._diagonal, self.couplings.ravel(), self.pattern.coupling_shifts, scales, 1 + DOMINANCE
        return all(each(lambda rows: kernels.is_dominant(*given, *rows), self.pattern.rows))

    def identity(self) -> Stencil:
        return Stencil.of(Pattern(self.pattern.shape, []), np.ones((1, self.diagonal.size)))

    def combined(self, factor: float, other: Stencil, other_factor: float) -> Stencil:
        total = Stencil.of(Pattern(self.pattern.shape, self.pattern.offsets + other.pattern.offsets))
        for weight, term in ((factor, self), (other_factor, other)):
            for offset, band in zip(term.pattern.offsets, term.bands, strict=True):
                total.bands[total.pattern.offsets.index(offset)] += weight * band.astype(float, copy=False)
        return total

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        pattern, order = self.pattern, -1 if backward else 1
        sweep: Callable[..., float] = sweep_kernels.sweep
        given: tuple = *self.arrays, pattern.colours, step, gradient, bounds.lower, bounds.upper, backward
        if pattern.reached_lines is not None:
            matrix = self._diagonal, self.couplings.ravel(), pattern.reached_lines, pattern.shape[-1]
            given = *matrix, step, gradient, _repeated(bounds.lower), _repeated(bounds.upper), backward
            sweep = sweep_kernels.sweep_two_colours

        def on(strip: list[Span]) -> float:
            return sum([sweep(*given, *lines) for lines in strip[::order]])

        return sum([sum(each(on, strips)) for strips in pattern.strips[::order]])

    def patch(self) -> Patch | None:
        return patch_of(self.pattern, self.arrays)

    def direct(self) -> Patch | None:
        return whole_of(self.pattern, self.arrays)

    def clear(self, nodes: Indices) -> None:
        """Make the rows and columns of a few nodes zero."""
        self._diagonal[nodes] = self.couplings[:, nodes] = 0
        for band, shift in zip(self.couplings, self.pattern.coupling_shifts.tolist(), strict=True):
            band[nodes - shift] = 0  # an index that wraps around meets an entry that is zero anyway

    def axis_strengths(self) -> list[float]:
        """How strongly nodes are coupled along each axis, on average; from a sample on large grids."""
        sizes = np.abs(self.couplings[:, self.pattern.sample]).sum(axis=1, dtype=float)
        return (sizes @ np.square(self.pattern.coupling_offsets)).tolist()


def _repeated(bound: Bound) -> Array:
    """A number as a short array, so that one compiled sweep serves all kinds of bounds."""
    return _filled(bound) if isinstance(bound, float) else bound


@lru_cache(maxsize=16)
def _filled(value: float) -> Array:
    return np.full(WIDTH, value)
