"""An exact solve on the few nodes of a stencil where sweeps do not smooth.

Those are where the coupling is much weaker in one direction than in another, as on the flank of a steep surface, or
where it jumps. Coarse grids cannot see the errors that sweeps leave there. The nodes form thin strips, so in reverse
Cuthill–McKee order their matrix has a narrow band.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse
from numpy import uint64
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mlopt.core import tuning
from mlopt.core.bounds import Array, Bound, Bounds, Indices, Mask, at
from mlopt.linalg.structured.pattern import Pattern
from mlopt.runtime.compiled import kernel
from mlopt.runtime.threads import each

LIFT = 1 + 1e-10  # of the diagonal
STRETCH = 1024

Bands = tuple[Array, np.ndarray, Indices]  # a stencil's diagonal, its couplings and their shifts


class Patch:
    def __init__(self, stencil: Bands, nodes: Indices, block: scipy.sparse.csr_array, band: int) -> None:
        """`block` is the matrix of these nodes."""
        self._stencil = stencil
        self._nodes, self._block, self._band = nodes, (block.indptr, block.indices, block.data), band
        self._free, self._factor = np.zeros(0, dtype=bool), None
        self.cost = nodes.size * (band / (1 + len(stencil[1])) + 1) / stencil[0].size  # in sweeps

    def relax(self, step: Array, gradient: Array, bounds: Bounds) -> float:
        """As a sweep, for all nodes of the patch at once that are off their bounds."""
        free, load = _load(self._nodes, step, gradient, bounds.lower, bounds.upper)
        if not np.array_equal(free, self._free):
            factor, failed = dpbtrf(_banded(*self._block, self._band, free).T, lower=1, overwrite_ab=1)
            self._free, self._factor = free, None if failed else factor
        if self._factor is None:  # not convex
            return 0.0
        move, _ = dpbtrs(self._factor, load, lower=1)
        decrease = _fit(*self._block, self._nodes, load, move, step, bounds.lower, bounds.upper)
        if decrease > 0:
            _add_columns(*self._stencil, self._nodes, move, gradient)
        return float(decrease)


def patch_of(pattern: Pattern, stencil: Bands) -> Patch | None:
    """None if no node needs one, or so many that it would cost more than a few sweeps."""
    size, samples = pattern.size, np.abs(stencil[1][:, pattern.sample])
    strengths = np.median(np.square(pattern.offsets).T[1:, 1:] @ samples, axis=1)
    if strengths.size < 2 or pattern.reach > 1 or not strengths.min() > 0:
        return None
    # Relative to a typical node, since cycles deal with what all nodes share by coarsening some axes only.
    offsets = np.array([offset[1:] if offset[0] == 0 else [0] * strengths.size for offset in pattern.offsets[1:]])
    marked = np.zeros(size, dtype=bool)
    limits = tuning.PATCH_ROUNDNESS, tuning.PATCH_JUMP
    each(
        lambda rows: _mark(*stencil, limits, offsets / np.sqrt(strengths / strengths.max()), marked, *rows), pattern.rows
    )
    if not 0 < (centres := np.flatnonzero(marked)).size <= (most := max(tuning.PATCH_SHARE * size, tuning.SMALL_PATCH)):
        return None
    steps = np.array([np.ravel_multi_index(unit, pattern.shape) for unit in np.eye(len(pattern.shape), dtype=int)[1:]])
    marked[np.clip(centres[:, None] + np.concatenate([steps, -steps]), 0, size - 1)] = True
    nodes = np.flatnonzero(marked)
    if (nodes := nodes[stencil[0][nodes] > 0]).size > most:
        return None
    if nodes.size > max(tuning.SMALL_PATCH, tuning.SOLVE_FLOPS * size * (nodes.size - centres.size) / (2 * nodes.size)):
        return None  # so few of them lie on its rim that it is too thick
    order = reverse_cuthill_mckee(submatrix(stencil, nodes), symmetric_mode=True)
    block = submatrix(stencil, nodes := nodes[order])
    band = int(np.max(np.repeat(np.arange(nodes.size), np.diff(block.indptr)) - block.indices))
    affordable = nodes.size * band * max(band / tuning.FACTOR_FLOPS, 1 / tuning.SOLVE_FLOPS) <= max(
        size, tuning.SMALL_PATCH
    )
    return Patch(stencil, nodes, block, band) if affordable else None


def whole_of(pattern: Pattern, stencil: Bands) -> Patch | None:
    """A patch of all nodes, if the level is small enough."""
    size, band = pattern.size, int(pattern.shifts.max())
    if size > tuning.WHOLE_NODES or size * band**2 > tuning.WHOLE_FLOPS or not (nodes := np.flatnonzero(stencil[0])).size:
        return None
    return Patch(stencil, nodes, submatrix(stencil, nodes), band)


def submatrix(stencil: Bands, nodes: Indices) -> scipy.sparse.csr_array:
    number = np.zeros(stencil[0].size, dtype=np.int32)  # only the pages that are written take memory
    number[nodes] = np.arange(1, nodes.size + 1)
    return scipy.sparse.csr_array(_rows(*stencil, nodes, number), (nodes.size,) * 2)


@kernel
def _mark(
    diagonal: Array, couplings: np.ndarray, shifts: Indices, limits: tuple[float, float], offsets: Array, marked: Mask, start: int, stop: int
) -> None:
    axes, farthest = offsets.shape[1], shifts[offsets[:, -1] ** 2 + offsets[:, 0] ** 2 + offsets[:, 1] ** 2 > 0].max()
    moments, largest = np.empty((6, STRETCH)), np.empty(STRETCH)  # xx, yy, xy, zz, xz, yz
    stop = min(stop, marked.size - farthest)
    for first in range(max(start, farthest), stop, STRETCH):
        origin, length = uint64(first), uint64(min(STRETCH, stop - first))
        moments[: 3 * (axes - 1)].fill(0.0)
        largest.fill(0.0)
        for k in range(len(shifts)):
            x, y, z, shift = offsets[k, 0], offsets[k, 1], offsets[k, -1] * (axes - 2), uint64(shifts[k])
            if x == 0 and y == 0 and z == 0:
                continue
            for j in range(length):
                i = origin + j
                weight, near = -couplings[k, i] - couplings[k, i - shift], max(diagonal[i + shift], diagonal[i - shift])
                moments[0, j] += x * x * weight
                moments[1, j] += y * y * weight
                moments[2, j] += x * y * weight
                largest[j] = near if near > largest[j] else largest[j]
            for j in range(length if axes == 3 else uint64(0)):
                weight = -couplings[k, origin + j] - couplings[k, origin + j - shift]
                moments[3, j] += z * z * weight
                moments[4, j] += x * z * weight
                moments[5, j] += y * z * weight
        for j in range(length):
            xx, yy, xy, own = moments[0, j], moments[1, j], moments[2, j], diagonal[origin + j]
            determinant, mean = xx * yy - xy * xy, (xx + yy) ** 2 / 4
            if axes == 3:
                zz, xz, yz = moments[3, j], moments[4, j], moments[5, j]
                determinant = zz * determinant + 2 * xy * xz * yz - xx * yz**2 - yy * xz**2
                mean = ((xx + yy + zz) / 3) ** 3
            marked[origin + j] = (own > 0) & ((determinant < limits[0] * mean) | (largest[j] > limits[1] * own))


@kernel
def _rows(diagonal: Array, couplings: np.ndarray, shifts: Indices, nodes: Indices, number: np.ndarray) -> tuple[Array, np.ndarray, np.ndarray]:
    """Of the nodes' matrix. `number` counts them from 1."""
    starts, room = np.zeros(nodes.size + 1, dtype=np.int32), (2 * len(shifts) + 1) * nodes.size
    columns, values, count = np.empty(room, dtype=np.int32), np.empty(room), 0
    for row in range(nodes.size):
        columns[count], values[count] = row, diagonal[nodes[row]]
        count += values[count] != 0
        for k in range(len(shifts)):
            for sign in (-1, 1):
                other = nodes[row] + sign * shifts[k]
                if other >= 0 and other < number.size and number[other] > 0:
                    columns[count], values[count] = number[other] - 1, couplings[k, min(other, nodes[row])]
                    count += values[count] != 0
        starts[row + 1] = count
    return values[:count], columns[:count], starts


