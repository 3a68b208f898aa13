"""Chains of sparse prolongations, finest first: for a domain's nodes, and for the part of them that is unknown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Indices

Csr: TypeAlias = scipy.sparse.csr_array
Chain: TypeAlias = list[Csr]

FEW = 100  # nodes or unknowns, which need no coarser level


def for_free_nodes(chain: Chain, free: Indices, below: Sequence[Csr] = ()) -> Chain:
    """A geometric chain without the fixed nodes. It ends at a level with no free node, or else continues `below`."""
    kept: Chain = []
    for prolongation in chain:
        rows = prolongation[free]
        free = np.flatnonzero(np.bincount(rows.indices[rows.data == 1], minlength=1))
        if not free.size:
            return kept
        kept.append(rows[:, free])
    return kept + touching(list(below), free)


def touching(chain: Chain, nodes: Indices) -> Chain:
    """The chain for some nodes, with all coarse nodes that reach them. Its columns may depend on each other."""
    kept = []
    for prolongation in chain:
        rows = prolongation if nodes.size == prolongation.shape[0] else prolongation[nodes]
        nodes = np.flatnonzero(np.bincount(rows.indices[rows.data != 0], minlength=1))
        kept.append(rows if nodes.size == rows.shape[1] else rows[:, nodes])
    return kept


def side_by_side(chains: Sequence[Chain]) -> Chain:
    """The chain for a vector of several fields, as long as the shortest."""
    if len(chains) == 1:
        return chains[0]
    return [Csr(scipy.sparse.block_diag(level, format="csr")) for level in zip(*chains, strict=False)]


def compact(matrix: Csr) -> Csr:
    """With indices of 32 bits where they will do, which products read faster."""
    kind = np.int32 if max(matrix.nnz, *matrix.shape) < 2**31 else np.int64
    return Csr(
        (matrix.data, matrix.indices.astype(kind, copy=False), matrix.indptr.astype(kind, copy=False)), matrix.shape
    )
