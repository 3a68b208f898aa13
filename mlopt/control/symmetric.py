"""Inexact solves with a layout's symmetric Jacobian: conjugate gradients on a V-cycle, stopped in the energy norm.

That norm hardly counts the void, where the state means nothing, so the contrast of the coefficients does little harm.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mlopt.core import tuning
from mlopt.core.bounds import Array, Bounds, Indices
from mlopt.core.reductions import inner, norm
from mlopt.linalg.cholesky import SymmetricSolver
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.multigrid import Hierarchy
from mlopt.trust_region.monitor import LinearSolver


class SymmetricJacobian:
    """The hierarchy's vectors hold all nodes; those passed here hold the `free` ones."""

    is_factorized = False

    def __init__(self, hierarchy: Hierarchy, free: Indices, count: Callable[[LinearSolver], None]) -> None:
        self._hierarchy, self._free, self._count = hierarchy, free, count

    def best_among(self, load: Array, guesses: list[Array]) -> Array:
        """Their combination that is nearest to the solution. For a compliance the state alone is the adjoint."""
        basis = np.array([guess / (norm(guess) or 1.0) for guess in guesses])
        products = np.array([self._times(self._whole(own))[self._free] for own in basis])
        return np.linalg.lstsq(basis @ products.T, basis @ load, rcond=1e-12)[0] @ basis

    def correction(self, load: Array, known: Array, accuracy: float) -> Array:
        """To a `known` solution, whose residual the load is."""
        residual, energy = self._whole(load), inner(known, self._times(self._whole(known))[self._free])
        step, direction, product, last = (
            np.zeros_like(residual),
            np.zeros_like(residual),
            np.zeros_like(residual),
            np.inf,
        )
        for done in range(tuning.LAST_ITERATIONS):
            smoothed = self._cycle(left := -residual)
            if 0 <= (square := inner(residual, smoothed)) <= accuracy**2 * energy:
                if done:
                    self._count(LinearSolver.MULTIGRID)
                return step[self._free]
            direction, product = smoothed + square / last * direction, left + residual + square / last * product
            if not (curvature := inner(direction, product)) > 0 < square:
                raise Unsolvable("its Jacobian is not definite; is a boundary value missing, or a coefficient zero?")
            step += square / curvature * direction
            residual -= square / curvature * product
            energy, last = energy + square**2 / curvature, square
        raise Unsolvable("multigrid does not converge on its Jacobian")

    def _whole(self, vector: Array) -> Array:
        whole = np.zeros(self._hierarchy.operator.diagonal.size)
        whole[self._free] = vector
        return whole

    def _times(self, vector: Array) -> Array:
        self._hierarchy.operator.add_product(vector, out := np.zeros_like(vector))
        return out

    @cached_property
    def _levels(self) -> list[Hierarchy]:
        return self._hierarchy.levels(lambda level: level.operator.diagonal.size <= tuning.LAYOUT_DIRECT)

    @cached_property
    def _bottom(self) -> Callable[[Array], Array]:
        matrix, vectors, weights = self._levels[-1].operator.sparse()
        return SymmetricSolver(matrix, vectors, weights, None).on(np.zeros(matrix.shape[0], dtype=bool))

    def _cycle(self, gradient: Array, depth: int = 0) -> Array:
        """The step toward the minimum. `gradient` becomes that at its end."""
        level = self._levels[depth]
        if level is self._levels[-1]:
            level.operator.add_product(step := self._bottom(-gradient), gradient)
            return step
        level.operator.sweep(step := np.zeros_like(gradient), gradient, Bounds(), False)
        move = level.transfer.prolong(self._cycle(level.transfer.restrict(gradient), depth + 1))
        level.operator.add_product(move, gradient)
        step += move
        level.operator.sweep(step, gradient, Bounds(), True)
        return step
