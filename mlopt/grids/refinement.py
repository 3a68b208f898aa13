"""Uniform refinement. Old nodes keep their numbers, each edge adds one, and a cell's children are adjacent.

It is written here because every level needs its nodes' parents, and named parts must carry over in space too.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mlopt.core.bounds import Array
from mlopt.grids.simplices import edge_keys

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
    def __init__(self, points: Array, simplices: np.ndarray) -> None:
        self._nodes = len(points)
        keys = edge_keys(simplices, self._nodes).ravel()
        self._keys, first, edges = np.unique(keys, return_index=True, return_inverse=True)
        # Edges are numbered as the cells first meet them, so that neighbours in space stay near in memory.
        is_first = np.zeros(keys.size, dtype=bool)
        is_first[first] = True
        self._ends = np.stack(np.divmod(keys[is_first], self._nodes), axis=1).astype(np.int32)
        self._numbers = (np.cumsum(is_first, dtype=np.int32) - 1)[first]
        self.points = self.prolongation @ points
        self.simplices = self._children(simplices, edges.reshape(len(simplices), -1))

    @cached_property
    def prolongation(self) -> scipy.sparse.csr_array:
        """Linear interpolation from the old nodes to all."""
        import scipy.sparse  # slow to import, and reading a problem does not need it

        old, new = np.arange(self._nodes, dtype=np.int32), np.arange(len(self._keys) + 1, dtype=np.int32)
        ends = self._ends.ravel()
        weights = np.concatenate([np.ones(old.size), np.full(ends.size, 0.5)])
        return scipy.sparse.csr_array((weights, np.concatenate([old, ends]), np.concatenate([old, old.size + 2 * new])))

    def split(self, elements: np.ndarray) -> np.ndarray:
        """The children of points, lines or triangles of the old mesh."""
        if elements.shape[1] == 1:
            return elements
        return self._children(elements, np.searchsorted(self._keys, edge_keys(elements, self._nodes)))

    def _children(self, elements: np.ndarray, edges: np.ndarray) -> np.ndarray:
        corners = elements.shape[1]
        nodes = np.hstack([elements, (self._nodes + self._numbers[edges]).astype(elements.dtype)])
        children = np.take(nodes, _CHILDREN[corners], axis=1)
        if corners == 4:  # the shortest diagonal keeps the cells from getting ever flatter
            spans = [self.points[nodes[:, a]] - self.points[nodes[:, b]] for a, b in _OCTAHEDRON[:, 0, :2]]
            shortest = np.argmin([np.einsum("ij,ij->i", span, span) for span in spans], axis=0)
            inner = np.take_along_axis(nodes, _OCTAHEDRON[shortest].reshape(len(nodes), -1), axis=1)
            children = np.hstack([children, inner.reshape(children.shape)])
        return children.reshape(-1, corners)
