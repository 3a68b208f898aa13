"""The Lagrange space of one degree on one domain: its nodes, and which of them each cell has."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np
import sympy

from mlopt.core.bounds import Array, Indices
from mlopt.grids.domain import Domain
from mlopt.spaces.elements import Element

if TYPE_CHECKING:
    from mlopt.grids.mesh import Mesh
    from mlopt.linalg.distributed.halo import Halo


class Nodes(Protocol):
    """Where given functions are sampled. A `Domain` stands for its vertices."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def size(self) -> int: ...
    @property
    def coordinates(self) -> tuple[sympy.Symbol, ...]: ...
    def positions(self, nodes: np.ndarray | None = None) -> list[Array]: ...
    def cell_data(self, at_cells: Callable[[Domain], Array]) -> Array: ...
    def nodal_data(self, at_nodes: Callable[[Domain], Array]) -> Array: ...


class Centres:
    """The cells' centroids as `Nodes`."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.shape, self.size = domain, domain.cell_shape, prod(domain.cell_shape)
        self.coordinates, self.cell_data = domain.coordinates, domain.cell_data

    @cached_property
    def points(self) -> Array:
        return np.column_stack([self.averaged(axis) for axis in self.domain.points.T])

    def positions(self, nodes: np.ndarray | None = None) -> list[Array]:
        return [axis.reshape(self.shape) if nodes is None else axis[nodes] for axis in self.points.T]

    def nodal_data(self, at_nodes: Callable[[Domain], Array]) -> Array:
        return self.averaged(at_nodes(self.domain)).reshape(self.shape)

    def averaged(self, nodal: Array) -> Array:
        return nodal.ravel()[space_on(self.domain, 1).cell_nodes].mean(axis=1)


class Space:
    """Get one from `space_on`. Along a periodic axis the nodes of the high side are images of those of the low side."""

    def __init__(self, domain: Domain, degree: int) -> None:
        self.domain, self.degree = domain, degree
        self.element = Element(domain.dimension, domain.has_cubes, degree)
        self.support = domain.refined() if degree == 2 else domain  # but for degree 0, its vertices are the nodes
        self.nodes: Domain | Centres = self.support if degree else Centres(domain)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.nodes.shape

    @property
    def size(self) -> int:
        return self.nodes.size

    @cached_property
    def cell_nodes(self) -> np.ndarray:
        """(cells, the element's nodes), images included."""
        if self.degree == 0:
            return np.arange(self.size, dtype=np.int32)[:, None]
        if self.degree == 1:
            return np.ascontiguousarray(self.domain.cell_vertices, dtype=np.int32)
        if not self.domain.is_structured:
            return cast("Mesh", self.domain).halving.cell_nodes.astype(np.int32, copy=False)
        halves = (self.vertices // 2).astype(np.int32)[space_on(self.domain, 1).cell_nodes]
        return np.ascontiguousarray(halves[:, self.element.pairs[:, 0]] + halves[:, self.element.pairs[:, 1]])

    @cached_property
    def vertices(self) -> Indices:
        """The nodes whose values a result shows: the domain's vertices, or for degree 0 all."""
        if self.degree == 2 and self.domain.is_structured:
            return np.arange(self.size).reshape(self.shape)[(slice(None, None, 2),) * len(self.shape)].ravel()
        return np.arange(self.domain.size if self.degree else self.size)

    @cached_property
    def originals(self) -> Indices | None:
        """For each node the one that it is an image of, or itself. None if there are no images."""
        if not (self.domain.periodic and self.degree):
            return None
        lines = [
            np.arange(n) % (n - (axis in self.domain.periodic)) for n, axis in zip(self.shape, "xyz", strict=False)
        ]
        return np.ravel_multi_index(np.ix_(*lines), self.shape).ravel()

    @property
    def images(self) -> Indices:
        originals = self.originals
        return np.zeros(0, dtype=np.int64) if originals is None else np.flatnonzero(originals != np.arange(self.size))

    def completed(self, values: np.ndarray) -> np.ndarray:
        """With each image given its original's value."""
        return values if self.originals is None else values[self.originals]

    def folded(self, weights: Array) -> Array:
        """With each image's weight moved to its original."""
        return weights if self.originals is None else np.bincount(self.originals, weights, self.size).astype(float)

    def summed(self, weights: Array) -> Array:
        """With the sum over a node and its images, or over the ranks that share it, at each of them."""
        weights = self.completed(self.folded(weights))
        if halo := self.halo:
            halo.fold(weights := weights.copy())
            halo.fill(weights)
        return weights

    @property
    def halo(self) -> Halo | None:
        return halo_on([self], [0])


def halo_on(spaces: Sequence[Space], starts: Sequence[int]) -> Halo | None:
    """For vectors in which these spaces' values begin at these entries. None on one rank."""
    if not spaces[0].domain.partition:
        return None
    from mlopt.linalg.distributed.halo import halo_of_fields

    fields = tuple(
        (space.support.partition, first) for space, first in zip(spaces, starts, strict=True) if space.degree
    )
    return halo_of_fields(spaces[0].domain.ranks, fields)


def space_on(domain: Domain, degree: int) -> Space:
    if (key := (Space, degree)) not in domain.derived:
        domain.derived[key] = Space(domain, degree)
    return domain.derived[key]
