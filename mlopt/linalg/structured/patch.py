"""An exact solve on the few nodes of a stencil where sweeps do not smooth.

Those are where the coupling is much weaker in one direction than in another, as on the flank of a steep surface, or
where it jumps. Coarse grids cannot see the errors that sweeps leave there. The nodes form thin strips, so in reverse
Cuthill–McKee order their matrix has a narrow band.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mlopt.core import tuning
from mlopt.core.bounds import Array, Bound, Bounds, Indices, Mask, at
from mlopt.linalg.sparse.matrix import Rows
from mlopt.linalg.structured.pattern import Pattern
from mlopt.runtime.compiled import exact_kernel, lanes_kernel
from mlopt.runtime.lanes import LEAD, WIDTH, filled, load, store, stream, where
from mlopt.runtime.threads import each

LIFT = 1 + 1e-10  # of the diagonal

Bands = tuple[Array, np.ndarray, Indices]  # a stencil's diagonal, its couplings and their shifts


class Patch:
    def __init__(self, stencil: Bands, nodes: Indices, block: Rows, band: int) -> None:
        """`block` is the matrix of these nodes."""
        self._stencil, self._nodes, self._block, self._band = stencil, nodes, block, band
        self._free, self._load, self._scratch = (
            np.zeros(nodes.size, dtype=bool),
            np.empty(nodes.size),
            np.empty((2, nodes.size)),
        )
        self._factor: Array | None = None
        self.size = nodes.size
        self.cost = nodes.size * (band / (1 + len(stencil[1])) + 1) / stencil[0].size  # in sweeps

    def relax(self, step: Array, gradient: Array, bounds: Bounds) -> float:
        """As a sweep, for all nodes of the patch at once that are off their bounds."""
        decrease, move = self.moved(step, gradient, bounds)
        if decrease > 0:
            add_columns(*self._stencil, self._nodes, move, gradient)
        return decrease

    def moved(self, step: Array, gradient: Array, bounds: Bounds) -> tuple[float, Array]:
        """The same, but the gradient is left as it was. Returns the decrease, and if there is one the nodes' move."""
        if _load(self._nodes, step, gradient, bounds.lower, bounds.upper, self._free, self._load):
            _fill_band(self._block, self._free, entries := np.zeros((self._nodes.size, self._band + 1)))
            factor, failed = dpbtrf(entries.T, lower=1, overwrite_ab=1)
            self._factor = None if failed else factor
        if self._factor is None:  # not convex, or no node is free
            return 0.0, self._load
        move, _ = dpbtrs(self._factor, self._load, lower=1)
        return _fit(self._block, self._nodes, self._load, move, step, bounds.lower, bounds.upper, self._scratch), move


def patch_of(pattern: Pattern, stencil: Bands) -> Patch | None:
    """None if no node needs one, or so many that it would cost more than a few sweeps."""
    size, marked = pattern.size, marks(pattern, stencil)
    if marked is None or not 0 < (centres := int(np.count_nonzero(marked))) <= _most_nodes(size):
        return None
    widen(marked, pattern)
    nodes = np.flatnonzero(marked)
    if not is_thin(centres, (nodes := nodes[stencil[0][nodes] > 0]).size, size):
        return None
    order = reverse_cuthill_mckee(submatrix(stencil, nodes), symmetric_mode=True)
    band = affordable_band(block := _rows(stencil, nodes := nodes[order]), size)
    return None if band is None else Patch(stencil, nodes, block, band)


def widen(marked: Mask, pattern: Pattern) -> None:
    """By one node along each axis."""
    steps = np.cumprod([1, *pattern.shape[:1:-1]])
    marked[(np.flatnonzero(marked)[:, None] + np.concatenate([steps, -steps])).clip(0, pattern.size - 1)] = True


def is_thin(centres: int, nodes: int, size: int) -> bool:
    """Whether the nodes are few of a level's, and enough of them lie on the rim that widening has added."""
    rim = (nodes - centres) / (2 * nodes)
    return nodes <= min(_most_nodes(size), max(tuning.SMALL_PATCH, tuning.SOLVE_FLOPS * size * rim))


