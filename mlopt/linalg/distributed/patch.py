"""The patch of a distributed stencil. Its strips cross the cuts and are small, so every rank solves all of it."""

from __future__ import annotations

from math import prod

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mlopt.core import tuning
from mlopt.core.bounds import Array, Bounds, Indices, Mask, at
from mlopt.linalg.distributed.halo import Halo, halo_of
from mlopt.linalg.distributed.partition import Partition
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.structured import patch
from mlopt.linalg.structured.stencil import Stencil


class GatheredPatch:
    """An `ExactSolve`."""

    def __init__(self, whole: patch.Patch, local: Stencil, halo: Halo, nodes: Indices, places: Indices) -> None:
        """The `nodes` of the local matrix, ghosts included, have these `places` in the whole patch."""
        self._whole, self._local, self._halo, self._nodes, self._places = whole, local, halo, nodes, places
        is_owned, self.cost = ~np.isin(nodes, halo.ghosts), whole.cost
        self._owned, self._owned_places = nodes[is_owned], places[is_owned]

    def relax(self, step: Array, gradient: Array, bounds: Bounds) -> float:
        given, ranks = np.zeros((4, self._whole.size)), self._halo.ranks
        for row, values in zip(given, (step, gradient, bounds.lower, bounds.upper), strict=True):
            row[self._owned_places] = at(values, self._owned)
        steps, slopes, lower, upper = ranks.total(given)
        decrease, move = self._whole.moved(steps, slopes, Bounds(lower, upper))
        if decrease > 0:
            step[self._owned] = steps[self._owned_places]
            patch.add_columns(*self._local.arrays, self._nodes, move[self._places], gradient)
        self._halo.fold(gradient)
        return ranks.greatest(decrease)


def gathered_patch(local: Stencil, partition: Partition, marked: Mask) -> GatheredPatch | None:
    """Around the marked nodes, by the rules of `patch.patch_of`; and if it is no larger than a rank can afford."""
    fields, ranks, lattice = local.pattern.shape[0], partition.ranks, prod(partition.whole_shape)
    halo, size = halo_of(partition, fields), fields * lattice
    if not (centres := int(ranks.total(np.count_nonzero(marked)))):
        return None
    patch.widen(marked, local.pattern)
    halo.fold(marked, np.logical_or)
    count = int(ranks.total(np.count_nonzero(marked := marked & (local.diagonal > 0))))
    if count > max(size // ranks.size, tuning.GATHERED_PATCH) or not patch.is_thin(centres, count, size):
        return None
    halo.fill(marked)
    field, node = np.divmod(nodes := np.flatnonzero(marked), prod(partition.shape))
    own, block = field * lattice + partition.numbers(node), patch.submatrix(local.arrays, nodes).tocoo()
    shares = ranks.collected((own, own[block.row], own[block.col], block.data))
    numbers, rows, columns, values = map(np.concatenate, zip(*shares, strict=True))
    numbers = np.unique(numbers)
    matrix = Csr((values, (np.searchsorted(numbers, rows), np.searchsorted(numbers, columns))), (count, count))
    matrix = matrix[order := reverse_cuthill_mckee(matrix, symmetric_mode=True)][:, order]
    arrays = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    if (band := patch.affordable_band(arrays, size)) is None:
        return None
    whole = patch.Patch(local.arrays, np.arange(count), arrays, band)
    whole.cost = ranks.greatest(whole.cost * local.pattern.size / size)
    return GatheredPatch(whole, local, halo, nodes, np.argsort(order)[np.searchsorted(numbers, own)])
