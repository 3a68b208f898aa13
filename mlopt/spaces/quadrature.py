"""Quadrature points in a domain: in its cells, on facets or other entities of them, or anywhere."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.grids.curved_edges import refuse_inverted
from mlopt.grids.domain import Domain
from mlopt.runtime.threads import each, piece_count, spans
from mlopt.spaces import kernels
from mlopt.spaces.elements import ROUNDING, Element
from mlopt.spaces.rules import rule
from mlopt.spaces.space import Space, space_on
from mlopt.spaces.strips import Strips, cell_strips, lane_spans


@dataclass(frozen=True)
class Quadrature:
    """Arrays of values at its points have the shape (points of an entity, entities), or broadcast to that."""

    geometry: Space  # whose nodes' positions map the reference cell
    cells: np.ndarray  # in which each entity lies
    reference: Array  # (tables, points, dimension)
    table_of: np.ndarray  # by entity
    rule_weights: Array
    tangents: Array | None = None  # (tables, dimension, the entities' dimension); None for the cells themselves
    shares: Array | None = None  # an entity that several cells hold is listed for each, with its share
    point_of: np.ndarray | None = None  # by entity, if those are given points

    @classmethod
    def on_cells(cls, geometry: Space, exactness: int | None) -> Quadrature:
        """Kept with the domain."""
        derived, cell = geometry.domain.derived, replace(geometry.element, degree=1)
        if (key := (cls, geometry.degree, exactness)) not in derived:
            points, weights = rule(cell, exactness)
            cells = np.arange(prod(geometry.domain.cell_shape), dtype=np.int32)
            derived[key] = cls(geometry, cells, points[None], np.zeros_like(cells), weights)
        return derived[key]

    @classmethod
    def on_entities(cls, geometry: Space, entities: np.ndarray, exactness: int | None) -> Quadrature:
        """From the vertices of points, lines, facets or cells. Where cells share one, a value is the mean of theirs."""
        domain, corners = geometry.domain, entities.shape[1]
        cell, vertices = replace(geometry.element, degree=1), space_on(domain, 1).cell_nodes
        shape = Element(corners.bit_length() - 1 if cell.is_cube else corners - 1, cell.is_cube)
        which, cells = _holders(entities, vertices, domain.size)
        places = (vertices[cells][:, None, :] == entities[which][:, :, None]).argmax(axis=2)
        kinds, table_of = np.unique(places, axis=0, return_inverse=True)
        (points, weights), spans = rule(shape, exactness), cell.vertices[kinds]
        tangents = np.einsum("tca,jc->taj", spans, shape.table(shape.centre)[1 : 1 + shape.dimension])
        holders = np.bincount(which)
        if domain.partition and shape.dimension < domain.dimension - 1:  # an edge may lie in a cut
            holders = domain.partition.summed(entities, holders)
        reference, shares = shape.values(points) @ spans, 1 / holders[which]
        return cls(geometry, cells, reference, table_of.ravel().astype(np.int32), weights, tangents, shares)

    @classmethod
    def at(cls, geometry: Space, cells: np.ndarray, reference: Array, shares: Array | None = None) -> Quadrature:
        """Single points of weight 1, each given by its cell and its place in it."""
        numbers, tangents = np.arange(len(cells), dtype=np.int32), np.zeros((len(cells), reference.shape[1], 0))
        return cls(geometry, cells.astype(np.int32), reference[:, None], numbers, np.ones(1), tangents, shares)

    @property
    def domain(self) -> Domain:
        return self.geometry.domain

    @property
    def shape(self) -> tuple[int, int]:
        return self.reference.shape[1], len(self.cells)

    def inset(self, share: float) -> Quadrature:
        """With each point moved this share of the way to its cell's centroid."""
        return replace(self, reference=self.reference + share * (self.geometry.element.centre - self.reference))

    @property
    def in_strips(self) -> tuple[Quadrature, Strips]:
        """The same points, with the entities in an order that suits threads; and the strips in it."""
        reordered, strips = self._in_strips
        return reordered or self, strips

    @cached_property
    def _in_strips(self) -> tuple[Quadrature | None, Strips]:
        order, strips = cell_strips(space_on(self.domain, 1), self.cells)
        if order is None:
            return None, strips
        listed = {name: getattr(self, name) for name in ("cells", "table_of", "shares", "point_of")}
        return replace(self, **{name: own[order] for name, own in listed.items() if own is not None}), strips

    @cached_property
    def weights(self) -> Array:
        measures = self._inverted[1][:, : 1 if self.domain.is_structured else None]
        if self.tangents is not None:
            spans = np.einsum("qaje,ejm->qeam", self._jacobians, self.tangents[self.table_of])
            measures = np.sqrt(np.linalg.det(spans.swapaxes(2, 3) @ spans))
        return self.rule_weights[:, None] * (measures if self.shares is None else measures * self.shares)

    def normal(self, axis: int) -> Array:
        """A component of the outward unit normal."""
        is_facet = self.tangents is not None and self.tangents.shape[2] == self.domain.dimension - 1
        if self.tangents is None or not is_facet or (self.shares is not None and (self.shares < 1).any()):
            raise InputError("the normal exists only on the boundary's facets, and this part has other elements")
        outward = self.reference.mean(axis=1) - self.geometry.element.centre
        outward -= np.einsum("tam,tmb,tb->ta", self.tangents, np.linalg.pinv(self.tangents), outward)
        normals = np.einsum("qjae,ej->aqe", self._inverted[0], outward[self.table_of])
        component = normals[axis] / np.linalg.norm(normals, axis=0)
        return np.where(np.abs(component) < ROUNDING, 0.0, component)

    def mapped(self, *elements: Element) -> kernels.Mapped:
        """For the kernels, with the bases of these elements side by side."""
        tables = np.concatenate([element.table(self.reference) for element in elements], axis=-1)
        return tables, self.table_of, self._inverted[0], self.cells

    def basis(self, element: Element) -> Array:
        """[point, slot, node, entity]: the values and the derivatives along each axis. For cells."""
        table, inverses = element.table(self.reference[0]), self._inverted[0]
        inverses = inverses[..., np.arange(len(self.cells)) % inverses.shape[3]]
        slopes = np.einsum("qjk,qjae->qake", table[:, 1 : 1 + element.dimension], inverses)
        return np.concatenate([np.broadcast_to(table[:, :1, :, None], slopes[:, :1].shape), slopes], axis=1)

    def values(self, space: Space, nodal: Array, axis: int | None = None) -> Array:
        """Of a function in the space, or of its derivative along an axis."""
        slots, out = [0 if axis is None else 1 + axis], np.empty(self.shape)
        self._interpolate(space, nodal, self.mapped(space.element), slots, out[None])
        return out

    def matrix(self, space: Space, axis: int | None = None) -> scipy.sparse.csr_array:
        """For single points: the map that `values` applies."""
        table, nodes = space.element.table(self.reference[:, 0]), space.completed(np.arange(space.size))
        entries, columns = table[:, 0], nodes[space.cell_nodes[self.cells]]
        if axis is not None:
            entries = np.einsum("ejk,je->ek", table[:, 1 : 1 + self.domain.dimension], self._inverted[0][0, :, axis])
        starts = np.arange(0, columns.size + 1, columns.shape[1])
        return scipy.sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(columns), space.size))

    def position(self, axis: int) -> Array:
        return self.values(self.geometry, self.geometry.support.points[:, axis])

    def tested(self, space: Space, values: Array | float) -> Array:
        """The integral of the values times each basis function."""
        rows, vector = (self.weights * values * np.ones(self.shape)).reshape(1, -1), np.zeros(space.size)
        line = np.array([[0, 0, 0, 0, space.cell_nodes.shape[1]]])
        kernels.add_tested(rows, space.cell_nodes, self.mapped(space.element), line, 0, len(self.cells), vector)
        return vector

    def _interpolate(self, space: Space, nodal: Array, mapped: kernels.Mapped, slots: list[int], out: Array) -> None:
        """Into [slot, point, entity]."""
        nodes, values = space.cell_nodes, np.array(nodal, dtype=float, order="C").ravel()
        lines = np.array([[row, 0, slot, 0, nodes.shape[1]] for row, slot in enumerate(slots)])

        def fill(span: tuple[int, int]) -> None:
            rows = np.empty((own := out[..., slice(*span)]).shape)
            kernels.interpolate(values, nodes, mapped, lines, *span, rows.reshape(len(slots), -1))
            own[:] = rows

        each(fill, lane_spans(out.shape[2], piece_count(out.size * nodes.shape[1])))

    @property
    def _jacobians(self) -> Array:
        """[point, axis, reference axis, entity]; one point stands for all in a cell that is not curved.

        A box's own cells repeat, so only the first are listed.
        """
        geometry, dimension = self.geometry, self.domain.dimension
        if self.domain.is_structured:
            corners = self.domain.positions(geometry.cell_nodes[: prod(self.domain.cell_shape[dimension:])])
            kinds = np.einsum(
                "atk,jk->ajt", corners, geometry.element.table(geometry.element.centre)[1 : 1 + dimension]
            )
            period = np.lcm(kinds.shape[2], kernels.LANES) if self.tangents is None else None
            return kinds[None][..., self.cells[:period] % kinds.shape[2]]
        tables = geometry.element.table(self.reference if geometry.degree == 2 else self.reference[:1, :1])
        identity = np.eye(dimension)[None, :, :, None].repeat(kernels.LANES, axis=3)
        mapped, slots = (tables, self.table_of, identity, self.cells), list(range(1, 1 + dimension))
        jacobians = np.empty((dimension, dimension, tables.shape[1], len(self.cells)))
        for x, own in zip(geometry.support.points.T, jacobians, strict=True):
            self._interpolate(geometry, x, mapped, slots, own)
        return jacobians.transpose(2, 0, 1, 3)

    @cached_property
    def _inverted(self) -> tuple[Array, Array]:
        """The inverse Jacobians as [point, reference axis, axis, entity], and the determinants."""
        jacobians = self._jacobians
        inverses, determinants = np.empty(jacobians.shape), np.empty(jacobians[:, 0, 0].shape)
        pieces = [slice(*span) for span in spans(jacobians.shape[3], piece_count(jacobians.size))]
        each(lambda own: _invert(jacobians[..., own], inverses[..., own], determinants[:, own]), pieces)
        if self.domain.is_curved and self.tangents is None:
            points, simplices = self.domain.points, self.domain.simplices
            refuse_inverted(determinants, lambda entity: points[simplices[self.cells[entity]]].mean(axis=0))
        return inverses, determinants


