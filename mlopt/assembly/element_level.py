"""An integral objective on any Lagrange elements, as a level for the drivers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlopt.assembly.level import Energy, GridLevel, IntegralLevel, MeshLevel
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.protocols import NodalLayout
from mlopt.forms.field import Field
from mlopt.grids.domain import Domain
from mlopt.linalg.sparse.algebraic import AlgebraicLevels
from mlopt.linalg.sparse.chains import FEW
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.sparse.operator_dependent import robust_prolongations
from mlopt.linalg.sparse.transfer import NodalTransfer, SparseTransfer, without_fixed
from mlopt.linalg.structured.interpolation import CUBIC
from mlopt.spaces.coarsening import CoarseLevel, coarsening_on
from mlopt.spaces.product import ProductSpace
from mlopt.spaces.quadrature import Quadrature
from mlopt.spaces.transfers import on_finer_level


def level_on(energy: Energy, domain: Any) -> IntegralLevel:
    if energy.density[0].elements:
        return ElementLevel(domain, energy)
    return (GridLevel if domain.is_structured else MeshLevel)(domain, energy)


def layout_of(fields: Sequence[Field], spaces: ProductSpace) -> NodalLayout:
    dimension = spaces.domain.dimension
    vectors = (
        number for number, field in enumerate(fields) if len(field._components) == dimension > 1 and field._degree
    )
    splits = () if spaces.is_uniform else spaces.splits
    return NodalLayout(dimension, len(fields), lambda: spaces[0].nodes.points, False, next(vectors, None), splits)


class ElementLevel(IntegralLevel):
    """Cycles go to degree 1, then through nested levels, and below a mesh as it was given through algebraic ones."""

    geometry: NodalLayout

    def __init__(self, domain: Domain, energy: Energy) -> None:
        if energy.prolongation not in (None, "linear"):
            raise InputError(f"the {energy.prolongation} prolongation is for scalar linear fields on a box's simplices")
        super().__init__(domain, energy)
        self.geometry = layout_of(energy.fields, self.spaces)
        self._coarsening = coarsening_on(domain, self.spaces.degrees)
        self.coarsens_in_cycles = False
        if self.geometry.displacement is not None and not (domain.is_structured or domain.coarser()):
            self.geometry = self.geometry._replace(is_aggregated=True)

    @property
    def sigma(self) -> float:
        return 0.5**self._domain.dimension

    def transfer(self, hessian: Sparse, adapted: bool) -> SparseTransfer | None:
        if not self._nested:
            return self._algebraic.fit(hessian) if self._algebraic else None
        if self._algebraic and not self._algebraic.is_found:
            for transfer in self._nested:
                hessian = transfer.galerkin(hessian)
            self._algebraic.fit(hessian)
        return self._nested[0]

    def coarser(self) -> ElementLevel | None:
        domain = self._domain.coarser()
        return ElementLevel(domain, self._energy) if domain else None

    def interpolate(self, coarse: ElementLevel, point: Array) -> Array:
        fields = zip(coarse.spaces.split(point), coarse.spaces, self.spaces, strict=True)
        return self._conditions.make_feasible(np.concatenate([on_finer_level(*own, CUBIC) for own in fields]))

    def _nodal_volumes(self, number: int) -> Array:
        space = self.spaces[number]
        return space.folded(Quadrature.on_cells(self.spaces.geometry, space.degree).tested(space, 1.0))

    @cached_property
    def _levels(self) -> list[CoarseLevel]:
        return list(self._coarsening.levels(self.spaces, self.fixed))

    @cached_property
    def _nested(self) -> list[SparseTransfer]:
        transfers: list[SparseTransfer] = []
        algebraic = self._algebraic

        def below(depth: int) -> SparseTransfer | None:
            return transfers[depth] if depth < len(transfers) else algebraic.transfer if algebraic else None

        for depth, level in enumerate(self._levels):
            fixed = self._levels[depth - 1].fixed if depth else self.fixed, level.fixed
            coarser = partial(below, depth + 1)
            if self.spaces.is_uniform:
                transfers.append(NodalTransfer(level.prolongations[0], len(self.spaces), fixed, coarser))
            else:
                transfers.append(SparseTransfer(without_fixed(level.prolongation, *fixed), coarser))
        return transfers

    @cached_property
    def _algebraic(self) -> AlgebraicLevels | None:
        layout, fixed, nodes = self.geometry, self.fixed, self._domain.size
        if self._levels:
            last = self._levels[-1]
            layout, fixed = layout._replace(points=partial(self._coarsening.points, last), splits=()), last.fixed
            nodes = last.vertices.size
        if self._domain.is_structured or nodes <= FEW or not any(self.spaces.degrees):
            return None
        is_plain = layout.displacement is None and not layout.splits
        return AlgebraicLevels(
            fixed, layout.fields, None if is_plain else partial(robust_prolongations, geometry=layout)
        )
