"""A level's Hessian with its Galerkin products below it. Every use of a Hessian is counted here."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import cast
from weakref import ref

import numpy as np

from mlopt.core.bounds import Array, Bounds, Mask
from mlopt.core.protocols import ExactSolve, Matrix, MatrixFree, Operator, Transfer
from mlopt.runtime import workspace
from mlopt.trust_region.monitor import Monitor

LEAST_PATCHED, LEAST_BELOW = 1000, 200  # unknowns; the second, below a level that has a patch
DIRECT_SHARE = 1 / 60  # of the finest level's unknowns: there a factorization, which is not counted, is next to free


class HessianHierarchy:
    def __init__(self, operator: Operator, transfer: Transfer | None, unknowns: int, monitor: Monitor) -> None:
        self.operator, self.transfer, self.unknowns, self.monitor = operator, transfer, unknowns, monitor
        self._above: Callable[[], HessianHierarchy | None] = lambda: None  # whose Galerkin product this is
        self._work = monitor.level(unknowns)
        self._truncated: tuple[Mask, HessianHierarchy] | None = None

    @property
    def matrix(self) -> Matrix:
        assert not isinstance(self.operator, MatrixFree)
        return cast(Matrix, self.operator)

    @property
    def is_coarsest(self) -> bool:
        return self.surrogate is None if isinstance(self.operator, MatrixFree) else self.transfer is None

    @property
    def surrogate(self) -> HessianHierarchy | None:
        operator = self.operator.surrogate() if isinstance(self.operator, MatrixFree) else None
        return HessianHierarchy(operator, None, self.unknowns, self.monitor) if operator else None

    def preconditioner(self, active: Mask | None) -> Callable[[Array], Array]:
        return self.operator.preconditioner(active) if isinstance(self.operator, MatrixFree) else lambda same: same

    def add_product(self, vector: Array, out: Array) -> None:
        self.monitor.count_pass(self._work)
        self.operator.add_product(vector, out)

    def times(self, vector: Array) -> Array:
        out = workspace.zeros(vector.size)
        self.add_product(vector, out)
        return out

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        self.monitor.count_pass(self._work)
        return self.matrix.sweep(step, gradient, bounds, backward)

    def relax(self, exact: ExactSolve | None, step: Array, gradient: Array, bounds: Bounds) -> float:
        """As a sweep, by the `patch` or the `direct` solve, if there is one."""
        if exact is None:
            return 0.0
        self.monitor.count_share(self._work, exact.cost)
        return exact.relax(step, gradient, bounds)

    @cached_property
    def patch(self) -> ExactSolve | None:
        above = self._above()
        is_needless = self.unknowns < LEAST_PATCHED if above is None else self.unknowns < LEAST_BELOW or not above.patch
        return None if is_needless else self.matrix.patch()

    @cached_property
    def direct(self) -> ExactSolve | None:
        return self.matrix.direct() if self.unknowns <= DIRECT_SHARE * self.monitor.finest_unknowns else None

    def coarse(self, active: Mask | None = None) -> HessianHierarchy:
        """R H P, with the dropped rows of P set to zero. It is kept for as long as the same rows are dropped."""
        if active is None:
            return self._whole
        if self._truncated is None or not np.array_equal(self._truncated[0], active):
            assert self.transfer is not None
            kept = self._truncated if self.transfer.updates_products else None
            earlier = kept and (kept[0], kept[1].operator)
            self._truncated = kept = None  # free the levels further down before new ones are built
            self._truncated = active, self._restricted(active, earlier)
        return self._truncated[1]

    @cached_property
    def metric(self) -> HessianHierarchy:
        """The identity on this level; its Galerkin products measure coarse steps by their prolongations."""
        return HessianHierarchy(self.matrix.identity(), self.transfer, self.unknowns, self.monitor)

    @cached_property
    def _whole(self) -> HessianHierarchy:
        return self._restricted(None, None)

    def _restricted(self, active: Mask | None, earlier: tuple[Mask, Operator] | None) -> HessianHierarchy:
        transfer = self.transfer
        assert transfer is not None
        product = transfer.galerkin(self.operator, active, earlier)
        coarse = HessianHierarchy(product, transfer.coarser, transfer.coarse_unknowns, self.monitor)
        coarse._above = ref(self)  # a cycle of references would hold the memory
        return coarse
