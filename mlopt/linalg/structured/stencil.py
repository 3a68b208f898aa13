"""A symmetric matrix on the nodes of a grid, stored as half of its stencil."""

from __future__ import annotations

from math import prod

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Bound, Bounds, Indices
from mlopt.linalg.low_rank import DOMINANCE, Assembled
from mlopt.linalg.structured import stencil_kernels as kernels
from mlopt.linalg.structured.patch import Patch, patch_of, submatrix, whole_of
from mlopt.linalg.structured.pattern import Pattern, flat_shift
from mlopt.runtime import workspace
from mlopt.runtime.prefetch import CACHED, ENTRY, LEAD
from mlopt.runtime.threads import each

NEAR_LINES = 4  # that stay in the cache
LONGEST_LINE = 2**15  # nodes, for the next line to be fetched meanwhile
_NOTHING = np.zeros(0, dtype=np.int64)


class Stencil(Assembled):
    """bands[k, i] couples node i with the node pattern.offsets[k] from it, and is zero where there is none."""

    def __init__(self, pattern: Pattern, bands: Array | None = None) -> None:
        self.pattern = pattern
        self.bands = workspace.zeros(len(pattern.offsets), prod(pattern.shape)) if bands is None else bands

    @property
    def diagonal(self) -> Array:
        return self.bands[0]

    @property
    def is_lean(self) -> bool:
        return len(self.bands) <= 5 and self.diagonal.size > CACHED

    def add_product(self, vector: Array, out: Array) -> None:
        given = self.bands, self.pattern.shifts, vector, out
        each(lambda rows: kernels.add_product(*given, *rows), self.pattern.rows)

    def column(self, index: int) -> tuple[Indices, Array]:
        shifts = self.pattern.shifts
        before = np.flatnonzero((shifts > 0) & (shifts <= index))
        rows = np.concatenate([index + shifts, index - shifts[before]])
        values = np.concatenate([self.bands[:, index], self.bands[before, index - shifts[before]]])
        return rows[values != 0], values[values != 0]

    def dense(self) -> Array:
        upper = np.zeros((self.diagonal.size,) * 2)
        for band, shift in zip(self.bands, self.pattern.shifts, strict=True):
            rows = np.arange(band.size - shift)
            upper[rows, rows + shift] += band[rows]
        return upper + np.triu(upper, 1).T

    def block(self, row: int, column: int) -> scipy.sparse.csr_array:
        """The block that couples two places along the first axis."""
        shape, first = self.pattern.shape, min(row, column)
        size = prod(shape[1:])
        lower: dict[int, Array] = {}  # the block of the later place's rows, by diagonals, indexed by column
        for offset, band in zip(self.pattern.offsets, self.bands[:, first * size : (first + 1) * size], strict=True):
            if offset[0] == abs(row - column) and band.any():
                shift = flat_shift(offset[1:], shape[1:])
                lower[-shift] = lower[-shift] + band if -shift in lower else band
        if row == column:
            lower |= {-shift: np.roll(band, -shift) for shift, band in lower.items() if shift}
        elif row < column:
            lower = {-shift: np.roll(band, -shift) for shift, band in lower.items()}
        diagonals = np.array(list(lower.values())).reshape(-1, size), np.array(list(lower), dtype=np.int32)
        return scipy.sparse.dia_array(diagonals, shape=(size, size)).tocsr()

    def sparse(self) -> tuple[scipy.sparse.csr_array, Array, Array]:
        matrix = submatrix(self.pattern, self.bands, np.arange(self.diagonal.size))
        matrix.sum_duplicates()
        return matrix, np.zeros((0, self.diagonal.size)), np.zeros(0)

    def is_dominant(self, scales: Array) -> bool:
        given = self.bands, self.pattern.shifts, scales, 1 + DOMINANCE
        return all(each(lambda rows: kernels.is_dominant(*given, *rows), self.pattern.rows))

    def identity(self) -> Stencil:
        return Stencil(Pattern(self.pattern.shape, []), np.ones((1, self.diagonal.size)))

    def combined(self, factor: float, other: Stencil, other_factor: float) -> Stencil:
        total = Stencil(Pattern(self.pattern.shape, self.pattern.offsets + other.pattern.offsets))
        for weight, term in ((factor, self), (other_factor, other)):
            total.bands[[total.pattern.offsets.index(offset) for offset in term.pattern.offsets]] += weight * term.bands
        return total

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        pattern, state = self.pattern, (step, gradient, bounds.lower, bounds.upper, backward)
        upcoming = self._upcoming(*state) if pattern.reach == 1 else _NOTHING

        def on(lines: tuple[int, int]) -> float:
            if pattern.reach != 1:
                return kernels.sweep(*(self.bands, pattern.shifts, pattern.colours, *state, *lines))
            given = self.bands, pattern.shifts, pattern.bundles, upcoming, *state, *lines
            return kernels.sweep_two_colours(*given, np.zeros((2, pattern.shape[-1] + 2)))

        return sum(sum(each(on, strips)) for strips in pattern.strips[:: -1 if backward else 1])

    def _upcoming(self, step: Array, gradient: Array, lower: Bound, upper: Bound, backward: bool) -> Indices:
        """For a sweep at node 0, the addresses of what it will soon need and the nearer caches do not hold."""
        length, sign = self.pattern.shape[-1], -1 if backward else 1
        if step.size <= CACHED or length > LONGEST_LINE:
            return _NOTHING
        shifts = self.pattern.shifts.tolist()
        near = max(shift for shift in shifts if shift <= NEAR_LINES * length)
        far = [shift for shift in shifts if shift > near and shift - 1 not in shifts]
        wanted = [(vector, 0) for vector in (step, lower, upper) if isinstance(vector, np.ndarray)]
        wanted += [(gradient, offset) for offset in (sign * near, *far, *(-shift for shift in far))]
        for band, shift in zip(self.bands, shifts, strict=True):
            wanted += [(band, 0), (band, -shift)] if shift > near else [(band, -shift if backward else 0)]
        lead = sign * length * (1 + LEAD // length)
        return np.array([vector.ctypes.data + ENTRY * (offset + lead) for vector, offset in wanted], dtype=np.int64)

    def patch(self) -> Patch | None:
        return patch_of(self.pattern, self.bands)

    def direct(self) -> Patch | None:
        return whole_of(self.pattern, self.bands)

    def clear(self, nodes: Indices) -> None:
        """Make the rows and columns of a few nodes zero."""
        for band, shift in zip(self.bands, self.pattern.shifts, strict=True):
            band[nodes] = 0
            band[nodes[nodes >= shift] - shift] = 0

    def axis_strengths(self) -> list[float]:
        """How strongly nodes are coupled along each axis, on average; from a sample on large grids."""
        return (np.abs(self.bands[:, self.pattern.sample]).sum(axis=1) @ np.square(self.pattern.offsets)).tolist()
