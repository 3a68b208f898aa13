"""Inexact solves with a definite operator: conjugate gradients on a V-cycle, stopped in the energy norm.

That norm hardly counts a layout's void, where the state means nothing, so the coefficients' contrast does little harm.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mlopt.core import tuning
from mlopt.core.bounds import Array, Bounds
from mlopt.core.reductions import inner, norm
from mlopt.linalg.cholesky import SymmetricSolver
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.multigrid import Hierarchy

PARALLEL = 1e-12  # the angle below which two loads are multiples of each other


class DefiniteSolver:
    """Rows without a diagonal entry take no part, and loads must be zero there."""

    def __init__(self, hierarchy: Hierarchy, count: Callable[[], None]) -> None:
        """`count` is called for each load that takes cycles."""
        self._hierarchy, self._count = hierarchy, count
        self._solved: list[tuple[Array, Array]] = []

    def solve(self, load: Array, guesses: Sequence[Array], accuracy: float) -> Array:
        """A multiple of an earlier load costs nothing, as a compliance's is of the state's."""
        if not (size := norm(load)):
            return np.zeros_like(load)
        for known, solution in self._solved:
            if norm(load - (factor := inner(load, known)) * known) <= PARALLEL * size:
                return factor * solution
        solution = self._improved(load, *self._best_among(load, guesses), accuracy)
        self._solved.append((load / size, solution / size))
        self._count()
        return solution

    def _best_among(self, load: Array, guesses: Sequence[Array]) -> tuple[Array, Array]:
        """Their combination that is nearest to the solution, and its product."""
        basis = np.array([guess / (norm(guess) or 1.0) for guess in guesses])
        products = np.zeros_like(basis)
        for own, product in zip(basis, products, strict=True):
            self._hierarchy.operator.add_product(own, product)
        factors = np.linalg.lstsq(basis @ products.T, basis @ load, rcond=1e-12)[0]
        return factors @ basis, factors @ products

    def _improved(self, load: Array, solution: Array, product: Array, accuracy: float) -> Array:
        """Until a step is short: by Hestenes and Stiefel, its energy estimates that of the error before it."""
        residual, energy, last = load - product, inner(solution, product), np.inf
        direction, product = np.zeros_like(load), np.zeros_like(load)
        for _ in range(tuning.LAST_ITERATIONS):
            smoothed = self._cycle(left := -residual)
            if (square := inner(residual, smoothed)) == 0:
                return solution
            direction, product = smoothed + square / last * direction, left + residual + square / last * product
            if not (curvature := inner(direction, product)) > 0 < square:
                raise Unsolvable("its Jacobian is not definite")
            solution += square / curvature * direction
            residual -= square / curvature * product
            energy, last = energy + (gain := square**2 / curvature), square
            if gain <= accuracy**2 * energy:
                return solution
        raise Unsolvable("multigrid does not converge on its Jacobian")

    @cached_property
    def _levels(self) -> list[Hierarchy]:
        return self._hierarchy.levels(lambda level: level.operator.diagonal.size <= tuning.LAYOUT_DIRECT)

    @cached_property
    def _bottom(self) -> Callable[[Array], Array]:
        operator = self._levels[-1].operator
        matrix, vectors, weights = operator.sparse()
        solver = SymmetricSolver(matrix, vectors, weights, None, getattr(operator, "fields", 0))
        return solver.on(np.zeros(matrix.shape[0], dtype=bool))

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
