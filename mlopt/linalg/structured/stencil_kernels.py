"""Kernels on a symmetric matrix stored by bands: its diagonal, and couplings[k, i] = H[i, i + shifts[k]].

The couplings may be in single precision; all arithmetic is in double.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from mlopt.core.bounds import Array, Indices
from mlopt.runtime import lanes
from mlopt.runtime.compiled import inlined, lanes_kernel
from mlopt.runtime.lanes import LEAD, WIDTH, Lanes, load, load_from, store, stream, where


@lanes_kernel
def add_product(
    diagonal: Array, couplings: np.ndarray, shifts: Indices, vector: Array, out: Array, start: int, stop: int
) -> float:
    """out += H vector, in these rows. Returns their share of the new out · vector. `couplings` is flat."""
    sums, whole = lanes.filled(0.0), stop - (stop - start) % WIDTH
    for i in range(start, whole, WIDTH):
        sums += _add_rows(diagonal, couplings, shifts, vector, out, i, WIDTH)
    return lanes.total(sums + _add_rows(diagonal, couplings, shifts, vector, out, whole, stop - whole))


@inlined
def _add_rows(
    diagonal: Array, couplings: np.ndarray, shifts: Indices, vector: Array, out: Array, i: int, count: int
) -> Lanes:
    own = load(vector, i, count)
    row = stream(out, i, count, LEAD) + stream(diagonal, i, count, LEAD) * own
    for k in range(shifts.size):
        ahead, behind = _neighbours(couplings, k * vector.size + i, shifts[uint64(k)], vector, i, count)
        row += ahead + behind
    store(out, i, count, row)
    return row * own


@inlined
def _neighbours(
    couplings: np.ndarray, place: int, shift: int, vector: Array, i: int, count: int
) -> tuple[Lanes, Lanes]:
    """One band's products on either side of these rows. A masked load far outside its array is very slow."""
    ahead = behind = lanes.filled(0.0)
    room = vector.size - shift - i
    if room >= count:
        ahead = stream(couplings, place, count, LEAD) * stream(vector, i + shift, count, LEAD)
    elif room > 0:
        ahead = load(couplings, place, room) * load(vector, i + shift, room)
    if i >= shift:
        behind = load(couplings, place - shift, count) * load(vector, i - shift, count)
    elif i + count > shift:
        behind = load_from(couplings, place - shift, shift - i, count) * load_from(vector, i - shift, shift - i, count)
    return ahead, behind


@lanes_kernel
def is_dominant(
    diagonal: Array, couplings: np.ndarray, shifts: Indices, scales: Array, slack: float, start: int, stop: int
) -> bool:
    """Whether in these rows the diagonal outweighs the rest, once the columns are scaled. `couplings` is flat."""
    size, zero = scales.size, lanes.filled(0.0)
    for i in range(start, stop, WIDTH):
        excess = slack * stream(diagonal, i, stop - i, LEAD) * stream(scales, i, stop - i, LEAD)
        for k in range(shifts.size):
            ahead, behind = _neighbours(couplings, k * size + i, shifts[uint64(k)], scales, i, stop - i)
            excess -= where(ahead < 0.0, zero - ahead, ahead) + where(behind < 0.0, zero - behind, behind)
        if lanes.total(where(excess > 0.0, zero, excess)) != 0:
            return False
    return True
