"""A user's functions and prolongations as a level for the driver; see `mlopt.core.protocols.LevelProblem`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from mlopt.callbacks.functions import Functions
from mlopt.core.bounds import Array, Indices
from mlopt.core.protocols import DIAGONAL_LIFT, Duals, Iterate, LevelProblem
from mlopt.core.reductions import norm
from mlopt.linalg.sparse.algebraic import AlgebraicLevels
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.sparse.transfer import SparseTransfer, without_fixed

_NONE: Indices = np.empty(0, dtype=np.int64)


class CallbackLevel(LevelProblem):
    """An unknown whose bounds are equal is fixed. Below the coarsest prolongation the levels are algebraic."""

    def __init__(
        self,
        functions: Sequence[Functions],
        prolongations: Sequence[scipy.sparse.csr_array],
        start: Array,
        start_maps: Sequence[scipy.sparse.csr_array] | None = None,
    ) -> None:
        """The sequences end with this level's entry; there may be prolongations to levels without functions.

        `start_maps` carry a coarse solution up, if something better than the prolongations does that.
        """
        self._start_maps = prolongations if start_maps is None else start_maps
        self._functions, self._prolongations = functions, prolongations
        self.bounds = functions[-1].bounds
        self._start = self.bounds.project(start)
        self.fixed = np.flatnonzero(np.broadcast_to(self.bounds.lower == self.bounds.upper, start.shape))
        self.unknowns = start.size - self.fixed.size
        self._diagonal = np.zeros_like(start)
        self._algebraic = AlgebraicLevels(self.fixed)
        self._given_transfers: SparseTransfer | None = None

    @property
    def sigma(self) -> float:
        return SparseTransfer(self._prolongations[-1], lambda: None).sigma

    def start(self) -> Array:
        return self._start.copy()

    def evaluate(self, point: Array) -> Iterate:
        value, gradient = self._functions[-1].value_and_gradient(point)
        gradient[self.fixed] = 0
        # How the value is summed is unknown. In a form xᵀHx, terms of this size cancel, and their errors add at random.
        cancelled = float(norm(self._diagonal * point * point))
        return Iterate(point, value, gradient, abs(value), cancelled)

    def hessian(self, point: Array, exact: bool = True, duals: Duals | None = None) -> Sparse:
        matrix = self._functions[-1].hessian(point)
        np.nan_to_num(matrix.data, copy=False, posinf=0, neginf=0)  # a model without curvature there is still valid
        matrix.sum_duplicates()
        matrix.data[matrix.indices == np.repeat(np.arange(point.size), np.diff(matrix.indptr))] *= DIAGONAL_LIFT
        hessian = Sparse(matrix)
        hessian.clear(self.fixed)
        self._diagonal = hessian.diagonal
        return hessian

    def transfer(self, hessian: Sparse, adapted: bool) -> SparseTransfer | None:
        if not self._prolongations:
            return self._algebraic.fit(hessian)
        if self._given_transfers is None:
            self._given_transfers = _transfers(self._free_prolongations(), hessian)
        return self._given_transfers

    def coarser(self) -> CallbackLevel | None:
        return self._coarser

    def interpolate(self, coarse: LevelProblem, point: Array) -> Array:
        if coarse is not self._coarser:
            assert self._coarser is not None
            point = self._coarser.interpolate(coarse, point)
        return self.bounds.project(self._start_maps[-1] @ point)

    @cached_property
    def _coarser(self) -> CallbackLevel | None:
        if len(self._functions) == 1:
            return None
        weights = abs(self._prolongations[-1])
        start = (self._start @ weights) / np.maximum(weights.sum(axis=0), np.finfo(float).tiny)
        level = CallbackLevel(self._functions[:-1], self._prolongations[:-1], start, self._start_maps[:-1])
        return level if level.unknowns else None

    def _free_prolongations(self) -> list[scipy.sparse.csr_array]:
        """From the finest down, without the rows and columns of the fixed unknowns that are known."""
        level: CallbackLevel | None = self
        chain, rows = [], self.fixed
        for prolongation in reversed(self._prolongations):
            level = level and level._coarser
            columns = level.fixed if level else _NONE
            chain.append(without_fixed(prolongation, rows, columns))
            rows = columns
        return chain


def _transfers(prolongations: list[scipy.sparse.csr_array], hessian: Sparse) -> SparseTransfer | None:
    if not (prolongations and prolongations[0].nnz):
        return AlgebraicLevels(np.flatnonzero(hessian.diagonal == 0)).fit(hessian)
    transfer = SparseTransfer(prolongations[0], lambda: below)
    below = _transfers(prolongations[1:], transfer.galerkin(hessian))
    return transfer
