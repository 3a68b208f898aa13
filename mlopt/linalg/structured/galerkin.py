"""The Galerkin product R H P of a stencil: along one axis, or along the last two in one pass."""

from __future__ import annotations

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from numpy import uint64

from mlopt.core.bounds import Array, Indices, Mask
from mlopt.linalg.structured.axis import Axis, unchanged_axis, uniform_axis
from mlopt.linalg.structured.axis_kernels import along_line
from mlopt.linalg.structured.interpolation import between_grids
from mlopt.linalg.structured.pattern import Offset, Pattern, Span, flat_shift, is_stored, opposite, shared_pattern
from mlopt.linalg.structured.rounding import add_into, store_band
from mlopt.linalg.structured.stencil import Stencil
from mlopt.runtime import lanes, workspace
from mlopt.runtime.compiled import inlined, lanes_kernel
from mlopt.runtime.lanes import LEAD, WIDTH, load, load_from, store, stream, where
from mlopt.runtime.threads import each, piece_count


class Shares(NamedTuple):
    """What some bands add to others, each through a map along an axis. All maps have the same `first`."""

    first: Indices
    weights: Array  # (shares, rows, width)
    table: Indices  # for each share: the band that it adds to, the band that it reads, and two numbers more


_NO_SHARES = Shares(np.zeros(0, dtype=np.int64), np.zeros((0, 0, 0)), np.zeros((0, 4), dtype=np.int64))
_NONE_ACTIVE = np.zeros(0, dtype=bool)


def galerkin_along(stencil: Stencil, active: Mask | None, number: int, axis: Axis, last: Axis | None) -> Stencil:
    """The product with the transfer that coarsens axis `number`; and the `last` axis, if that is the next one."""
    shape, mask = stencil.pattern.shape, _NONE_ACTIVE if active is None else active
    pattern, across, along = _plan(shape, stencil.pattern.offsets, number, axis, last)
    couplings = workspace.empty(len(pattern.offsets) - 1, pattern.size, dtype=stencil.couplings.dtype)
    coarse = Stencil(pattern, workspace.zeros(pattern.size), couplings)
    length, width = prod(shape[number + 1 :]), prod(pattern.shape[number + 1 :])
    fine = stencil.diagonal, stencil.couplings.ravel(), mask, shape[number]

    def on(lines: Span) -> None:
        terms = np.empty((len(across.table) * across.weights.shape[2], 3), dtype=np.int64)
        scratch = (
            np.empty((across.table[-1, 0] + 1 if last else len(pattern.offsets), length)),
            np.empty(width),
            terms,
            np.empty(len(terms)),
        )
        _product(*fine, *across, *along, *coarse.arrays, *scratch, *lines)

    for phase in pattern.phases(width, piece_count(stencil.pattern.size)):
        each(on, phase)
    return coarse


def forget_axes() -> None:
    """Empty the caches of axes and their maps, which grow with an axis's length."""
    for cached in (_plan, uniform_axis, unchanged_axis, shared_pattern, between_grids):
        cached.cache_clear()


@lru_cache(maxsize=512)
def _plan(
    shape: tuple[int, ...], offsets: tuple[Offset, ...], number: int, axis: Axis, last: Axis | None
) -> tuple[Pattern, Shares, Shares]:
    """The coarse pattern, and the shares for `_product`."""

    def shares(sources: list[Offset], number: int, axis: Axis) -> list[tuple[Offset, Offset, Array, tuple[int, int]]]:
        return [
            ((*source[:number], gap, *source[number + 1 :]), source, share.weights, share.run)
            for source in sources
            for gap, share in axis.galerkin_shares(source[number]).items()
        ]

    coarse_shape = (*shape[:number], axis.coarser.nodes, *((last.coarser.nodes,) if last else shape[number + 1 :]))
    across = shares(sorted({*offsets, *map(opposite, offsets)}), number, axis)
    along = shares(sorted({target for target, *_ in across}), number + 1, last) if last else []
    pattern = Pattern(coarse_shape, (target for target, *_ in (along if last else across) if is_stored(target)))
    along = sorted((share for share in along if share[0] in pattern.offsets), key=lambda share: share[0])
    between = sorted({source for _, source, *_ in along}) if last else list(pattern.offsets)
    across = sorted((share for share in across if share[0] in between), key=lambda share: (share[0], any(share[1])))
    reads = []
    for target, source, *_ in across:
        shift = flat_shift(source, shape)
        reads.append((between.index(target), offsets.index(max(source, opposite(source))), min(shift, 0), shift))
    writes = [(pattern.offsets.index(target), between.index(source), *run) for target, source, _, run in along]
    return (
        pattern,
        Shares(axis.transpose.first, np.array([share[2] for share in across]), np.array(reads, np.int64)),
        Shares(last.transpose.first, np.array([share[2] for share in along]), np.array(writes, np.int64))
        if last
        else _NO_SHARES,
    )


