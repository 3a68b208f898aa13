"""An integral objective on any Lagrange elements, as a level for the drivers."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlopt.assembly.element_transfers import ElementTransfers, layout_of
from mlopt.assembly.level import Energy, GridLevel, IntegralLevel
from mlopt.assembly.mesh_level import MeshLevel
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.protocols import NodalLayout, Transfer
from mlopt.grids.domain import Domain
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.structured.interpolation import CUBIC
from mlopt.spaces.quadrature import Quadrature
from mlopt.spaces.transfers import on_finer_level


def level_on(energy: Energy, domain: Any) -> IntegralLevel:
    if energy.density[0].elements:
        return ElementLevel(domain, energy)
    return (GridLevel if domain.is_structured else MeshLevel)(domain, energy)


class ElementLevel(IntegralLevel):
    geometry: NodalLayout
    _transfers_on = ElementTransfers

    def __init__(self, domain: Domain, energy: Energy) -> None:
        if energy.prolongation not in (None, "linear"):
            raise InputError(f"the {energy.prolongation} prolongation is for scalar linear fields on a box's simplices")
        super().__init__(domain, energy)
        self.geometry = layout_of(energy.fields, self.spaces)
        self._transfers = self._transfers_on(self.spaces, self._conditions.cleared, self.geometry)
        self.coarsens_in_cycles = False
        if self.geometry.displacement is not None and not (domain.is_structured or domain.coarser()):
            self.geometry = self.geometry._replace(is_aggregated=True)

    @property
    def sigma(self) -> float:
        return 0.5**self._domain.dimension

    def transfer(self, hessian: Sparse, adapted: bool) -> Transfer | None:
        return self._transfers.first(hessian)

    def coarser(self) -> ElementLevel | None:
        domain = self._domain.coarser()
        return type(self)(domain, self._energy) if domain else None

    def interpolate(self, coarse: ElementLevel, point: Array) -> Array:
        fields = zip(coarse.spaces.split(point), coarse.spaces, self.spaces, strict=True)
        return self._conditions.make_feasible(np.concatenate([on_finer_level(*own, CUBIC) for own in fields]))

    def _nodal_volumes(self, number: int) -> Array:
        space = self.spaces[number]
        return space.folded(Quadrature.on_cells(self.spaces.geometry, space.degree).tested(space, 1.0))