def affordable_band(block: Rows, size: int) -> int | None:
    starts, columns, _ = block
    band = int((np.arange(nodes := starts.size - 1) - np.minimum.reduceat(columns, starts[:-1])).max())
    cost = nodes * band * max(band / tuning.FACTOR_FLOPS, 1 / tuning.SOLVE_FLOPS)
    return band if cost <= max(size, tuning.SMALL_PATCH) else None


def _most_nodes(size: int) -> float:
    return max(tuning.PATCH_SHARE * size, tuning.SMALL_PATCH)


def marks(pattern: Pattern, stencil: Bands) -> Mask | None:
    """Relative to a typical node, since cycles deal with what all nodes share by coarsening some axes only."""
    if len(pattern.shape) < 3 or pattern.reach > 1:
        return None
    diagonal, couplings, shifts = stencil
    samples = np.square(pattern.coupling_offsets.T[1:]) @ np.abs(couplings[:, pattern.sample])
    strengths = np.partition(samples, middle := samples.shape[1] // 2)[:, middle]
    if not strengths.min() > 0:
        return None
    is_in_field = pattern.coupling_offsets[:, 0] == 0
    offsets = is_in_field[:, None] * pattern.coupling_offsets[:, 1:] / np.sqrt(strengths / strengths.max())
    marked, margin = np.zeros(pattern.size, dtype=bool), int(shifts[is_in_field].max(initial=0))
    given = diagonal, couplings.ravel(), shifts, offsets, (tuning.PATCH_ROUNDNESS, tuning.PATCH_JUMP), marked
    each(lambda rows: _mark(*given, max(rows[0], margin), min(rows[1], pattern.size - margin)), pattern.rows)
    return marked


def whole_of(pattern: Pattern, stencil: Bands) -> Patch | None:
    """A patch of all nodes, if the level is small enough."""
    size, band = pattern.size, pattern.farthest
    if (
        size > tuning.WHOLE_NODES
        or size * band**2 > tuning.WHOLE_FLOPS
        or not (nodes := np.flatnonzero(stencil[0])).size
    ):
        return None
    return Patch(stencil, nodes, _rows(stencil, nodes), band)


def submatrix(stencil: Bands, nodes: Indices) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(_rows(stencil, nodes)[::-1], (nodes.size,) * 2)


def _rows(stencil: Bands, nodes: Indices) -> Rows:
    number = np.zeros(stencil[0].size, dtype=np.int32)  # only the pages that are written take memory
    number[nodes] = np.arange(1, nodes.size + 1)
    room = (2 * len(stencil[1]) + 1) * nodes.size
    starts, columns, values = np.zeros(nodes.size + 1, dtype=np.int32), np.empty(room, dtype=np.int32), np.empty(room)
    _fill_rows(*stencil, nodes, number, (starts, columns, values))
    return starts, columns[: starts[-1]], values[: starts[-1]]


@lanes_kernel
def _mark(
    diagonal: Array,
    couplings: np.ndarray,
    shifts: Indices,
    offsets: Array,
    limits: tuple[float, float],
    marked: Mask,
    start: int,
    stop: int,
) -> None:
    """By the second moments of each node's couplings, and by its neighbours' diagonal entries. `couplings` is flat."""
    is_solid, zero = offsets.shape[1] == 3, filled(0.0)
    for first in range(start, stop if stop - start >= WIDTH else start, WIDTH):
        i = min(first, stop - WIDTH)
        xx = yy = xy = zz = xz = yz = largest = zero
        for k in range(len(shifts)):
            x, y, z = offsets[k, 0], offsets[k, 1], offsets[k, 2] if is_solid else 0.0
            if x == 0 and y == 0 and z == 0:
                continue
            shift, place = shifts[k], k * diagonal.size + i
            weight = zero - stream(couplings, place, WIDTH, LEAD) - load(couplings, place - shift, WIDTH)
            ahead, behind = stream(diagonal, i + shift, WIDTH, LEAD), load(diagonal, i - shift, WIDTH)
            largest = where(ahead > largest, ahead, largest)
            largest = where(behind > largest, behind, largest)
            xx, yy, xy = xx + x * x * weight, yy + y * y * weight, xy + x * y * weight
            if is_solid:
                zz, xz, yz = zz + z * z * weight, xz + x * z * weight, yz + y * z * weight
        determinant, mean, own = xx * yy - xy * xy, (xx + yy) * (xx + yy) * 0.25, load(diagonal, i, WIDTH)
        if is_solid:
            determinant = zz * determinant + 2.0 * xy * xz * yz - xx * yz * yz - yy * xz * xz
            mean = (xx + yy + zz) * (xx + yy + zz) * (xx + yy + zz) * (1 / 27)
        store(marked, i, WIDTH, (own > 0.0) & ((determinant < limits[0] * mean) | (largest > limits[1] * own)))


@exact_kernel
def _fill_rows(
    diagonal: Array, couplings: np.ndarray, shifts: Indices, nodes: Indices, number: np.ndarray, out: Rows
) -> None:
    """Of the nodes' matrix. `number` counts them from 1."""
    (starts, columns, values), count = out, 0
    for row in range(nodes.size):
        node = nodes[row]
        columns[count], values[count] = row, diagonal[node]
        count += values[count] != 0
        for turn in range(2 * len(shifts)):
            other = node + shifts[turn // 2] if turn % 2 else node - shifts[turn // 2]
            if other >= 0 and other < number.size and number[other] > 0:
                columns[count], values[count] = number[other] - 1, couplings[turn // 2, node if turn % 2 else other]
                count += values[count] != 0
        starts[row + 1] = count


@exact_kernel
def _fill_band(block: Rows, free: Mask, entries: Array) -> None:
    """The transpose of LAPACK's lower band storage, with rows of the identity for the nodes that are not free."""
    starts, columns, values = block
    for row in range(free.size):
        for place in range(starts[row], starts[row + 1]):
            if columns[place] >= row and free[row] and free[columns[place]]:
                entries[row, columns[place] - row] += values[place]
        entries[row, 0] = LIFT * entries[row, 0] if free[row] else 1.0


@exact_kernel
def _load(nodes: Indices, step: Array, gradient: Array, lower: Bound, upper: Bound, free: Mask, out: Array) -> bool:
    """Returns whether `free` has changed."""
    changes = 0
    for row in range(nodes.size):
        i = nodes[row]
        is_free = (at(lower, i) < step[i]) & (step[i] < at(upper, i))
        changes += is_free != free[row]
        free[row], out[row] = is_free, -gradient[i] if is_free else 0.0
    return changes > 0


@exact_kernel
def _fit(
    block: Rows, nodes: Indices, force: Array, move: Array, step: Array, lower: Bound, upper: Bound, scratch: Array
) -> float:
    """Make the projection of the move, or of a shorter one, if that lowers the model; `move` becomes what was made."""
    starts, columns, values = block
    for length in (1.0, 0.3, 0.1, 0.01):
        for row in range(nodes.size):
            i = nodes[row]
            target, low, high = step[i] + length * move[row], at(lower, i), at(upper, i)
            scratch[0, row] = low if target < low else high if target > high else target
            scratch[1, row] = scratch[0, row] - step[i]
        decrease = 0.0
        for row in range(nodes.size):
            product = 0.0
            for place in range(starts[row], starts[row + 1]):
                product += values[place] * scratch[1, columns[place]]
            decrease += scratch[1, row] * (force[row] - product / 2)
        if decrease > 0:
            for row in range(nodes.size):
                step[nodes[row]], move[row] = scratch[0, row], scratch[1, row]
            return decrease
    return 0.0


@exact_kernel
def add_columns(
    diagonal: Array, couplings: np.ndarray, shifts: Indices, nodes: Indices, move: Array, out: Array
) -> None:
    for row in range(nodes.size):
        i = nodes[row]
        out[i] += diagonal[i] * move[row]
        for k in range(len(shifts)):
            if i + shifts[k] < out.size:
                out[i + shifts[k]] += couplings[k, i] * move[row]
            if i >= shifts[k]:
                out[i - shifts[k]] += couplings[k, i - shifts[k]] * move[row]
