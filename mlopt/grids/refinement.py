"""Uniform refinement. Old nodes keep their numbers, each edge adds one, and a cell's children are adjacent.

It is written here because every level needs its nodes' parents, and named parts must carry over in space too.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np

from mlopt.core.bounds import Array
from mlopt.grids.connectivity import halved_neighbours, neighbours
from mlopt.grids.simplices import faces, node_numbers
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.nested import halving_prolongation
from mlopt.linalg.sparse.pieces import in_spans
from mlopt.linalg.sparse.search import place_of
from mlopt.linalg.sparse.sparsity import Sparsity
from mlopt.runtime.compiled import bare_kernel, exact_kernel

# Children, in an element's corners followed by the midpoints of its edges 01, 02, ..., 12, ...; orientation is kept.
_CHILDREN = {
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]],
}
# The octahedron left in a tetrahedron is cut along one of three diagonals, which each row starts with.
_OCTAHEDRON = np.array(
    [
        [[4, 9, 5, 6], [4, 9, 6, 8], [4, 9, 8, 7], [4, 9, 7, 5]],
        [[5, 8, 6, 4], [5, 8, 9, 6], [5, 8, 7, 9], [5, 8, 4, 7]],
        [[6, 7, 4, 5], [6, 7, 5, 9], [6, 7, 9, 8], [6, 7, 8, 4]],
    ]
)
# By the number of corners: (kinds, children, corners). Only tetrahedra are of several kinds, one for each diagonal.
_SPLITS = {corners: np.array([rows], dtype=np.uint32) for corners, rows in _CHILDREN.items()}
_SPLITS[4] = np.hstack([_SPLITS[4].repeat(3, axis=0), _OCTAHEDRON]).astype(np.uint32)


class Refinement:
    """`midpoints` maps the ends of edges to their middles, if not all are straight."""

    def __init__(
        self, points: Array, simplices: np.ndarray, graph: Sparsity, midpoints: Callable[[np.ndarray], Array] | None
    ) -> None:
        (self._nodes, dimension), self._graph, corners = points.shape, graph, simplices.shape[1]
        size, pairs = self._nodes + (graph.columns.size - self._nodes) // 2, tuple(combinations(range(corners), 2))
        self.cell_nodes = np.empty((len(simplices), corners + len(pairs)), dtype=np.int32)  # corners, then midpoints
        self.parents = np.empty((size, 2), dtype=np.int32)  # of each node: the ends of its edge, or itself twice
        self._middles = np.zeros(graph.columns.size, dtype=np.uint32)  # at each edge's place above the diagonal
        table, parents = node_numbers(self.cell_nodes), node_numbers(self.parents)
        in_spans(_find_edges, len(table), table.size, node_numbers(simplices), pairs, *graph.rows, table)
        _number_edges(table, pairs, self._nodes, self._middles, parents)
        self.ends = self.parents[self._nodes :]
        if midpoints:
            self.points = np.vstack([points, midpoints(self.ends)])
        else:
            self.points = np.empty((size, dimension))
            in_spans(_halve, size, self.points.size, points, parents, (0,) * dimension, self.points)
        self._kinds = np.zeros(len(table), dtype=np.uint8)
        if corners == 4:
            in_spans(_choose_diagonals, len(table), table.size, self.points, table, _SPLITS[4], self._kinds)

    @cached_property
    def simplices(self) -> np.ndarray:
        return self.children(np.arange(len(self.cell_nodes), dtype=np.uint32))

    @cached_property
    def prolongation(self) -> Csr:
        """Linear interpolation from the old nodes to all."""
        return halving_prolongation(self.parents, self._nodes)

    def children(self, cells: np.ndarray) -> np.ndarray:
        """Of these old cells, in turn."""
        splits = _SPLITS[corners := self.points.shape[1] + 1].reshape(-1, corners * 2 ** (corners - 1))
        children = np.empty((len(cells), splits.shape[1]), dtype=np.int32)
        given = self.cell_nodes, self._kinds, splits, (0,) * splits.shape[1], cells
        in_spans(_split, len(cells), children.size // 4, *given, children)
        return children.reshape(-1, corners)

    def connectivity(self, strips: np.ndarray | None) -> Sparsity:
        """That of the new cells, found from the old ones, which are fewer."""
        table = node_numbers(self.cell_nodes)
        if self.points.shape[1] == 2:
            return Sparsity(*halved_neighbours(self._graph, table, node_numbers(self.parents)), strips)
        splits, width = _SPLITS[4], table.shape[1]
        joined = np.zeros((len(splits), width, width), dtype=bool)
        joined[np.arange(len(splits))[:, None, None, None], splits[..., None], splits[..., None, :]] = True
        return Sparsity(*neighbours(table, len(self.points), joined, self._kinds), strips)

    def split(self, elements: np.ndarray) -> np.ndarray:
        """The children of points, lines, triangles or tetrahedra of the old mesh."""
        if (corners := elements.shape[1]) == 1:
            return elements
        nodes = np.hstack([elements, self._middles_of(elements).astype(elements.dtype)])
        kinds = np.zeros(len(nodes), dtype=np.uint8)
        if corners == 4:
            _choose_diagonals(self.points, node_numbers(nodes), _SPLITS[4], kinds, 0, len(nodes))
        return nodes[np.arange(len(nodes))[:, None, None], _SPLITS[corners][kinds]].reshape(-1, corners)

    def quadratic_at(self, values: Array, ends: np.ndarray) -> Array:
        """A piecewise quadratic function on the old mesh, with these nodal values, at the middles of new edges.

        Such a middle is the mean of four old nodes. Each pair of them adds a quarter of the bulge of their edge.
        """
        old, bulges = self.parents[ends].reshape(-1, 4), values - self.prolongation @ values[: self._nodes]
        return values[old].mean(axis=1) + bulges[self._middles_of(old)].sum(axis=1) / 4  # node 0 has no bulge

    def _middles_of(self, elements: np.ndarray) -> np.ndarray:
        """(elements, pairs of corners): the node between each pair, or 0 if no edge joins it."""
        first, second = faces(elements, 2).reshape(-1, 2).T
        found = self._graph.filled(self._middles)[np.minimum(first, second), np.maximum(first, second)]
        return np.reshape(found if first.size else first, (len(elements), comb(elements.shape[1], 2)))


Pairs = tuple[tuple[int, ...], ...]  # the corners at the ends of each edge; a tuple's length is known when compiling


@bare_kernel
def _find_edges(
    simplices: np.ndarray,
    pairs: Pairs,
    starts: np.ndarray,
    columns: np.ndarray,
    cell_nodes: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """In place of each midpoint, its edge's place in the graph."""
    corners = simplices.shape[1]
    for cell in range(max(start, 0), stop):
        for k in range(corners):
            cell_nodes[cell, k] = simplices[cell, k]
        for edge in range(len(pairs)):
            a, b = simplices[cell, np.uint64(pairs[edge][0])], simplices[cell, np.uint64(pairs[edge][1])]
            cell_nodes[cell, corners + edge] = place_of(starts, columns, min(a, b), max(a, b))


