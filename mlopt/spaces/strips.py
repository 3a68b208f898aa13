"""Cells in coloured strips, so that threads can add to their nodes."""

from __future__ import annotations

import numpy as np

from mlopt.linalg.sparse import colouring
from mlopt.linalg.sparse.colouring import BINS, BlockColouring, SparsityPattern
from mlopt.runtime.threads import spans
from mlopt.spaces.kernels import LANES
from mlopt.spaces.space import Space

CORNER_WORK = 4  # entries of a matrix, whose product takes as long as the least work for a cell's corner

Strips = BlockColouring[tuple[int, int]]


def lane_spans(length: int, count: int) -> list[tuple[int, int]]:
    """Each begins at a multiple of LANES, as the kernels need."""
    return [(LANES * start, min(LANES * stop, length)) for start, stop in spans(-(-length // LANES), count)]


def cell_strips(linear: Space, cells: np.ndarray) -> tuple[np.ndarray | None, Strips]:
    """An order for these cells, unless theirs will do, and the runs in it.

    Where runs of the cells as given meet too many others, they are sorted into slabs across the longest axis.
    """
    corners = linear.cell_nodes.shape[1]
    count = colouring.strip_count(CORNER_WORK * corners * len(cells))
    cuts = lane_spans(len(cells), count)
    if len(cuts) <= 1:
        return None, BlockColouring(cuts)
    vertices = linear.cell_nodes if linear.originals is None else linear.originals.astype(np.int32)[linear.cell_nodes]
    pattern = SparsityPattern(
        np.arange(0, vertices.size + 1, corners, dtype=np.uint32), vertices.ravel().view(np.uint32)
    )

    def coloured(ordered: np.ndarray, bins: np.ndarray) -> Strips:
        runs = [ordered[slice(*cut)].astype(np.uint32) for cut in cuts]
        return BlockColouring(cuts, colouring.conflicts_of(pattern, runs, bins))

    if (given := coloured(cells, colouring.even_bins(linear.size))).is_parallel or linear.domain.is_structured:
        return None, given
    along = linear.domain.points[:, np.argmax(np.ptp(linear.domain.box, axis=1))]
    bins = ((along - along.min()) * ((BINS - 1) / np.ptp(along))).astype(np.uint16)
    slabs = np.argsort(bins[vertices[cells, 0]], kind="stable")
    order = np.concatenate([np.sort(slabs[slice(*cut)]) for cut in cuts])  # within a slab, neighbours stay together
    return order, coloured(cells[order], bins)
