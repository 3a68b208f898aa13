"""The multigrid hierarchy of an operator, for energies and state equations alike, and its linear V-cycle.

The trust-region driver minimizes on a hierarchy. A Jacobian that is not symmetric has nothing to minimize, so it gets
the V-cycle as a preconditioner.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

from mlopt.core import reductions
from mlopt.core.bounds import Array, Mask
from mlopt.linalg.direct import Factors
from mlopt.linalg.sparse.algebra import transposed
from mlopt.linalg.sparse.chains import Chain, Csr
from mlopt.linalg.sparse.matrix import Sparse, unsigned
from mlopt.linalg.sparse.pieces import in_spans
from mlopt.linalg.sparse.transfer import SparseTransfer
from mlopt.linalg.sparse.triangles import Triangles, add_prolonged


class Hierarchy:
    """An operator and the transfer that suits it. The Galerkin products below it are formed when they are asked for."""

    def __init__(self, operator: Any, transfer: Any) -> None:
        self.operator, self.transfer = operator, transfer
        self._whole: Any = None
        self._truncated: tuple[Mask, Any] | None = None

    @staticmethod
    def of(matrix: Csr, chain: Chain) -> Hierarchy:
        """With R = Pᵀ, since no bounds are restricted."""
        return Hierarchy(Sparse(matrix), SparseTransfer.along(chain, sigma=1.0))

    def coarse(self, active: Mask | None = None) -> Self:
        """R H P on the basis truncated at the active entries. It is kept for as long as they stay the same."""
        if active is None:
            self._whole = self._whole or self._below(self.transfer.galerkin(self.operator))
            return self._whole
        if self._truncated is None or not reductions.equal(self._truncated[0], active):
            earlier = self._truncated if self.transfer.updates_products else None
            earlier, self._truncated = earlier and (earlier[0], earlier[1].operator), None  # frees the lower levels
            self._truncated = active, self._below(self.transfer.galerkin(self.operator, active, earlier))
        return self._truncated[1]

    def levels(self, is_last: Callable[[Self], bool] = lambda _: False) -> list[Self]:
        """This level and those below it, finest first."""
        return [self] if self.transfer is None or is_last(self) else [self, *self.coarse().levels(is_last)]

    def _below(self, product: Any) -> Self:
        return type(self)(product, self.transfer.coarser)


@dataclass(frozen=True)
class Smoothed:
    """Gauss–Seidel forward on the way down, and backward on the way up."""

    matrix: Csr
    transfer: Any  # a `SparseTransfer` with R = Pᵀ, or None

    @cached_property
    def split(self) -> Triangles:
        return Triangles(self.matrix)

    def around(self, load: Array, below: Callable[[Array], Array]) -> Array:
        solution = self.split.forward(load)
        if self.transfer is not None:
            self._correct(solution, self.split.upper_residual(solution), below)
        self.split.backward(load, solution)
        return solution

    def _correct(self, solution: Array, residual: Array, below: Callable[[Array], Array]) -> None:
        coarse, prolongation = below(self.transfer.restrict(residual)), self.transfer.prolongation
        in_spans(add_prolonged, solution.size, 2 * prolongation.nnz, unsigned(prolongation), coarse, solution)


@dataclass(frozen=True)
class VCycle:
    """`bottom` solves below all smoothed levels."""

    smoothed: list[Smoothed]
    bottom: Factors | None
    is_transposed: bool = False

    @classmethod
    def on(cls, levels: list[Hierarchy], bottom: Factors | None = None) -> VCycle:
        return cls([Smoothed(h.operator.matrix, h.transfer) for h in levels], bottom)

    def __call__(self, load: Array, depth: int = 0) -> Array:
        if depth == len(self.smoothed):
            assert self.bottom is not None
            return self.bottom.solve(load, self.is_transposed)
        return self.smoothed[depth].around(load, partial(self, depth=depth + 1))

    def with_top(self, matrix: Csr) -> VCycle:
        return replace(self, smoothed=[replace(self.smoothed[0], matrix=matrix), *self.smoothed[1:]])

    def transposed(self) -> VCycle:
        return VCycle([replace(level, matrix=transposed(level.matrix)) for level in self.smoothed], self.bottom, True)
