"""The Hessian hierarchy: a level's Hessian with its Galerkin products. Every use of a Hessian is counted here."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Self, cast
from weakref import ref

from mlopt.core import tuning
from mlopt.core.bounds import Array, Bounds, Mask
from mlopt.core.protocols import ExactSolve, LevelProblem, Matrix, NodalLayout, Operator, Transfer
from mlopt.linalg.cholesky import SymmetricSolver
from mlopt.linalg.low_rank import LowRankTransfer
from mlopt.linalg.multigrid import Hierarchy
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.sparse.operator_dependent import robust_prolongations
from mlopt.linalg.sparse.transfer import SparseTransfer
from mlopt.runtime import workspace
from mlopt.trust_region.monitor import Monitor


class HessianHierarchy(Hierarchy):
    operator: Operator

    def __init__(self, operator: Operator, transfer: Transfer | None, unknowns: int, monitor: Monitor) -> None:
        super().__init__(operator, transfer)
        self.unknowns, self.monitor, self._work = unknowns, monitor, monitor.level(unknowns)
        self.ranks = operator.ranks  # whoever goes to another level does so `among` that level's
        self.geometry: NodalLayout | None = None
        self._books_below = False  # whether work on the levels below counts as a share of this level's
        self.negative_curvature: Array | None = None  # a direction of it, if a factorization has found one
        self._above: Callable[[], HessianHierarchy | None] = lambda: None  # whose Galerkin product this is

    @property
    def matrix(self) -> Matrix:
        """For the steps that are chosen only if the level is not matrix-free."""
        return cast(Matrix, self.operator)

    @property
    def is_coarsest(self) -> bool:
        return self.transfer is None and self.operator.surrogate() is None

    @property
    def surrogate(self) -> HessianHierarchy | None:
        operator = self.operator.surrogate()
        return self.alike(operator) if operator else None

    def alike(self, operator: Operator, transfer: Transfer | None = None) -> HessianHierarchy:
        """For another operator on the same level."""
        other = HessianHierarchy(operator, transfer, self.unknowns, self.monitor)
        other.geometry = self.geometry
        return other

    @classmethod
    def on(cls, level: LevelProblem, operator: Operator, monitor: Monitor, adapted: bool | None) -> HessianHierarchy:
        """For a Hessian of this level; without levels below it if `adapted` is None."""
        made = cls(operator, None if adapted is None else level.transfer(operator, adapted), level.unknowns, monitor)
        made.geometry = level.geometry
        return made

    @cached_property
    def entries(self) -> tuple[Csr, Array, Array]:
        return self.matrix.sparse()

    @cached_property
    def algebraic(self) -> HessianHierarchy:
        """The same Hessian with operator-dependent levels. Their sizes change with it, so they get no rows of work."""
        matrix, vectors, weights = self.entries
        transfer = SparseTransfer.along(robust_prolongations(matrix, self.geometry))
        if transfer is None:
            return self
        made = self.alike(Sparse(matrix), transfer)
        if weights.size:
            made = self.alike(Sparse(matrix).with_low_rank(vectors, weights), LowRankTransfer(transfer))
        made._books_below = True
        return made

    @cached_property
    def solver(self) -> SymmetricSolver:
        return SymmetricSolver(*self.entries, self.geometry.dimension if self.geometry else None)

    def solve(self, load: Array, active: Mask) -> Array:
        solution = self.solver.on(active)(load)
        self._count(self.solver.sweeps)
        return solution

    def add_product(self, vector: Array, out: Array) -> None:
        self._count()
        self.operator.add_product(vector, out)

    def slope_after(self, move: Array, gradient: Array) -> float:
        self._count()
        return self.operator.slope_after(move, gradient)

    def times(self, vector: Array) -> Array:
        out = workspace.zeros(vector.size)
        self.add_product(vector, out)
        return out

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        self._count()
        return self.matrix.sweep(step, gradient, bounds, backward)

    def relax(self, exact: ExactSolve | None, step: Array, gradient: Array, bounds: Bounds) -> float:
        """As a sweep, by the `patch` or the `direct` solve, if there is one."""
        if exact is None:
            return 0.0
        self._count(exact.cost)
        return exact.relax(step, gradient, bounds)

    @cached_property
    def patch(self) -> ExactSolve | None:
        above = self._above()
        is_needless = (
            self.unknowns < tuning.LEAST_PATCHED
            if above is None
            else self.unknowns < tuning.LEAST_PATCHED_BELOW or not above.patch
        )
        return None if is_needless else self.matrix.patch()

    @cached_property
    def direct(self) -> ExactSolve | None:
        return self.matrix.direct() if self.unknowns <= tuning.DIRECT_SHARE * self.monitor.finest_unknowns else None

    @cached_property
    def metric(self) -> HessianHierarchy:
        """The identity on this level; its Galerkin products measure coarse steps by their prolongations."""
        return self.alike(self.matrix.identity(), self.transfer)

    def _below(self, product: Operator) -> Self:
        coarse = type(self)(product, self.transfer.coarser, self.transfer.coarse_unknowns, self.monitor)
        coarse._above = ref(self)  # a cycle of references would hold the memory
        if self._books_below:
            coarse._work, coarse._books_below = self._work, True
        return coarse

    def _count(self, sweeps: float = 1.0) -> None:
        is_own = self.unknowns == self._work.unknowns
        self.monitor.count(self._work, sweeps if is_own else sweeps * self.unknowns / self._work.unknowns)
