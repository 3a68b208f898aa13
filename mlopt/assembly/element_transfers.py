"""The levels that cycles use on Lagrange elements: degree 1, the nested ones, and below a mesh algebraic ones."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

from mlopt.core.bounds import Indices
from mlopt.core.protocols import NodalLayout, Transfer
from mlopt.forms.field import Field
from mlopt.linalg.sparse.algebraic import AlgebraicLevels
from mlopt.linalg.sparse.block_transfer import BlockTransfer
from mlopt.linalg.sparse.chains import FEW
from mlopt.linalg.sparse.operator_dependent import robust_prolongations
from mlopt.linalg.sparse.transfer import SparseTransfer, without_fixed
from mlopt.spaces.coarsening import CoarseLevel, coarsening_on
from mlopt.spaces.product import ProductSpace


def layout_of(fields: Sequence[Field], spaces: ProductSpace) -> NodalLayout:
    dimension = spaces.domain.dimension
    vectors = (
        number for number, field in enumerate(fields) if len(field._components) == dimension > 1 and field._degree
    )
    splits = () if spaces.is_uniform else spaces.splits
    return NodalLayout(dimension, len(fields), lambda: spaces[0].nodes.points, False, next(vectors, None), splits)


class ElementTransfers:
    def __init__(self, spaces: ProductSpace, fixed: Indices, layout: NodalLayout) -> None:
        self.spaces, self.fixed, self._layout, self._domain = spaces, fixed, layout, spaces.domain
        self._coarsening = coarsening_on(spaces.domain, spaces.degrees)

    def first(self, hessian: Any) -> Transfer | None:
        if not self._nested:
            return self._algebraic.fit(hessian) if self._algebraic else None
        if self._algebraic and not self._algebraic.is_found:
            for transfer in self._nested:
                hessian = transfer.galerkin(hessian)
            self._algebraic.fit(hessian)
        return self._nested[0]

    @cached_property
    def levels(self) -> list[CoarseLevel]:
        return list(self._coarsening.levels(self.spaces, self.fixed))

    @cached_property
    def _nested(self) -> list[Transfer]:
        transfers: list[Transfer] = []
        algebraic = self._algebraic

        def below(depth: int) -> Any:
            return transfers[depth] if depth < len(transfers) else algebraic.transfer if algebraic else None

        for depth, level in enumerate(self.levels):
            fixed = self.levels[depth - 1].fixed if depth else self.fixed, level.fixed
            coarser = partial(below, depth + 1)
            if self.spaces.is_uniform:
                transfers.append(BlockTransfer(level.prolongations[0], len(self.spaces), fixed, coarser))
            else:
                transfers.append(SparseTransfer(without_fixed(level.prolongation, *fixed), coarser))
        return transfers

    @cached_property
    def _algebraic(self) -> AlgebraicLevels | None:
        layout, fixed, nodes = self._layout, self.fixed, self._domain.size
        if self.levels:
            last = self.levels[-1]
            layout, fixed = layout._replace(points=partial(self._coarsening.points, last), splits=()), last.fixed
            nodes = last.vertices.size
        if self._domain.is_structured or nodes <= FEW or not any(self.spaces.degrees):
            return None
        is_plain = layout.displacement is None and not layout.splits
        return AlgebraicLevels(
            fixed, layout.fields, None if is_plain else partial(robust_prolongations, geometry=layout)
        )
