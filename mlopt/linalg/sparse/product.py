"""The sparse Galerkin product R H P, on a truncated basis: the active rows of P count as zero.

As the active set changes from cycle to cycle, few rows of the product do, and the others are copied.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Mask
from mlopt.linalg.sparse.matrix import unsigned
from mlopt.runtime.compiled import kernel

Matrix = tuple[np.ndarray, np.ndarray, Array]  # row starts, columns, values


def triple_product(
    restriction: scipy.sparse.csr_array,
    hessian: scipy.sparse.csr_array,
    prolongation: scipy.sparse.csr_array,
    active: Mask,
    earlier: tuple[Mask, scipy.sparse.csr_array] | None = None,
) -> scipy.sparse.csr_array:
    """`earlier` is the same product for another active set."""
    size = restriction.shape[0]
    if earlier is None:
        old, outdated = scipy.sparse.csr_array((size, size)), np.ones(size, dtype=bool)
    else:
        changed = np.flatnonzero(active != earlier[0])
        old, outdated = earlier[1], np.zeros(size, dtype=bool)
        outdated[prolongation[np.concatenate([changed, hessian[changed].indices])].indices] = True
    room = hessian.nnz + size  # memory that is never touched costs nothing
    while True:
        kind = np.int32 if room < 2**31 else np.int64
        out = np.zeros(size + 1, dtype=kind), np.empty(room, dtype=kind), np.empty(room)
        if _fill(
            unsigned(restriction), unsigned(hessian), unsigned(prolongation), unsigned(old), active, outdated, out
        ):
            starts, columns, values = out
            return scipy.sparse.csr_array((values[: starts[-1]], columns[: starts[-1]], starts), (size, size))
        room *= 4


@kernel
def _fill(
    restriction: Matrix, hessian: Matrix, prolongation: Matrix, old: Matrix, active: Mask, outdated: Mask, out: Matrix
) -> bool:
    """Row by row, first R H and then its product with P. False if `out` has too little room."""
    (r_starts, r_columns, r_values), (h_starts, h_columns, h_values) = restriction, hessian
    (p_starts, p_columns, p_values), (old_starts, old_columns, old_values) = prolongation, old
    starts, columns, values = out
    fine_seen, fine_sums = np.full(active.size, -1, dtype=np.int32), np.empty(active.size)
    seen, sums = np.full(outdated.size, -1, dtype=np.int32), np.empty(outdated.size)
    reached = np.empty(active.size, dtype=np.uint32)
    stop = 0
    for row in range(outdated.size):
        start = stop
        if start + outdated.size > columns.size:
            return False
        if not outdated[row]:
            for place in range(old_starts[row], old_starts[row + 1]):
                columns[stop], values[stop] = old_columns[place], old_values[place]
                stop += 1
            starts[row + 1] = stop
            continue
        count = 0
        for r in range(r_starts[row], r_starts[row + 1]):
            i = r_columns[r]
            if active[i]:
                continue
            for h in range(h_starts[i], h_starts[i + 1]):
                j = h_columns[h]
                if fine_seen[j] != row:
                    fine_seen[j], fine_sums[j], reached[count] = row, 0.0, j
                    count += 1
                fine_sums[j] += r_values[r] * h_values[h]
        for k in range(count):
            j = reached[k]
            if active[j]:
                continue
            for p in range(p_starts[j], p_starts[j + 1]):
                column = p_columns[p]
                if seen[column] != row:
                    seen[column], sums[column], columns[stop] = row, 0.0, column
                    stop += 1
                sums[column] += fine_sums[j] * p_values[p]
        for place in range(start, stop):
            values[place] = sums[columns[place]]
        starts[row + 1] = stop
    return True
