"""Sparse matrices whose small coarse levels are solved directly, as the bending of a solid needs."""

from __future__ import annotations

import numpy as np

from mlopt.core import tuning
from mlopt.core.bounds import Array, Bounds
from mlopt.core.protocols import ExactSolve
from mlopt.linalg.cholesky import SymmetricSolver
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Sparse


class Factorizable(Sparse):
    def like(self, matrix: Csr) -> Sparse:
        return Factorizable(matrix)

    def direct(self) -> ExactSolve | None:
        if self.diagonal.size > tuning.MOST_FACTORIZED:
            return None
        return _Factorized(self, SymmetricSolver(*self.sparse(), None))


class _Factorized:
    """An `ExactSolve`, which does nothing unless the matrix is definite and its minimum lies within the bounds."""

    def __init__(self, matrix: Sparse, solver: SymmetricSolver) -> None:
        self._matrix, self._solver, self.cost = matrix, solver, solver.sweeps

    def relax(self, step: Array, gradient: Array, bounds: Bounds) -> float:
        if not self._solver.is_definite(None):
            return 0.0
        move, product = self._solver.on(np.zeros(step.size, dtype=bool))(-gradient), np.zeros_like(step)
        self._matrix.add_product(move, product)
        decrease = -float(move @ (gradient + product / 2))
        if not (decrease > 0 and np.array_equal(bounds.project(step + move), step + move)):
            return 0.0
        step += move
        gradient += product
        return decrease
