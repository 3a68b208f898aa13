"""Kernels on a symmetric matrix stored by bands: its diagonal, and couplings[k, i] = H[i, i + shifts[k]].

The couplings may be in single precision; all arithmetic is in double.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from mlopt.core.bounds import Array, Indices
from mlopt.runtime import lanes
from mlopt.runtime.compiled import bare_kernel, lanes_kernel
from mlopt.runtime.lanes import LEAD, WIDTH, load, load_from, store, stream


@lanes_kernel
def add_product(
    diagonal: Array, couplings: np.ndarray, shifts: Indices, vector: Array, out: Array, start: int, stop: int
) -> float:
    """out += H vector, in these rows. Returns their share of the new out · vector. `couplings` is flat."""
    size, farthest = out.size, 0
    for shift in shifts:
        farthest = max(farthest, shift)
    low = min(max(start, farthest), stop)
    high = low + max(min(stop, size - farthest) - low, 0) // WIDTH * WIDTH
    sums = lanes.filled(0.0)
    for i in range(low, high, WIDTH):
        own = load(vector, i, WIDTH)
        row = stream(out, i, WIDTH, LEAD) + stream(diagonal, i, WIDTH, LEAD) * own
        for k in range(shifts.size):
            shift, place = shifts[uint64(k)], k * size + i
            ahead = stream(couplings, place, WIDTH, LEAD) * stream(vector, i + shift, WIDTH, LEAD)
            row += ahead + load(couplings, place - shift, WIDTH) * load(vector, i - shift, WIDTH)
        store(out, i, WIDTH, row)
        sums += row * own
    for first, last in ((start, low), (high, stop)):  # rows that may lack a neighbour
        for i in range(first, last, WIDTH):
            own = load(vector, i, last - i)
            row = load(out, i, last - i) + load(diagonal, i, last - i) * own
            for k in range(shifts.size):
                shift, place = shifts[uint64(k)], k * size + i
                row += load(couplings, place, size - shift - i) * load(vector, i + shift, size - shift - i)
                lacking = shift - i  # lanes, whose neighbour would lie before the first entry
                behind = load_from(couplings, place - shift, lacking, last - i)
                row += behind * load_from(vector, i - shift, lacking, last - i)
            store(out, i, last - i, row)
            sums += load(out, i, last - i) * own
    return lanes.total(sums)


@bare_kernel
def is_dominant(
    diagonal: Array,
    couplings: np.ndarray,
    shifts: Indices,
    scales: Array,
    slack: float,
    excess: Array,
    start: int,
    stop: int,
) -> bool:
    """Whether in these rows the diagonal outweighs the rest, once the columns are scaled. `excess` is scratch."""
    for first in range(start, stop, excess.size):
        last, origin = min(first + excess.size, stop), uint64(first)
        for i in range(origin, uint64(last)):
            excess[i - origin] = slack * diagonal[i] * scales[i]
        for k in range(len(shifts)):
            shift = uint64(shifts[k])
            for i in range(origin, uint64(min(last, scales.size - shifts[k]))):
                excess[i - origin] -= abs(couplings[k, i]) * scales[i + shift]
            for i in range(uint64(max(first, shifts[k])), uint64(last)):
                excess[i - origin] -= abs(couplings[k, i - shift]) * scales[i - shift]
        wrong = 0
        for j in range(uint64(last - first)):
            wrong += not excess[j] >= 0
        if wrong:
            return False
    return True
