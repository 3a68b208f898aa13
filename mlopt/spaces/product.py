"""The spaces of a problem's fields side by side. A vector holds field after field, each with all of its nodes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from mlopt.core.bounds import Array
from mlopt.grids.connectivity import Connectivity
from mlopt.grids.domain import Domain
from mlopt.linalg.sparse.blocks import BlockPattern
from mlopt.spaces.space import Space, halo_on, space_on

if TYPE_CHECKING:
    from mlopt.linalg.distributed.halo import Halo


def geometry_for(domain: Domain, degrees: Sequence[int]) -> Space:
    """Cells are curved only for quadratic elements, which are then isoparametric."""
    return space_on(domain, 2 if domain.is_curved and 2 in degrees else 1)


class CellNodes:
    """The nodes of several spaces in one numbering, without periodic images; and which of them share a cell."""

    def __init__(self, spaces: Sequence[Space]) -> None:
        self.elements = [space.element for space in spaces]
        *firsts, self.count = accumulate((space.size for space in spaces), initial=0)
        columns = list(accumulate((space.cell_nodes.shape[1] for space in spaces), initial=0))
        self.first = {space.degree: first for space, first in zip(spaces, firsts, strict=True)}
        self.columns = {space.degree: columns[n : n + 2] for n, space in enumerate(spaces)}
        own = [s.cell_nodes if s.originals is None else s.originals.astype(np.int32)[s.cell_nodes] for s in spaces]
        self.table = own[0] if len(own) == 1 else np.hstack([n + first for n, first in zip(own, firsts, strict=True)])
        self._blocks: dict[int, BlockPattern] = {}

    @cached_property
    def graph(self) -> Connectivity:
        return Connectivity(self.table, self.count)

    def blocks(self, fields: int) -> BlockPattern:
        if fields not in self._blocks:
            self._blocks[fields] = BlockPattern(self.graph.starts, self.graph.columns, fields)
        return self._blocks[fields]


class ProductSpace(Sequence[Space]):
    def __init__(self, domain: Domain, degrees: Sequence[int]) -> None:
        self.domain, self.degrees = domain, tuple(degrees)
        self._spaces = [space_on(domain, degree) for degree in degrees]
        *self.starts, self.size = accumulate((space.size for space in self._spaces), initial=0)
        self.splits = self.starts[1:]

    def __len__(self) -> int:
        return len(self._spaces)

    def __getitem__(self, number: int) -> Space:  # type: ignore[override]
        return self._spaces[number]

    @property
    def geometry(self) -> Space:
        return geometry_for(self.domain, self.degrees)

    @cached_property
    def halo(self) -> Halo | None:
        return halo_on(self, self.starts)

    @property
    def is_uniform(self) -> bool:
        return len(set(self.degrees)) == 1

    @property
    def nodes(self) -> CellNodes:
        """Kept with the domain."""
        if (key := (CellNodes, *sorted(set(self.degrees)))) not in self.domain.derived:
            self.domain.derived[key] = CellNodes(
                [space_on(self.domain, degree) for degree in sorted(set(self.degrees))]
            )
        return self.domain.derived[key]

    def split(self, vector: Array) -> list[Array]:
        """Views of each field."""
        return np.split(vector, self.splits)

    def completed(self, vector: Array) -> Array:
        if not self.domain.periodic:
            return vector
        return np.concatenate([space.completed(own) for space, own in zip(self, self.split(vector), strict=True)])
