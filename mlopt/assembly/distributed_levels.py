"""The levels of an integral on a rank's block. They differ from the serial ones in their matrices and transfers."""

from __future__ import annotations

from functools import cached_property, partial
from math import prod
from typing import Any, cast

import numpy as np

from mlopt.assembly.element_level import ElementLevel
from mlopt.assembly.element_transfers import ElementTransfers
from mlopt.assembly.extension import dirichlet_energy, harmonic_extension
from mlopt.assembly.level import Energy, GridLevel, IntegralLevel
from mlopt.core.bounds import Array
from mlopt.core.protocols import Duals, Transfer
from mlopt.core.ranks import ALONE, among
from mlopt.forms.field import Field
from mlopt.grids.subgrid import GatheredGrid, Subgrid
from mlopt.linalg.definite import DefiniteSolver
from mlopt.linalg.distributed.axes import cut_axes
from mlopt.linalg.distributed.blocks import DistributedBlocks
from mlopt.linalg.distributed.halo import halo_of
from mlopt.linalg.distributed.partition import Partition
from mlopt.linalg.distributed.stencils import DistributedStencil
from mlopt.linalg.distributed.transfer import (
    DistributedTransfer,
    GatheringTransfer,
    gathered,
    is_gathered,
    stencil_transfer,
)
from mlopt.linalg.multigrid import Hierarchy
from mlopt.linalg.sparse.block_transfer import BlockTransfer
from mlopt.linalg.structured.axis import Axis
from mlopt.linalg.structured.transfer import grid_transfer
from mlopt.spaces.coarsening import CoarseLevel
from mlopt.spaces.product import ProductSpace

EXTENSION_ACCURACY = 1e-10  # in the energy norm


def level_on_block(energy: Energy, block: Subgrid) -> IntegralLevel:
    return (DistributedElementLevel if energy.density[0].elements else DistributedGridLevel)(block, energy)


def harmonic_on_block(field: Field, block: Subgrid, values: Array) -> Array:
    """As `extension.harmonic`, by the level's own multigrid."""
    level = level_on_block(Energy([field], dirichlet_energy(field)), block)
    hessian, load = level.hessian(values := values.copy()), -level.evaluate(values).gradient
    solver = DefiniteSolver(Hierarchy(hessian, level.transfer(hessian, True)), lambda: None)
    return values + solver.solve(load, [np.zeros(load.size)], EXTENSION_ACCURACY)


class _OnBlock(IntegralLevel):
    _matrix: Any

    def hessian(self, point: Array, exact: bool = True, duals: Duals | None = None) -> Any:
        return self._matrix(super().hessian(point, exact, duals), self.spaces[0].support.partition, len(self.spaces))

    def extended_start(self) -> Array:
        extended = harmonic_extension(self._energy.fields, self._domain, self.start(), harmonic_on_block)
        return self._conditions.make_feasible(extended)


class DistributedGridLevel(_OnBlock, GridLevel):
    grid: Subgrid
    _matrix = DistributedStencil

    def transfer(self, hessian: DistributedStencil, adapted: bool) -> Transfer | None:
        whole = grid_transfer(self._axes, hessian.axis_strengths() if adapted else None)
        return stencil_transfer(whole, self.grid.partition, self._conditions.cleared)

    def _grid_axes(self, ends: list[tuple[bool, bool]], kind: str) -> list[Axis]:
        return cut_axes(self.grid.partition, ends)


class DistributedElementTransfers(ElementTransfers):
    """For fields of one degree. `levels` are the block's, down to the one that is gathered."""

    @cached_property
    def levels(self) -> list[CoarseLevel]:
        found = zip(self._coarsening.levels(self.spaces, self.fixed), self._below, strict=False)
        return [level for level, _ in found]

    @cached_property
    def _below(self) -> list[tuple[Any, Partition]]:
        """For each level, the transfer on the whole axes that leads to it, or None from degree 2; and its partition."""
        block, fields = cast(Subgrid, self._domain), len(self.spaces)
        steps = [(None, block.partition)] * (2 in self.spaces.degrees) + block.nested
        return steps[: 1 + next((n for n, (_, own) in enumerate(steps) if is_gathered(own, fields)), len(steps))]

    @cached_property
    def _nested(self) -> list[Transfer]:
        transfers: list[Transfer] = []
        fields, fixed, fine = len(self.spaces), self.fixed, cast(Subgrid, self.spaces[0].support).partition
        for depth, (level, (whole, coarse)) in enumerate(zip(self.levels, self._below, strict=False), 1):
            sigma = whole.sigma if whole else 0.5**self._domain.dimension
            local = BlockTransfer(level.prolongations[0], fields, (fixed, level.fixed), lambda: None, sigma)
            is_free = np.ones(fields * prod(coarse.shape))
            is_free[level.fixed] = is_free[halo_of(coarse, fields).ghosts] = 0
            given = local, (fine, coarse), fields, int(coarse.ranks.total(is_free.sum()))
            if depth < len(self.levels):
                transfers.append(DistributedTransfer(*given, partial(transfers.__getitem__, depth)))
            else:
                transfers.append(GatheringTransfer(*given, partial(self._serial, whole, gathered(is_free, coarse))))
            fixed, fine = level.fixed, coarse
        return transfers

    def _serial(self, above: Any, is_free: Array) -> Transfer | None:
        whole = cast(Subgrid, self._domain).whole
        spaces = ProductSpace(GatheredGrid(whole, above) if above else whole, [1] * len(self.spaces))
        with among(ALONE):
            return ElementTransfers(spaces, np.flatnonzero(is_free == 0), self._layout).first(None)


class DistributedElementLevel(_OnBlock, ElementLevel):
    _matrix, _transfers_on = DistributedBlocks, DistributedElementTransfers
