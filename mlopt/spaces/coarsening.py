"""The nested levels below fields of any degrees. All reach degree 1 on the same cells first, if one has degree 2."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlopt.core.bounds import Array, Indices
from mlopt.grids.domain import Domain
from mlopt.linalg.sparse.chains import Chain, Csr, compact, side_by_side
from mlopt.spaces.space import Space, space_on
from mlopt.spaces.transfers import from_linear


class CoarseLevel(NamedTuple):
    prolongations: list[Csr]  # to the level above, by field
    fixed: Indices
    vertices: Indices  # the domain's number for each of its nodes

    @property
    def prolongation(self) -> Csr:
        return side_by_side([[own] for own in self.prolongations])[0]

    @property
    def free(self) -> Indices:
        return np.delete(np.arange(len(self.prolongations) * self.vertices.size), self.fixed)


class Coarsening:
    def __init__(self, domain: Domain, has_quadratic: bool) -> None:
        self._linear, self._has_quadratic = space_on(domain, 1), has_quadratic

    def chain(self, space: Space, below: Sequence[Csr] = ()) -> Chain:
        """The prolongations that lead to a space, also from levels `below` the nested ones."""
        linear = [*(prolongation for prolongation, _ in self._steps), *below]
        if self._has_quadratic:
            return [wrapped(from_linear(space), self._linear.originals), *linear]
        return [from_linear(space) @ linear[0], *linear[1:]] if linear and not space.degree else linear

    def levels(self, spaces: Sequence[Space], fixed: Indices) -> Iterator[CoarseLevel]:
        """A coarse node is fixed where the fine one is. They end where none is free."""
        is_fixed, at_vertices = np.zeros(sum(space.size for space in spaces), dtype=bool), []
        is_fixed[fixed] = True
        for space, own in zip(spaces, np.split(is_fixed, np.cumsum([one.size for one in spaces[:-1]])), strict=False):
            at_vertices.append(own[space.vertices] if space.degree else np.isin(self._all, self._linear.images))
        chains = {space.degree: self.chain(space) for space in set(spaces)}
        for depth, vertices in enumerate([self._all] * self._has_quadratic + [kept for _, kept in self._steps]):
            if self._linear.domain.ranks.all_of((mask := np.concatenate([own[vertices] for own in at_vertices])).all()):
                return
            yield CoarseLevel([chains[space.degree][depth] for space in spaces], np.flatnonzero(mask), vertices)

    def points(self, level: CoarseLevel) -> Array:
        return np.column_stack(self._linear.domain.positions(level.vertices))

    @property
    def _all(self) -> Indices:
        return self._linear.vertices

    @cached_property
    def _steps(self) -> list[tuple[Csr, Indices]]:
        steps, vertices, originals = [], self._all, self._linear.originals
        for prolongation in map(compact, self._linear.domain.prolongations()):
            ones, above = np.flatnonzero(prolongation.data == 1), np.empty(prolongation.shape[1], dtype=np.int64)
            above[prolongation.indices[ones]] = np.searchsorted(prolongation.indptr, ones, side="right") - 1
            vertices = vertices[above]  # they rise
            own = None if originals is None else np.searchsorted(vertices, originals[vertices])
            steps.append((wrapped(prolongation, own), vertices))
        return steps


def coarsening_on(domain: Domain, degrees: Sequence[int]) -> Coarsening:
    """Kept with the domain."""
    if (key := (Coarsening, 2 in degrees)) not in domain.derived:
        domain.derived[key] = Coarsening(domain, 2 in degrees)
    return domain.derived[key]


def wrapped(prolongation: Csr, originals: Indices | None) -> Csr:
    """With the columns of periodic images added to those of their originals."""
    if originals is None:
        return prolongation
    columns = originals.astype(prolongation.indices.dtype)[prolongation.indices]
    folded = Csr((prolongation.data.copy(), columns, prolongation.indptr.copy()), prolongation.shape)
    folded.sum_duplicates()
    return folded
