"""Linear solves with the Jacobians of successive steps, which reuse what was set up for earlier ones.

A narrow matrix is factorized as a band, every time. Otherwise a sparse LU of an earlier matrix preconditions later
ones, until the iterations have cost as much as a new one. Where that is too large, multigrid keeps its coarse levels.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mlopt.control.jacobian import Count, is_symmetric
from mlopt.control.repeated import jacobian_of
from mlopt.control.state_levels import StateLevels
from mlopt.core import tuning
from mlopt.core.bounds import Array
from mlopt.core.reductions import equal, inner, norm, total
from mlopt.linalg.banded import Band
from mlopt.linalg.direct import ReusedFactors, Unsolvable
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.lifted import transposed_product
from mlopt.trust_region.monitor import LinearSolver


class StepSolvers:
    """For matrices of one pattern. What it returns serves as a `Jacobian`."""

    def __init__(self, levels: StateLevels, counted: Count, room: float) -> None:
        """`room` is the bytes that each step's own factors may take."""
        self._levels, self._counted, self._room = levels, counted, room
        self._last: Any = None
        self._band: Band | None = None
        self._lagged: LaggedFactors | None = None

    def of(self, matrix: Csr) -> Any:
        if self._last is None:
            self._choose(matrix)
        elif equal(matrix.data, self._last.matrix.data):
            return self._last
        if self._band:
            self._last = BandJacobian(matrix, self._band, self._counted)
        elif self._lagged:
            self._last = LaggedJacobian(matrix, self._lagged, self._counted)
        else:
            self._last = jacobian_of(matrix, self._levels, self._counted, self._last)
        return self._last

    def _choose(self, matrix: Csr) -> None:
        if matrix.shape[0] <= tuning.CHEAP_DIRECT[self._levels.dimension]:
            band, is_floating = Band(matrix), bool(self._levels.pressures(matrix).floating)
            is_narrow = band.size * band.width**2 <= tuning.BAND_FLOPS or self._levels.dimension == 1
            self._band, self._lagged = (
                band if is_narrow and not is_floating else None,
                LaggedFactors(self._levels, self._room),
            )


class BandJacobian:
    is_direct = True

    def __init__(self, matrix: Csr, band: Band, counted: Count) -> None:
        self.matrix, self._band, self._factors, self._counted = matrix, band, band.factorized(matrix), counted
        self.bytes = matrix.data.nbytes + self._factors[0].nbytes

    def estimate(self, load: Array) -> Array:
        return self._band.solve(self._factors, load)

    def solve(self, load: Array, accuracy: float, error: float = 0.0, transposed: bool = False) -> Array:
        self._counted(LinearSolver.FACTORIZATION)
        return self._band.solve(self._factors, load, transposed)


class LaggedFactors:
    """The one LU that all steps share."""

    def __init__(self, levels: StateLevels, room: float) -> None:
        self._levels, self._room, self.spent = levels, room, 0
        self.matrix: Csr | None = None

    def renew(self, matrix: Csr) -> None:
        self.matrix, self.spent, self._pressures = None, 0, self._levels.pressures(matrix)
        vars(self).pop("_factors", None)
        (pruned := matrix.copy()).eliminate_zeros()
        self._factors, self.matrix = ReusedFactors(self._pressures.pinned(pruned, []), is_symmetric(matrix)), matrix

    def another(self) -> LaggedFactors:
        """For one step alone, if there is room."""
        return LaggedFactors(self._levels, 0) if self.matrix is not None and self._factors.bytes <= self._room else self

    def solve(self, load: Array, transposed: bool) -> Array:
        solution = self._factors.solve(self._pressures.balanced(load), transposed)
        return self._pressures.centred(solution)


class LaggedJacobian:
    def __init__(self, matrix: Csr, factors: LaggedFactors, counted: Count) -> None:
        if not np.isfinite(total(matrix.data)):
            raise Unsolvable("its Jacobian is not finite")
        self.matrix, self._factors, self._counted, self.bytes = matrix, factors, counted, matrix.data.nbytes
        self._spent = 0

    @property
    def is_direct(self) -> bool:
        return self._factors.matrix is self.matrix

    def estimate(self, load: Array) -> Array:
        if self._factors.matrix is None:
            self._factors.renew(self.matrix)
        return self._factors.solve(load, False)

    def solve(self, load: Array, accuracy: float, error: float = 0.0, transposed: bool = False) -> Array:
        self._counted(LinearSolver.FACTORIZATION)
        if not self.is_direct:
            if self._spent > tuning.FACTORIZATION_SOLVES:  # by many Hessian products
                self._factors, self._spent = self._factors.another(), 0
            is_fresh = self._factors.matrix is not None and self._factors.spent < tuning.FACTORIZATION_SOLVES
            if is_fresh and (solution := self._iterated(load, accuracy, error, transposed)) is not None:
                return solution
            self._factors.renew(self.matrix)
        return self._factors.solve(load, transposed)

    def _iterated(self, load: Array, accuracy: float, error: float, transposed: bool) -> Array | None:
        """By generalized conjugate residuals. Preconditioned from the left, the residual is about the error."""
        residual, solution, basis = self._factors.solve(load, transposed), np.zeros_like(load), list[Any]()
        enough = max(accuracy * norm(residual), error)
        for done in range(tuning.LAGGED_ITERATIONS):
            if norm(residual) <= enough:
                self._factors.spent += max(done - tuning.FRESH_ITERATIONS, 0)
                self._spent += done
                return solution + residual
            direction = residual.copy()
            product = transposed_product(self.matrix, direction) if transposed else self.matrix @ direction
            image = self._factors.solve(product, transposed)
            for other, its_image in basis:
                share = inner(its_image, image)
                direction, image = direction - share * other, image - share * its_image
            basis.append((direction / (length := norm(image)), image / length))
            share = inner(image, residual) / length**2
            solution += share * direction
            residual -= share * image
        return None
