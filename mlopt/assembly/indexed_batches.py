"""Elements whose nodes are listed one by one: a mesh's cells and nodes, and the nodes of any domain's parts."""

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
class IndexedBatch:
    """An `ElementBatch`."""

    compiled: CompiledTerms
    node_count: int  # of the domain
    nodes: np.ndarray  # (elements, corners)
    gradients: Array  # (elements, corners, axes), of the corners' hat functions
    corner: int  # at which values are taken
    given: list[Array]  # each coefficient, then the volume, at each element
    places: np.ndarray  # (elements, corners, corners): where each pair's entry lies within a block
    block_start: BlockStart
    volume, layers = 1.0, 0

    def __post_init__(self) -> None:
        self.size = len(self.nodes)

    def gather(self, point: Array, block: Block, rows: Array) -> None:
        elements = slice(*block)
        _gather(point, self._nodes[elements], self.gradients[elements], self._variables, self.corner, rows)
        for row, values in enumerate(self.given, len(self._variables)):
            rows[row, : block[1] - block[0]] = values[elements]

    def add_gradient(self, rows: Array, block: Block, gradient: Array) -> None:
        elements, outputs = slice(*block), rows[self.compiled.inputs :]
        _add_gradient(outputs, self._nodes[elements], self.gradients[elements], self._variables, self.corner, gradient)

    def add_hessian(self, rows: Array, block: Block, entries: Array) -> None:
        elements = slice(*block)
        _add_hessian(rows, self.places[elements], self.gradients[elements], self._products, self.corner, entries)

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


def nodal_batch(
    compiled: CompiledTerms,
    domain: Domain,
    diagonal_places: Callable[[np.ndarray], np.ndarray],
    block_start: BlockStart,
) -> IndexedBatch:
    """Vertex quadrature of terms without a gradient, over the domain or over their part of it."""
    if compiled.over is None:
        nodes, volumes = np.arange(domain.size), domain.nodal_volumes()
    else:
        nodes, volumes = domain.lumped(elements_of(compiled.over, domain))
    coefficients = (sample_coefficient(c, domain, nodes) for c in compiled.terms.coefficients.values())
    given = [*(np.broadcast_to(values, nodes.shape) for values in coefficients), volumes]
    places = diagonal_places(nodes).astype(np.uint32).reshape(-1, 1, 1)
    return IndexedBatch(
        compiled, domain.size, nodes[:, None], np.empty((len(nodes), 1, 0)), 0, given, places, block_start
    )


@exact_kernel
def _gather(point: Array, nodes: np.ndarray, gradients: Array, variables: np.ndarray, corner: int, rows: Array) -> None:
    for row in range(len(variables)):
        field, axis, out = point[variables[row, 0] :], variables[row, 1], rows[row]
        for element in range(len(nodes)):
            own = field[nodes[element, corner]]
            if axis == VALUE:
                out[element] = own
                continue
            total = 0.0
            for k in range(nodes.shape[1]):  # of differences, so that a large constant in the field costs no digits
                total += gradients[element, k, axis] * (field[nodes[element, k]] - own)
            out[element] = total


@kernel
def _add_gradient(
    outputs: Array, nodes: np.ndarray, gradients: Array, variables: np.ndarray, corner: int, gradient: Array
) -> None:
    for row in range(len(variables)):
        field, axis, values = gradient[variables[row, 0] :], variables[row, 1], outputs[row]
        for element in range(len(nodes)):
            if axis == VALUE:
                field[nodes[element, corner]] += values[element]
                continue
            for k in range(nodes.shape[1]):
                field[nodes[element, k]] += gradients[element, k, axis] * values[element]


@kernel
def _add_hessian(
    rows: Array, places: np.ndarray, gradients: Array, products: np.ndarray, corner: int, entries: Array
) -> None:
    corners = places.shape[1]
    for line in range(len(products)):
        row, start, left, right = products[line]
        values, block = rows[row], entries[start:]
        for element in range(len(places)):
            for k in range(corners):
                weight = values[element] * (gradients[element, k, left] if left != VALUE else 1.0 * (k == corner))
                if right == VALUE:
                    block[places[element, k, corner]] += weight
                    continue
                for m in range(corners):
                    block[places[element, k, m]] += weight * gradients[element, m, right]
