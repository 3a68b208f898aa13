"""A layout's state equation on a rank's block."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

from mlopt.assembly.distributed import DistributedAssembler
from mlopt.assembly.distributed_levels import DistributedElementTransfers
from mlopt.assembly.matrix_free import ChebyshevOperator, Prepare
from mlopt.control.equation import Solved
from mlopt.control.layout import LayoutEquation
from mlopt.core.bounds import Array
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.distributed.blocks import DistributedBlocks
from mlopt.linalg.distributed.halo import Halo
from mlopt.linalg.distributed.partition import Partition


class DistributedLayoutEquation(LayoutEquation):
    _transfers_on = DistributedElementTransfers

    def _assembler(self) -> Any:
        return DistributedAssembler(super()._assembler(), cast(Halo, self.spaces.halo))

    def _operator(self, nodal: Array) -> Any:
        local, spaces = self.form.local.operator(nodal), self.states.spaces
        partition, halo = cast(Partition, spaces[0].support.partition), cast(Halo, spaces.halo)
        if not self.form.local.is_matrix_free:
            return DistributedBlocks(local, partition, len(spaces))
        halo.fold(local.diagonal)
        return DistributedChebyshev(local.elements, local.scales, local.diagonal, local.coarse, local, halo)

    def _solve_otherwise(self, point: Array, near: Solved, reason: Unsolvable) -> Solved:
        raise Unsolvable(f"{reason} (on one rank, a factorization would be tried)")


@dataclass
class DistributedChebyshev(ChebyshevOperator):
    """The same polynomial as on one rank. Its Galerkin product is a `DistributedBlocks`."""

    local: ChebyshevOperator
    halo: Halo

    def __post_init__(self) -> None:
        self.ranks = self.halo.ranks

    def add_product(self, vector: Array, out: Array, prepare: Prepare | None = None) -> None:
        if prepare:
            prepare(0, vector.size // self.elements.fields)
        with self.halo.filled(vector):
            self.local.add_product(vector, out)
        self.halo.fold(out)

    def like(self, local: Any, partition: Partition) -> DistributedBlocks:
        return DistributedBlocks(local, partition, self.elements.fields)
