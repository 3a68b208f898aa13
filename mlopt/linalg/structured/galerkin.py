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
from mlopt.linalg.structured.pattern import Offset, Pattern, flat_shift, is_stored, opposite
from mlopt.linalg.structured.stencil import Stencil
from mlopt.runtime import workspace
from mlopt.runtime.compiled import inlined, kernel
from mlopt.runtime.threads import each, piece_count, spans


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
    coarse = workspace.empty(len(pattern.offsets), prod(pattern.shape))
    given = stencil.bands, mask, shape[number], prod(shape[number + 1 :]), *across, *along, coarse
    each(lambda rows: _product(*given, *rows), spans(prod(pattern.shape[: number + 1]), piece_count(prod(shape))))
    return Stencil(pattern, coarse)


def forget_axes() -> None:
    """Empty the caches of axes and their maps, which grow with an axis's length."""
    for cached in (_plan, uniform_axis, unchanged_axis):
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
    along = [share for share in along if share[0] in pattern.offsets]
    between = sorted({source for _, source, *_ in along}) if last else list(pattern.offsets)
    across = [share for share in across if share[0] in between]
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


@kernel
def _product(
    fine: Array,
    active: Mask,
    nodes: int,
    length: int,
    first: Indices,
    weights: Array,
    reads: Indices,
    last_first: Indices,
    last_weights: Array,
    writes: Indices,
    coarse: Array,
    start: int,
    stop: int,
) -> None:
    """Some coarse lines. A line is all `length` entries after the axis, which has `nodes` fine nodes.

    `reads` add up fine lines; they end in where an entry is stored and where its other node lies, from its own node.
    Then `writes`, if there are any, coarsen those sums along the line; they end in their map's run.
    """
    width = len(last_first) if len(writes) else length
    sums = np.empty((reads[:, 0].max() + 1, length if len(writes) else 0))
    out = sums if len(writes) else coarse
    for line in range(start, stop):
        (slab, row), place = divmod(line, len(first)), 0 if len(writes) else line * length
        sums.fill(0.0)
        for band in range(len(coarse)):
            coarse[band, line * width : (line + 1) * width].fill(0.0)
        for share in range(len(reads)):
            for t in range(weights.shape[2]):
                if weights[share, row, t] != 0:
                    origin = (slab * nodes + first[row] + t) * length
                    _add_line(fine, active, reads, share, origin, length, weights[share, row, t], out, place)
        for share in range(len(writes)):
            run, source, target = (writes[share, 2], writes[share, 3]), sums[writes[share, 1]], coarse[writes[share, 0]]
            along_line(last_first, last_weights[share], run, source, uint64(0), target, uint64(line * width), True)


@inlined
def _add_line(
    fine: Array, active: Mask, reads: Indices, share: int, own: int, length: int, weight: float, out: Array, place: int
) -> None:
    target, band, other = reads[share, 0], reads[share, 1], own + reads[share, 3]
    skipped = max(-other, 0)  # with those beyond `count`: the nodes whose other node lies outside the vector
    count = uint64(max(min(length, fine.shape[1] - other) - skipped, 0))
    here, stored = uint64(place + skipped), uint64(own + reads[share, 2] + skipped)
    node, partner = uint64(own + skipped), uint64(other + skipped)
    if active.size:
        for j in range(count):
            value = weight * fine[band, stored + j]
            out[target, here + j] += 0.0 if active[node + j] | active[partner + j] else value
    else:
        for j in range(count):
            out[target, here + j] += weight * fine[band, stored + j]
