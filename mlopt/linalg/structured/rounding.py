"""Couplings in single precision, with diagonal compensation: what rounding takes from a row goes to its diagonal entry.

The row sums stay as they were, so the matrix changes by Σ ε |Hᵢⱼ| (uᵢ − uⱼ)² at most, with ε = 2⁻²⁴. If no coupling is
positive, that is a relative change of ε in the coefficient of a Laplacian, however fine the grid or high the contrast.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from mlopt.core.bounds import Array, Indices
from mlopt.runtime.compiled import bare_kernel, inlined
from mlopt.runtime.lanes import LEAD, WIDTH, load, store, stream

SMALLEST, LARGEST = 1e-25, 1e25  # well within single precision, since Galerkin products shrink
STRETCH = 1024


@inlined
def add_lanes(values: Array, count: int, out: Array, start: int) -> None:
    """out[start:] += values[:count]."""
    whole = count - count % WIDTH
    for j in range(0, whole, WIDTH):
        store(out, start + j, WIDTH, stream(out, start + j, WIDTH, LEAD) + load(values, j, WIDTH))
    store(
        out, start + whole, count - whole, load(out, start + whole, count - whole) + load(values, whole, count - whole)
    )


@inlined
def store_band(values: Array, count: int, band: np.ndarray, start: int, shift: int, diagonal: Array) -> None:
    """band[start:] = values[:count], with any rounding errors added to the diagonal. They are left in `values`."""
    whole = count - count % WIDTH
    for j in range(0, whole, WIDTH):
        _store_lanes(values, j, WIDTH, band, start)
    _store_lanes(values, whole, count - whole, band, start)
    if band.itemsize < values.itemsize:
        add_lanes(values, count, diagonal, start)
        add_lanes(values, max(min(count, diagonal.size - start - shift), 0), diagonal, start + shift)


@inlined
def _store_lanes(values: Array, j: int, count: int, band: np.ndarray, start: int) -> None:
    exact = load(values, j, count)
    store(band, start + j, count, exact)
    store(values, j, count, exact - stream(band, start + j, count, LEAD))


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
