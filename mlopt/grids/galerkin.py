"""The Galerkin product R H P of a stencil, one axis at a time."""

from __future__ import annotations

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from mlopt.box import Array, Indices
from mlopt.grids.axis import Axis
from mlopt.grids.axis_kernels import add_shares
from mlopt.operators.stencil import Offset, Pattern, Stencil, flat_shift, is_stored, opposite
from mlopt.threads import each, piece_count


class Shares(NamedTuple):
    """What the fine bands add to some coarse bands, as `add_shares` takes it.

    A share has a shift where it lands in the half of the stencil that is not stored.
    """

    weights: Array
    table: Indices


def galerkin_along(stencil: Stencil, axis: Axis, number: int) -> Stencil:
    """The product with the transfer that coarsens axis `number` alone."""
    shape = stencil.pattern.shape
    pattern, groups = _plan(shape, stencil.pattern.offsets, axis, number)
    coarse, first, after = Stencil(pattern), axis.transpose.first, prod(shape[number + 1 :])
    each(
        lambda shares: add_shares(
            first, shares.weights, shares.table, shape[number], after, stencil.bands, coarse.bands
        ),
        groups,
    )
    return coarse


@lru_cache(maxsize=512)
def _plan(shape: tuple[int, ...], offsets: tuple[Offset, ...], axis: Axis, number: int) -> tuple[Pattern, list[Shares]]:
    """On a large grid, the coarse bands fall into two groups, for two threads."""
    found = []
    for band, offset in enumerate(offsets):
        for gap, share in axis.galerkin_shares(offset[number]).items():
            target = (*offset[:number], gap, *offset[number + 1 :])
            if any(offset) and not any(target):  # the band and its mirror image both land on the diagonal
                found.append((band, share.with_weights(np.multiply(2, share.weights)), target))
            elif any(offset) or is_stored(target):  # the diagonal is its own mirror image
                found.append((band, share, target))
    coarse_shape = (*shape[:number], axis.coarser.nodes, *shape[number + 1 :])
    pattern = Pattern(coarse_shape, (max(target, opposite(target)) for _, _, target in found))
    bands = [pattern.offsets.index(max(target, opposite(target))) for _, _, target in found]
    table = np.array(
        [
            (band, coarse, max(0, -flat_shift(target, coarse_shape)), *share.run)
            for (band, share, target), coarse in zip(found, bands, strict=True)
        ],
        dtype=np.int64,
    )
    weights, group_of = (
        np.array([share.weights for _, share, _ in found]),
        np.array(bands) % min(piece_count(prod(shape)), 2),
    )
    return pattern, [Shares(weights[group_of == group], table[group_of == group]) for group in np.unique(group_of)]
