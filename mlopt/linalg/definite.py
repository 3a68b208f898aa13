"""Inexact solves with a definite operator: conjugate gradients on a V-cycle, stopped in the energy norm.

That norm hardly counts a layout's void, where the state means nothing, so the coefficients' contrast does little harm.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mlopt.core import tuning, vectors
from mlopt.core.bounds import Array, Bounds
from mlopt.core.ranks import ALONE
from mlopt.core.reductions import dot, summed
from mlopt.linalg.cholesky import SymmetricSolver
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.multigrid import Hierarchy
from mlopt.runtime.compiled import kernel
from mlopt.runtime.threads import entrywise
from mlopt.runtime.workspace import computed, copied, zeros

PARALLEL = 1e-12  # the angle below which two loads are multiples of each other


class DefiniteSolver:
    """Rows without a diagonal entry take no part, and loads must be zero there."""

    def __init__(self, hierarchy: Hierarchy, count: Callable[[], None]) -> None:
        """`count` is called for each load that takes cycles."""
        self._hierarchy, self._count = hierarchy, count
        self._solved: list[tuple[Array, Array]] = []

    def solve(self, load: Array, guesses: Sequence[Array], accuracy: float) -> Array:
        """A multiple of an earlier load costs nothing, as a compliance's is of the state's."""
        if not (size := dot(load, load) ** 0.5):
            return np.zeros_like(load)
        for known, solution in self._solved:
            vectors.add_scaled(rest := copied(load), -(factor := dot(load, known)), known)
            if dot(rest, rest) ** 0.5 <= PARALLEL * size:
                return computed(np.multiply, factor, solution)
        solution = self._improved(load, *self._best_among(load, guesses), accuracy)
        self._solved.append((computed(np.divide, load, size), computed(np.divide, solution, size)))
        self._count()
        return solution

    def _best_among(self, load: Array, guesses: Sequence[Array]) -> tuple[Array, Array]:
        """Their combination that is nearest to the solution, and its product."""
        basis = [computed(np.divide, guess, dot(guess, guess) ** 0.5 or 1.0) for guess in guesses]
        products, solution, product = [zeros(load.size) for _ in basis], zeros(load.size), zeros(load.size)
        for own, image in zip(basis, products, strict=True):
            self._hierarchy.operator.add_product(own, image)
        energies = [[dot(own, image) for image in products] for own in basis]
        factors = np.linalg.lstsq(energies, [dot(own, load) for own in basis], rcond=1e-12)[0]
        for factor, own, image in zip(factors, basis, products, strict=True):
            vectors.add_scaled(solution, factor, own)
            vectors.add_scaled(product, factor, image)
        return solution, product

    def _improved(self, load: Array, solution: Array, product: Array, accuracy: float) -> Array:
        """Until a step is short: by Hestenes and Stiefel, its energy estimates that of the error before it."""
        residual, energy, last = computed(np.subtract, load, product), dot(solution, product), np.inf
        direction, product, left = zeros(load.size), zeros(load.size), computed(np.negative, residual)
        for _ in range(tuning.LAST_ITERATIONS):
            smoothed = self._cycle(left)
            if (square := dot(residual, smoothed)) == 0:
                return solution
            if not (curvature := _turn(direction, product, square / last, smoothed, left, residual)) > 0 < square:
                raise Unsolvable("its Jacobian is not definite")
            _move(solution, residual, left, square / curvature, direction, product)
            energy, last = energy + (gain := square * square / curvature), square
            if gain <= accuracy**2 * energy:
                return solution
        raise Unsolvable("multigrid does not converge on its Jacobian")

    @cached_property
    def _levels(self) -> list[Hierarchy]:
        def is_small(level: Hierarchy) -> bool:
            return level.operator.ranks is ALONE and level.operator.diagonal.size <= tuning.LAYOUT_DIRECT

        return self._hierarchy.levels(is_small)

    @cached_property
    def _bottom(self) -> Callable[[Array], Array]:
        operator = self._levels[-1].operator
        matrix, updates, weights = operator.sparse()
        solver = SymmetricSolver(matrix, updates, weights, None, getattr(operator, "fields", 0))
        return solver.on(np.zeros(matrix.shape[0], dtype=bool))

    def _cycle(self, gradient: Array, depth: int = 0) -> Array:
        """The step toward the minimum. `gradient` becomes that at its end."""
        level = self._levels[depth]
        if level is self._levels[-1]:
            level.operator.add_product(step := self._bottom(-gradient), gradient)
            return step
        level.operator.sweep(step := zeros(gradient.size), gradient, Bounds(), False)
        move = level.transfer.prolong(self._cycle(level.transfer.restrict(gradient), depth + 1))
        level.operator.add_product(move, gradient)
        vectors.add_scaled(step, 1.0, move)
        level.operator.sweep(step, gradient, Bounds(), True)
        return step


@summed
@kernel
def _turn(direction: Array, product: Array, kept: float, smoothed: Array, left: Array, residual: Array) -> float:
    """Update the direction and its product, and return its curvature. `left` is H smoothed − residual."""
    curvature = 0.0
    for i in range(direction.size):
        direction[i], product[i] = smoothed[i] + kept * direction[i], left[i] + residual[i] + kept * product[i]
        curvature += direction[i] * product[i]
    return curvature


@entrywise
@kernel
def _move(solution: Array, residual: Array, gradient: Array, length: float, direction: Array, product: Array) -> None:
    for i in range(solution.size):
        solution[i] += length * direction[i]
        residual[i] -= length * product[i]
        gradient[i] = -residual[i]
