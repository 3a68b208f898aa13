"""Linear solves with a state equation's Jacobian and its transpose.

BiCGStab runs on the system preconditioned from the left by a multigrid cycle, so its residual is about the error.
Where geometric levels fail, as under strong anisotropy, algebraic ones are tried, and then a direct solve.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mlopt.control.state_levels import StateLevels
from mlopt.core import tuning
from mlopt.core.bounds import Array, Mask
from mlopt.core.reductions import any_of, count, dot, greatest, is_finite, least, max_norm
from mlopt.linalg.bicgstab import bicgstab
from mlopt.linalg.direct import Factors, Unsolvable
from mlopt.linalg.multigrid import Hierarchy, Smoothed, VCycle
from mlopt.linalg.saddle import SaddleSmoothed
from mlopt.linalg.sparse.algebra import by_rows, transposed
from mlopt.linalg.sparse.chains import Chain, Csr
from mlopt.linalg.sparse.matrix import Sparse, times
from mlopt.linalg.sparse.selections import picked
from mlopt.runtime.threads import each
from mlopt.runtime.workspace import computed
from mlopt.trust_region.monitor import LinearSolver

Count = Callable[[LinearSolver], None]  # called for each solve


class Jacobian:
    is_direct = False  # whether its solves are known to be right to rounding

    def __init__(self, matrix: Csr, levels: StateLevels, counted: Count, earlier: Jacobian | None = None) -> None:
        """The coarse levels of an `earlier` Jacobian serve for as long as they fit."""
        if not is_finite(matrix.data):
            raise Unsolvable("its Jacobian is not finite")
        self.matrix, self._levels, self._counted = matrix, levels, counted
        self.method: LinearSolver = earlier.method if earlier else LinearSolver.MULTIGRID
        self._cycles: dict[bool, VCycle] = {}  # by whether they are transposed
        self._built_for: Array | None = None  # the diagonal
        self._diagonal = diagonal = Sparse(matrix).diagonal
        if max_norm(times(matrix, np.ones_like(diagonal))) <= 1e-14 * max_norm(diagonal):
            raise Unsolvable(
                "adding a constant to the state does not change it; give a boundary value or another start"
            )
        self.pressures = levels.pressures(matrix)
        is_swept = self.pressures.masks([])[0] | (diagonal != 0) if count(diagonal == 0) else True
        if (not np.all(is_swept) or (self.pressures.floating and not self.pressures.mixed)) and self._is_small:
            self.method = LinearSolver.FACTORIZATION
        self._is_inherited = False
        if earlier and earlier._built_for is not None and earlier._cycles[False].smoothed:
            change = np.where(diagonal == earlier._built_for, 1.0, diagonal / earlier._built_for)
            if least(change) > 1 / tuning.JACOBIAN_DRIFT and greatest(change) < tuning.JACOBIAN_DRIFT:
                self._cycles[False], self._built_for = earlier._cycles[False].with_top(matrix), earlier._built_for
                self._is_inherited = True

    def estimate(self, load: Array) -> Array:
        """A rough solution, at the cost of one cycle."""
        return self._cycled(load, False)

    def solve(self, load: Array, accuracy: float, error: float = 0.0, transposed: bool = False) -> Array:
        """To a relative `accuracy`, or to within `error`, in the 2-norm."""
        if not any_of(load):
            return np.zeros_like(load)
        while True:
            try:
                solution = self._iterate(load, accuracy, error, transposed and not self._is_symmetric)
                self._counted(self.method)
                return solution
            except Unsolvable:
                if not self._is_inherited:
                    if self._is_last_resort:
                        raise
                    self.method = self._next_method
                self._cycles, self._built_for, self._is_inherited = {}, None, False

    @property
    def bytes(self) -> int:
        """Roughly, with its triangles and transposes, or its factors."""
        return (100 if self.is_factorized else 6) * self.matrix.data.nbytes

    @property
    def is_factorized(self) -> bool:
        return self.method is LinearSolver.FACTORIZATION

    @property
    def _most_direct(self) -> float:
        return tuning.MOST_DIRECT[self._levels.dimension]

    @property
    def _is_small(self) -> bool:
        return self.matrix.shape[0] <= self._most_direct

    @property
    def _next_method(self) -> LinearSolver:
        is_dear = self.matrix.shape[0] > tuning.CHEAP_DIRECT[self._levels.dimension] and not self.pressures.mixed
        return (
            LinearSolver.ALGEBRAIC if is_dear and self.method is LinearSolver.MULTIGRID else LinearSolver.FACTORIZATION
        )

    @property
    def _is_last_resort(self) -> bool:
        return (
            self.is_factorized
            if self._is_small
            else bool(self.pressures.mixed) or self.method is LinearSolver.ALGEBRAIC
        )

    @cached_property
    def _is_symmetric(self) -> bool:
        return is_symmetric(self.matrix)

    def _iterate(self, load: Array, accuracy: float, error: float, transposed: bool) -> Array:
        cycle = self._cycle(transposed)
        rough = self._cycled(load, transposed)
        size = dot(rough, rough) ** 0.5
        if not np.isfinite(size):
            raise Unsolvable("a linear solve is not finite")
        if not cycle.smoothed or size <= error:
            return rough
        matrix = cycle.smoothed[0].matrix
        most = self._levels.iterations * (1 if self.method is LinearSolver.MULTIGRID else 2)
        most = tuning.LAST_ITERATIONS if self._is_last_resort else most
        load, tolerance = computed(np.divide, rough, size), max(accuracy, error / size)
        solution = bicgstab(lambda vector: self._cycled(times(matrix, vector), transposed), load, tolerance, most)
        if solution is None or not 1 / tuning.CYCLE_TRUST < dot(solution, solution) ** 0.5 < tuning.CYCLE_TRUST:
            raise Unsolvable("multigrid does not converge on its Jacobian, which is too large for a direct solve")
        return computed(np.multiply, size, solution)

    def _cycled(self, load: Array, transposed: bool) -> Array:
        return self.pressures.centred(self._cycle(transposed)(self.pressures.balanced(load)))

    def _cycle(self, transposed: bool) -> VCycle:
        if False not in self._cycles:
            self._cycles[False], self._built_for = self._new_cycle(), self._diagonal
        if transposed not in self._cycles:
            self._cycles[True] = self._cycles[False].transposed()
        return self._cycles[transposed]

    def _new_cycle(self) -> VCycle:
        chain, smoothed = self._chain(), list[Smoothed]()
        level, masks = Hierarchy.of(self.matrix, chain), self.pressures.masks(chain) if self.pressures.mixed else None
        for depth in range(len(chain)):
            matrix, mask = level.operator.matrix, masks[depth] if masks else None
            if self._is_bottom(matrix, mask):
                break
            smoothed.append(
                Smoothed(matrix, level.transfer) if mask is None else SaddleSmoothed(matrix, level.transfer, mask)
            )
            level = level.coarse()
        return VCycle(smoothed, Factors(self.pressures.pinned(level.operator.matrix, chain[: len(smoothed)])))

    def _chain(self) -> Chain:
        if self.method is LinearSolver.FACTORIZATION or self.matrix.shape[0] <= tuning.ALWAYS_DIRECT:
            return []
        if self.method is LinearSolver.MULTIGRID:
            return self._levels.chain(self.matrix)
        return self._levels.robust_chain(self.matrix)

    def _is_bottom(self, matrix: Csr, is_pressure: Mask | None) -> bool:
        if (size := matrix.shape[0]) <= tuning.ALWAYS_DIRECT or self._is_symmetric or size > self._most_direct:
            return size <= tuning.ALWAYS_DIRECT
        if is_pressure is not None:
            matrix = picked(matrix, others := np.flatnonzero(~is_pressure), others)
        skew = by_rows(lambda own, other: abs(own - other).sum(axis=1) / 2, matrix, transposed(matrix))
        return bool(count(skew > tuning.SKEW * np.abs(Sparse(matrix).diagonal)) > 0.02 * size)


def is_symmetric(matrix: Csr) -> bool:
    probe = computed(_scattered, np.arange(matrix.shape[0], dtype=float))
    right, left = each(lambda side: side @ probe, [matrix, matrix.T])
    return not any_of(np.abs(right - left) > 1e-14 * np.abs(Sparse(matrix).diagonal))


def _scattered(numbers: Array, out: Array | None = None) -> Array:
    return np.sin(numbers**1.5, out=out)
