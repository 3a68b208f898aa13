"""The Hessian of a reduced objective, by two linear solves a product.

With the Jacobians A in the state and B in the control, a step s changes the state by t = −A⁻¹Bs and the adjoint by
p = −A⁻ᵀ(Wt + Cs). Then Hs = Rs + Cᵀt + Bᵀp.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlopt.control.blocks import Blocks
from mlopt.control.equation import Equation
from mlopt.control.jacobian import Jacobian
from mlopt.control.surrogate import Surrogate
from mlopt.core import tuning
from mlopt.core.bounds import Array, Mask
from mlopt.core.protocols import Hessian
from mlopt.core.reductions import inner
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.sparse.chains import Csr


@dataclass
class ReducedHessian(Hessian):
    equation: Equation
    jacobian: Jacobian
    source: Csr  # B
    blocks: Blocks
    low_rank: tuple[tuple[float, Array], ...] = ()  # each vector adds its outer product, times the weight
    accuracy: float = tuning.PRODUCT_ACCURACY
    is_penalized: bool = False  # whether W has terms at single nodes, which only the true state can feel

    @cached_property
    def diagonal(self) -> Array:
        surrogate = self.surrogate()
        return surrogate.diagonal if surrogate else self.blocks.control.diagonal()

    @property
    def is_convex(self) -> bool:
        return self.blocks.is_convex and all(weight >= 0 for weight, _ in self.low_rank)

    def add_product(self, vector: Array, out: Array) -> None:
        blocks = self.blocks
        try:
            state = self.jacobian.solve(-(self.source @ vector), self.accuracy)
            load = blocks.state @ state + blocks.mixed @ vector
            adjoint = self.jacobian.solve(-load, self.accuracy, transposed=True)
        except Unsolvable:  # the step is then rejected
            out += np.nan
            return
        out += blocks.control @ vector + state @ blocks.mixed + adjoint @ self.source
        for weight, column in self.low_rank:
            out += weight * inner(column, vector) * column

    def with_low_rank(self, vectors: Array, weights: Array) -> ReducedHessian:
        return replace(self, low_rank=(*self.low_rank, *zip(weights, vectors, strict=True)))

    def accurate(self) -> ReducedHessian:
        return replace(self, accuracy=tuning.BEST_ACCURACY)

    def combined(self, factor: float, other: ReducedHessian, other_factor: float) -> ReducedHessian:
        terms = (factor, self), (other_factor, other)
        low_rank = tuple((own * weight, column) for own, term in terms for weight, column in term.low_rank)
        return replace(self, blocks=self.blocks.times(factor).plus(other.blocks.times(other_factor)), low_rank=low_rank)

    def preconditioner(self, active: Mask | None) -> Callable[[Array], Array]:
        """The inner product is that of L², so that steps do not depend on the cells' sizes."""
        weights = 1 / self.equation.controls.mass if active is None else ~active / self.equation.controls.mass
        return lambda gradient: weights * gradient

    def surrogate(self) -> Surrogate | None:
        return self._surrogate

    def sharpen(self) -> bool:
        sizes, depth = self._sizes, self._depth
        if depth == 0 or sizes[depth - 1] > self._most_unknowns:
            return False
        self.equation.surrogate_unknowns = sizes[depth - 1]
        self.__dict__.pop("_surrogate", None)
        return True

    @property
    def _most_unknowns(self) -> float:
        most, share = tuning.LARGEST_SURROGATE[dimension := self.equation.domain.dimension]
        return tuning.MOST_DIRECT[dimension] / 3 if self.is_penalized else max(most, share * self.equation.states.size)

    @property
    def _sizes(self) -> list[int]:
        chain = self.equation.levels.chain(self.jacobian.matrix)
        return [self.equation.states.size, *(prolongation.shape[1] for prolongation in chain)]

    @property
    def _depth(self) -> int:
        """How often the surrogate's state is coarsened. Levels of odd sizes have chains that differ a little."""
        needed, sizes = min(1.3 * self.equation.surrogate_unknowns, self._most_unknowns), self._sizes
        allowed = max(tuning.FIRST_SURROGATE, needed)
        return next((depth for depth, size in enumerate(sizes) if size <= allowed), len(sizes) - 1)

    @cached_property
    def _surrogate(self) -> Surrogate | None:
        try:
            return Surrogate(self.equation, self.jacobian.matrix, self.source, self.blocks, self.low_rank, self._depth)
        except Unsolvable:  # the coarse state equation is singular, although the true one is not
            return None