@kernel
def _banded(starts: np.ndarray, columns: np.ndarray, values: Array, band: int, free: Mask) -> Array:
    """The transpose of LAPACK's lower band storage, with rows of the identity for the nodes that are not free."""
    entries = np.zeros((free.size, band + 1))
    for row in range(free.size):
        for place in range(starts[row], starts[row + 1]):
            if columns[place] >= row and free[row] and free[columns[place]]:
                entries[row, columns[place] - row] += values[place]
        entries[row, 0] = LIFT * entries[row, 0] if free[row] else 1.0
    return entries


@kernel
def _load(nodes: Indices, step: Array, gradient: Array, lower: Bound, upper: Bound) -> tuple[Mask, Array]:
    free, load = np.empty(nodes.size, dtype=np.bool_), np.empty(nodes.size)
    for row, i in enumerate(nodes):
        free[row] = (at(lower, i) < step[i]) & (step[i] < at(upper, i))
        load[row] = -gradient[i] if free[row] else 0.0
    return free, load


@kernel
def _fit(
    starts: np.ndarray,
    columns: np.ndarray,
    values: Array,
    nodes: Indices,
    load: Array,
    move: Array,
    step: Array,
    lower: Bound,
    upper: Bound,
) -> float:
    """Make the projection of the move, or of a shorter one, if that lowers the model; `move` becomes what was made."""
    target, made = np.empty(nodes.size), np.empty(nodes.size)
    for length in (1.0, 0.3, 0.1, 0.01):
        for row, i in enumerate(nodes):
            target[row] = min(max(step[i] + length * move[row], at(lower, i)), at(upper, i))
            made[row] = target[row] - step[i]
        decrease = 0.0
        for row in range(nodes.size):
            product = 0.0
            for place in range(starts[row], starts[row + 1]):
                product += values[place] * made[columns[place]]
            decrease += made[row] * (load[row] - product / 2)
        if decrease > 0:
            for row, i in enumerate(nodes):
                step[i], move[row] = target[row], made[row]
            return decrease
    return 0.0


@kernel
def _add_columns(diagonal: Array, couplings: np.ndarray, shifts: Indices, nodes: Indices, move: Array, out: Array) -> None:
    for row, i in enumerate(nodes):
        out[i] += diagonal[i] * move[row]
        for k in range(len(shifts)):
            if i + shifts[k] < out.size:
                out[i + shifts[k]] += couplings[k, i] * move[row]
            if i >= shifts[k]:
                out[i - shifts[k]] += couplings[k, i - shifts[k]] * move[row]