@bare_kernel
def _number_edges(cell_nodes: np.ndarray, pairs: Pairs, nodes: int, middles: np.ndarray, parents: np.ndarray) -> None:
    """As the cells first meet them, so that neighbours in space stay near in memory."""
    for node in range(nodes):
        parents[node, 0], parents[node, 1] = node, node
    for cell in range(len(cell_nodes)):
        for edge in range(len(pairs)):
            column = np.uint64(cell_nodes.shape[1] - len(pairs) + edge)
            place = cell_nodes[cell, column]
            if middles[place] == 0:
                a, b = cell_nodes[cell, np.uint64(pairs[edge][0])], cell_nodes[cell, np.uint64(pairs[edge][1])]
                middles[place], parents[nodes, 0], parents[nodes, 1] = nodes, min(a, b), max(a, b)
                nodes += 1
            cell_nodes[cell, column] = middles[place]


@exact_kernel
def _halve(old: Array, parents: np.ndarray, axes: tuple[int, ...], points: Array, start: int, stop: int) -> None:
    for node in range(max(start, 0), stop):
        a, b = parents[node, 0], parents[node, 1]
        for axis in range(len(axes)):
            points[node, axis] = 0.5 * old[a, axis] + 0.5 * old[b, axis]


@exact_kernel
def _choose_diagonals(
    points: Array, cell_nodes: np.ndarray, splits: np.ndarray, kinds: np.ndarray, start: int, stop: int
) -> None:
    """The shortest keeps the cells from getting ever flatter."""
    for cell in range(max(start, 0), stop):
        least = np.inf
        for kind in range(3):
            a, b = cell_nodes[cell, splits[kind, 4, 0]], cell_nodes[cell, splits[kind, 4, 1]]
            x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
            length = (x * x + z * z) + y * y  # the order decides ties, and with them the numbers of later nodes
            if length < least:
                least, kinds[cell] = length, kind


@bare_kernel
def _split(
    cell_nodes: np.ndarray,
    kinds: np.ndarray,
    splits: np.ndarray,
    width: tuple[int, ...],
    cells: np.ndarray,
    children: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for row in range(max(start, 0), stop):
        cell = cells[row]
        kind = kinds[cell]
        for k in range(len(width)):
            children[row, k] = cell_nodes[cell, splits[kind, k]]
