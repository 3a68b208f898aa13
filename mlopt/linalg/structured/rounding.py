"""Couplings in single precision, with diagonal compensation: what rounding takes from a row goes to its diagonal entry.

The row sums stay as they were, so the matrix changes by Σ ε |Hᵢⱼ| (uᵢ − uⱼ)² at most, with ε = 2⁻²⁴. If no coupling is
positive, that is a relative change of ε in the coefficient of a Laplacian, however fine the grid or high the contrast.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from mlopt.core.bounds import Array, Indices
from mlopt.runtime.compiled import bare_kernel, inlined

SMALLEST, LARGEST = 1e-25, 1e25  # well within single precision, since Galerkin products shrink
STRETCH = 1024


@inlined
def add_into(values: Array, count: int, out: Array, start: int) -> None:
    """out[start:] += values[:count]."""
    for j in range(uint64(count)):
        out[uint64(start) + j] += values[j]


@inlined
def store_band(values: Array, count: int, band: np.ndarray, start: int, shift: int, diagonal: Array) -> None:
    """band[start:] = values[:count], with any rounding errors added to the diagonal. They are left in `values`."""
    for j in range(uint64(count)):
        band[uint64(start) + j] = values[j]
        values[j] -= band[uint64(start) + j]
    for side in range(2 if band.itemsize < values.itemsize else 0):
        first = start + side * shift
        add_into(values, max(min(count, diagonal.size - first), 0), diagonal, first)


@bare_kernel
def round_rows(
    couplings: Array, shifts: Indices, rounded: np.ndarray, diagonal: Array, scratch: Array, start: int, stop: int
) -> bool:
    """False, and the work is left undone, if a coupling is positive or out of range."""
    for first in range(start, stop, STRETCH):
        count = min(STRETCH, stop - first)
        for k in range(len(couplings)):
            unfit = 0
            for j in range(uint64(count)):
                scratch[j] = value = couplings[k, uint64(first) + j]
                unfit += (value != 0) & (not ((value < -SMALLEST) & (value > -LARGEST)))
            if unfit:
                return False
            store_band(scratch, count, rounded[k], first, shifts[k], diagonal)
    return True
