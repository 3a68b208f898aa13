"""The Hessian of a reduced objective, by two linear solves a product.

With the Jacobians A in the state and B in the control, a step s changes the state by t = −A⁻¹Bs and the adjoint by
p = −A⁻ᵀ(Wt + Cs). Then Hs = Rs + Cᵀt + Bᵀp.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mlopt.control.blocks import Blocks
from mlopt.control.equation import Equation
from mlopt.control.jacobian import Jacobian
from mlopt.control.surrogate import StationarySurrogate, Surrogate
from mlopt.core import tuning
from mlopt.core.bounds import Array, Mask
from mlopt.core.protocols import Hessian
from mlopt.core.reductions import inner
from mlopt.core.vectors import add_scaled
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.sparse.algebra import TwoWay
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import times


class ControlHessian(Hessian):
    """What the reduced Hessians with a time and without have in common. Each is a dataclass."""

    low_rank: tuple[tuple[float, Array], ...]  # each vector adds its outer product, times the weight
    accuracy: float
    mass: Any
    _surrogate: Any

    def add_product(self, vector: Array, out: Array) -> None:
        try:
            self._add_product(vector, out)
        except Unsolvable:  # the step is then rejected
            out += np.nan
        for weight, column in self.low_rank:
            out += weight * inner(column, vector) * column

    def with_low_rank(self, vectors: Array, weights: Array) -> Self:
        return replace(self, low_rank=(*self.low_rank, *zip(weights, vectors, strict=True)))  # type: ignore[type-var]

    def accurate(self) -> Self:
        return replace(self, accuracy=tuning.BEST_ACCURACY)  # type: ignore[type-var]

    def preconditioner(self, active: Mask | None) -> Callable[[Array], Array]:
        """The inner product is that of L², so that steps do not depend on the cells' sizes."""
        weights = 1 / self.mass if active is None else ~active / self.mass
        return lambda gradient: weights * gradient

    def surrogate(self) -> Surrogate | None:
        return self._surrogate

    def _add_product(self, vector: Array, out: Array) -> None:
        raise NotImplementedError

    def _joined(self, factor: float, other: Self, other_factor: float) -> tuple[tuple[float, Array], ...]:
        terms = (factor, self), (other_factor, other)
        return tuple((own * weight, column) for own, term in terms for weight, column in term.low_rank)


@dataclass
class ReducedHessian(ControlHessian):
    equation: Equation
    jacobian: Jacobian
    source: Csr  # B
    blocks: Blocks
    low_rank: tuple[tuple[float, Array], ...] = ()
    accuracy: float = tuning.PRODUCT_ACCURACY
    is_penalized: bool = False  # whether W has terms at single nodes, which only the true state can feel

    @property
    def mass(self) -> Array:
        return self.equation.controls.mass

    @cached_property
    def diagonal(self) -> Array:
        surrogate = self.surrogate()
        return surrogate.diagonal if surrogate else self.blocks.control.diagonal()

    @property
    def is_convex(self) -> bool:
        return self.blocks.is_convex and all(weight >= 0 for weight, _ in self.low_rank)

    def combined(self, factor: float, other: ReducedHessian, other_factor: float) -> ReducedHessian:
        blocks = self.blocks.times(factor).plus(other.blocks.times(other_factor))
        return replace(self, blocks=blocks, low_rank=self._joined(factor, other, other_factor))

    def sharpen(self, is_poor: bool) -> bool:
        sizes, depth = self._sizes, self._depth
        if depth == 0 or sizes[depth - 1] > self._most_unknowns:
            return False
        self.equation.surrogate_unknowns = sizes[depth - 1]
        self.__dict__.pop("_surrogate", None)
        return True

    def _add_product(self, vector: Array, out: Array) -> None:
        blocks, (source, mixed) = self.blocks, self._couplings
        fall = self.jacobian.solve(source @ vector, self.accuracy)  # −t
        add_scaled(load := times(blocks.state, fall), -1.0, mixed @ vector)
        add_scaled(out, 1.0, self.jacobian.solve(load, self.accuracy, transposed=True) @ source)
        add_scaled(out, 1.0, times(blocks.control, vector))
        add_scaled(out, -1.0, fall @ mixed)

    @cached_property
    def _couplings(self) -> tuple[TwoWay, TwoWay]:
        return TwoWay(self.source), TwoWay(self.blocks.mixed)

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
        """How often the surrogate's state is coarsened."""
        needed, sizes = min(tuning.SURROGATE_SLACK * self.equation.surrogate_unknowns, self._most_unknowns), self._sizes
        allowed = max(tuning.FIRST_SURROGATE, needed)
        return next((depth for depth, size in enumerate(sizes) if size <= allowed), len(sizes) - 1)

    @cached_property
    def _surrogate(self) -> Surrogate | None:
        try:
            return StationarySurrogate(
                self.equation, self.jacobian.matrix, self.source, self.blocks, self.low_rank, self._depth
            )
        except Unsolvable:  # the coarse state equation is singular, although the true one is not
            return None
