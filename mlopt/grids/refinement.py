"""Uniform refinement. Old nodes keep their numbers, each edge adds one, and a cell's children are adjacent.

It is written here because every level needs its nodes' parents, and named parts must carry over in space too.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mlopt.core.bounds import Array
from mlopt.grids.simplices import edge_keys, faces

if TYPE_CHECKING:
    import scipy.sparse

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


class Refinement:
    """`midpoints` maps the ends of edges to their middles, if not all are straight."""

    def __init__(self, points: Array, simplices: np.ndarray, midpoints: Callable[[np.ndarray], Array] | None) -> None:
        self._nodes = len(points)
        keys = edge_keys(simplices, self._nodes).ravel()
        self._keys, first, edges = np.unique(keys, return_index=True, return_inverse=True)
        # Edges are numbered as the cells first meet them, so that neighbours in space stay near in memory.
        is_first = np.zeros(keys.size, dtype=bool)
        is_first[first] = True
        self.ends = np.stack(np.divmod(keys[is_first], self._nodes), axis=1).astype(np.int32)
        self._numbers = (np.cumsum(is_first, dtype=np.int32) - 1)[first]
        self.points = np.vstack([points, midpoints(self.ends)]) if midpoints else self.prolongation @ points
        self.cell_nodes = self._with_midpoints(simplices, edges.reshape(len(simplices), -1))

    @cached_property
    def simplices(self) -> np.ndarray:
        return self._children(self.cell_nodes, self.points.shape[1] + 1)

    @cached_property
    def prolongation(self) -> scipy.sparse.csr_array:
        """Linear interpolation from the old nodes to all."""
        import scipy.sparse  # slow to import, and reading a problem does not need it

        old, new = np.arange(self._nodes, dtype=np.int32), np.arange(len(self._keys) + 1, dtype=np.int32)
        ends = self.ends.ravel()
        weights = np.concatenate([np.ones(old.size), np.full(ends.size, 0.5)])
        return scipy.sparse.csr_array((weights, np.concatenate([old, ends]), np.concatenate([old, old.size + 2 * new])))

    def split(self, elements: np.ndarray) -> np.ndarray:
        """The children of points, lines or triangles of the old mesh."""
        if elements.shape[1] == 1:
            return elements
        return self._children(self._with_midpoints(elements, self._edges_of(elements)), elements.shape[1])

    def quadratic_at(self, values: Array, ends: np.ndarray) -> Array:
        """A piecewise quadratic function on the old mesh, with these nodal values, at the middles of new edges.

        Such a middle is the mean of four old nodes. Each pair of them adds a quarter of the bulge of their edge.
        """
        old = np.vstack([np.arange(self._nodes, dtype=np.int32).repeat(2).reshape(-1, 2), self.ends])[ends]
        old, bulges = old.reshape(-1, 4), values - self.prolongation @ values[: self._nodes]
        pairs = faces(old, 2)
        edges = self._edges_of(old).clip(max=self._keys.size - 1)
        nodes = np.where(pairs[..., 0] == pairs[..., 1], 0, self._nodes + self._numbers[edges])  # node 0 has no bulge
        return values[old].mean(axis=1) + bulges[nodes].sum(axis=1) / 4

    def _edges_of(self, elements: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._keys, edge_keys(elements, self._nodes))

    def _with_midpoints(self, elements: np.ndarray, edges: np.ndarray) -> np.ndarray:
        return np.hstack([elements, (self._nodes + self._numbers[edges]).astype(elements.dtype)])

    def _children(self, nodes: np.ndarray, corners: int) -> np.ndarray:
        children = np.take(nodes, _CHILDREN[corners], axis=1)
        if corners == 4:  # the shortest diagonal keeps the cells from getting ever flatter
            spans = [self.points[nodes[:, a]] - self.points[nodes[:, b]] for a, b in _OCTAHEDRON[:, 0, :2]]
            shortest = np.argmin([np.einsum("ij,ij->i", span, span) for span in spans], axis=0)
            inner = np.take_along_axis(nodes, _OCTAHEDRON[shortest].reshape(len(nodes), -1), axis=1)
            children = np.hstack([children, inner.reshape(children.shape)])
        return children.reshape(-1, corners)