def _invert(jacobians: Array, inverses: Array, determinants: Array) -> None:
    """By cofactors, on whole arrays."""
    size = jacobians.shape[1]
    for j, a in np.ndindex(size, size):
        b, c, k, m = (a + 1) % size, (a + 2) % size, (j + 1) % size, (j + 2) % size
        if size < 3:
            inverses[:, j, a] = (-1) ** (j + a) * jacobians[:, b, k] if size == 2 else 1
        else:
            inverses[:, j, a] = jacobians[:, b, k] * jacobians[:, c, m] - jacobians[:, b, m] * jacobians[:, c, k]
    determinants[:] = np.einsum("qje,qje->qe", jacobians[:, 0], inverses[:, :, 0])
    with np.errstate(divide="ignore", invalid="ignore"):  # a flat cell is refused
        inverses /= determinants[:, None, None]


def _holders(entities: np.ndarray, vertices: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of an entity and a cell that has all of its vertices."""

    def incidence(rows: np.ndarray) -> scipy.sparse.csr_array:
        starts = np.arange(0, rows.size + 1, rows.shape[1])
        return scipy.sparse.csr_array((np.ones(rows.size, dtype=np.int8), rows.ravel(), starts), (len(rows), nodes))

    touched = np.zeros(nodes, dtype=np.int8)
    touched[entities] = 1
    near = np.flatnonzero(touched[vertices] @ np.ones(vertices.shape[1], dtype=np.int8) >= entities.shape[1])
    shared = (incidence(entities) @ incidence(vertices[near]).T).tocoo()
    holds = shared.data == entities.shape[1]
    if np.count_nonzero(np.bincount(shared.row[holds])) < len(entities):
        raise InputError("the part has an element that is no face, edge or vertex of a cell; embed it when meshing")
    return shared.row[holds], near[shared.col[holds]].astype(np.int32)
