"""Sites whose nodes are listed one by one: a mesh's cells and nodes, and the nodes of any domain's parts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlopt.assembly.assembler import Block
from mlopt.core.bounds import Array
from mlopt.forms.data import sample_coefficient
from mlopt.forms.density import CompiledTerms
from mlopt.forms.parts import elements_of
from mlopt.grids.domain import Domain
from mlopt.runtime.compiled import exact_kernel, kernel

VALUE = -1  # in place of an axis: the field itself, at one corner
BlockStart = Callable[[int, int], int | None]  # where the entries that couple two fields begin, if they are stored


@dataclass
class ListedSites:
    """A `Family`."""

    compiled: CompiledTerms
    node_count: int  # of the domain
    nodes: np.ndarray  # (sites, corners)
    gradients: Array  # (sites, corners, axes), of the corners' hat functions
    corner: int  # at which values are taken
    given: list[Array]  # each coefficient, then the volume, at each site
    places: np.ndarray  # (sites, corners, corners): where each pair's entry lies within a block
    block_start: BlockStart
    volume, layers = 1.0, 0

    @property
    def size(self) -> int:
        return len(self.nodes)

    def gather(self, point: Array, block: Block, rows: Array) -> None:
        sites = slice(*block)
        _gather(point, self._nodes[sites], self.gradients[sites], self._variables, self.corner, rows)
        for row, values in enumerate(self.given, len(self._variables)):
            rows[row, : block[1] - block[0]] = values[sites]

    def add_gradient(self, rows: Array, block: Block, gradient: Array) -> None:
        sites, outputs = slice(*block), rows[self.compiled.inputs :]
        _add_gradient(outputs, self._nodes[sites], self.gradients[sites], self._variables, self.corner, gradient)

    def add_hessian(self, rows: Array, block: Block, entries: Array) -> None:
        sites = slice(*block)
        _add_hessian(rows, self.places[sites], self.gradients[sites], self._products, self.corner, entries)

    @cached_property
    def _nodes(self) -> np.ndarray:
        return np.ascontiguousarray(self.nodes, dtype=np.int32).view(np.uint32)

    @cached_property
    def _variables(self) -> np.ndarray:
        """For each variable, where its field begins, and its axis."""
        variables = self.compiled.terms.variables.values()
        lines = [(field * self.node_count, VALUE if axis is None else axis) for field, axis in variables]
        return np.array(lines, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def _products(self) -> np.ndarray:
        """For each second derivative in both orders: its row, its block's start, and the two axes."""
        fields, axes = [field for field, _ in self.compiled.terms.variables.values()], self._variables[:, 1]
        lines = [
            (row, self.block_start(fields[left], fields[right]), axes[left], axes[right])
            for row, (a, b) in enumerate(self.compiled.pairs, self.compiled.inputs)
            for left, right in sorted({(a, b), (b, a)})
        ]
        return np.array([line for line in lines if line[1] is not None], dtype=np.int64).reshape(-1, 4)


def node_sites(
    compiled: CompiledTerms,
    domain: Domain,
    diagonal_places: Callable[[np.ndarray], np.ndarray],
    block_start: BlockStart,
) -> ListedSites:
    """Vertex quadrature of terms without a gradient, over the domain or over their part of it."""
    if compiled.over is None:
        nodes, volumes = np.arange(domain.size), domain.nodal_volumes()
    else:
        nodes, volumes = domain.lumped(elements_of(compiled.over, domain))
    coefficients = (sample_coefficient(c, domain, nodes) for c in compiled.terms.coefficients.values())
    given = [*(np.broadcast_to(values, nodes.shape) for values in coefficients), volumes]
    places = diagonal_places(nodes).astype(np.uint32).reshape(-1, 1, 1)
    return ListedSites(
        compiled, domain.size, nodes[:, None], np.empty((len(nodes), 1, 0)), 0, given, places, block_start
    )


@exact_kernel
def _gather(point: Array, nodes: np.ndarray, gradients: Array, variables: np.ndarray, corner: int, rows: Array) -> None:
    for row in range(len(variables)):
        field, axis, out = point[variables[row, 0] :], variables[row, 1], rows[row]
        for site in range(len(nodes)):
            own = field[nodes[site, corner]]
            if axis == VALUE:
                out[site] = own
                continue
            total = 0.0
            for k in range(nodes.shape[1]):  # of differences, so that a large constant in the field costs no digits
                total += gradients[site, k, axis] * (field[nodes[site, k]] - own)
            out[site] = total


@kernel
def _add_gradient(
    outputs: Array, nodes: np.ndarray, gradients: Array, variables: np.ndarray, corner: int, gradient: Array
) -> None:
    for row in range(len(variables)):
        field, axis, values = gradient[variables[row, 0] :], variables[row, 1], outputs[row]
        for site in range(len(nodes)):
            if axis == VALUE:
                field[nodes[site, corner]] += values[site]
                continue
            for k in range(nodes.shape[1]):
                field[nodes[site, k]] += gradients[site, k, axis] * values[site]


@kernel
def _add_hessian(
    rows: Array, places: np.ndarray, gradients: Array, products: np.ndarray, corner: int, entries: Array
) -> None:
    corners = places.shape[1]
    for line in range(len(products)):
        values, block, left, right = (
            rows[products[line, 0]],
            entries[products[line, 1] :],
            products[line, 2],
            products[line, 3],
        )
        for site in range(len(places)):
            for k in range(corners):
                weight = values[site] * (gradients[site, k, left] if left != VALUE else 1.0 * (k == corner))
                if right == VALUE:
                    block[places[site, k, corner]] += weight
                    continue
                for m in range(corners):
                    block[places[site, k, m]] += weight * gradients[site, m, right]