@lanes_kernel
def _product(
    diagonal: Array,
    couplings: np.ndarray,
    active: Mask,
    nodes: int,
    first: Indices,
    weights: Array,
    reads: Indices,
    last_first: Indices,
    last_weights: Array,
    writes: Indices,
    coarse_diagonal: Array,
    coarse_couplings: np.ndarray,
    coarse_shifts: Indices,
    sums: Array,
    made: Array,
    terms: Indices,
    factors: Array,
    start: int,
    stop: int,
) -> None:
    """Some coarse lines. A line is all entries after the axis, which has `nodes` fine nodes.

    `reads` add up fine lines into `sums`; they end in where an entry is stored and where its other node lies, from its
    own node. Then `writes`, if there are any, coarsen those sums along the line; they end in their map's run. Both are
    sorted by the band that they add to. The last four arrays are scratch.
    """
    length, width, zero = sums.shape[1], made.size, np.int64(0)
    for line in range(start, stop):
        slab, row, share = line // len(first), line % len(first), 0
        for target in range(len(sums)):
            count = on_diagonal = zero  # the terms that read the diagonal come first
            while share < len(reads) and reads[share, 0] == target:
                for t in range(weights.shape[2]):
                    if weights[share, row, t] != 0:
                        own, band = (slab * nodes + first[row] + t) * length, reads[share, 1]
                        terms[count, 0] = max(band - 1, 0) * diagonal.size + own + reads[share, 2]
                        terms[count, 1], terms[count, 2] = own, own + reads[share, 3]
                        factors[count] = weights[share, row, t]
                        count, on_diagonal = count + 1, on_diagonal + (band == 0)
                share += 1
            _sum_lines(diagonal, couplings, active, terms, factors, on_diagonal, count, sums[target])
        share = 0
        for band in range(len(coarse_couplings) + 1):
            values, is_begun = made if len(writes) else sums[band], np.bool_(False)
            while share < len(writes) and writes[share, 0] == band:
                run, source = (writes[share, 2], writes[share, 3]), sums[writes[share, 1]]
                along_line(last_first, last_weights[share], run, source, zero, made, zero, is_begun)
                share, is_begun = share + 1, np.bool_(True)
            if band:
                store_band(
                    values, width, coarse_couplings[band - 1], line * width, coarse_shifts[band - 1], coarse_diagonal
                )
            else:
                add_into(values, width, coarse_diagonal, line * width)


@inlined
def _sum_lines(
    diagonal: Array,
    couplings: np.ndarray,
    active: Mask,
    terms: Indices,
    factors: Array,
    on_diagonal: int,
    count: int,
    out: Array,
) -> None:
    """out = Σ factor × entries, but for those of active nodes. A term says where its entries and nodes begin."""
    head, tail = 0, out.size  # between them, the other node of each entry lies inside the vector
    for t in range(count):
        head, tail = max(head, -terms[t, 2]), min(tail, diagonal.size - terms[t, 2])
    for j in range(0, out.size, WIDTH):
        total = lanes.filled(0.0)
        if head <= j and j + WIDTH <= tail:
            for t in range(uint64(count)):
                if t < on_diagonal:
                    entries = stream(diagonal, terms[t, 0] + j, WIDTH, LEAD)
                else:
                    entries = stream(couplings, terms[t, 0] + j, WIDTH, LEAD)
                if active.size:
                    is_active = load(active, terms[t, 1] + j, WIDTH) | load(active, terms[t, 2] + j, WIDTH)
                    entries = where(is_active, 0.0, entries)
                total += factors[t] * entries
            store(out, j, WIDTH, total)
            continue
        for t in range(uint64(count)):
            skipped, left = -terms[t, 2] - j, min(out.size, diagonal.size - terms[t, 2]) - j
            if t < on_diagonal:
                entries = load(diagonal, terms[t, 0] + j, left)
            else:
                entries = load_from(couplings, terms[t, 0] + j, skipped, left)
            if active.size:
                is_active = load(active, terms[t, 1] + j, left) | load_from(active, terms[t, 2] + j, skipped, left)
                entries = where(is_active, 0.0, entries)
            total += factors[t] * entries
        store(out, j, out.size - j, total)
