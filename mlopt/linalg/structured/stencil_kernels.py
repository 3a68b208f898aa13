"""Kernels on a symmetric matrix stored by bands: its diagonal, and couplings[k, i] = H[i, i + shifts[k]].

The couplings may be in single precision; all arithmetic is in double.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from mlopt.core.bounds import Array, Indices
from mlopt.runtime import lanes
from mlopt.runtime.compiled import lanes_kernel
from mlopt.runtime.lanes import LEAD, WIDTH, load, load_from, store, stream, where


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


@lanes_kernel
def is_dominant(
    diagonal: Array, couplings: np.ndarray, shifts: Indices, scales: Array, slack: float, start: int, stop: int
) -> bool:
    """Whether in these rows the diagonal outweighs the rest, once the columns are scaled. `couplings` is flat."""
    size, zero = scales.size, lanes.filled(0.0)
    for i in range(start, stop, WIDTH):
        excess = slack * stream(diagonal, i, stop - i, LEAD) * stream(scales, i, stop - i, LEAD)
        for k in range(shifts.size):
            shift, place = shifts[uint64(k)], k * size + i
            count = min(stop, size - shift) - i
            ahead = stream(couplings, place, count, LEAD) * load(scales, i + shift, count)
            behind = load_from(couplings, place - shift, shift - i, stop - i)
            behind = behind * load_from(scales, i - shift, shift - i, stop - i)
            excess -= where(ahead < 0.0, zero - ahead, ahead) + where(behind < 0.0, zero - behind, behind)
        if lanes.total(where(excess > 0.0, zero, excess)) != 0:
            return False
    return True
