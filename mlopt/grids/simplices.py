"""Geometry and connectivity of triangles and tetrahedra."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from mlopt.core.bounds import Array
from mlopt.grids.registers import local_matrix, local_numbers
from mlopt.linalg.sparse.pieces import in_spans
from mlopt.runtime.compiled import exact_kernel, inlined

Axes = tuple[int, ...]  # one entry an axis. A tuple's length is known when compiling, so that loops over it unroll.


def hat_gradients(points: Array, simplices: np.ndarray) -> tuple[Array, Array]:
    """The gradients of the barycentric coordinates, (cells, corners, dimension), and the edges' determinants."""
    gradients, found = np.empty((*simplices.shape, points.shape[1])), np.empty(len(simplices))
    given = points.ravel(), node_numbers(simplices).ravel(), axes_of(points)
    in_spans(_hat_gradients, found.size, gradients.size, *given, gradients, found)
    return gradients, found


def determinants(points: Array, simplices: np.ndarray) -> Array:
    """Of each cell's edges."""
    given, found = (points.ravel(), node_numbers(simplices).ravel(), axes_of(points)), np.empty(len(simplices))
    in_spans(_determinants, found.size, simplices.size, *given, found)
    return found


def share_volumes(points: Array, simplices: np.ndarray, volumes: Array) -> None:
    """Add an equal share of each cell's volume to its corners."""
    _share_volumes(points.ravel(), simplices.ravel(), axes_of(points), volumes)


def axes_of(points: Array) -> Axes:
    return (0,) * points.shape[1]


def node_numbers(cells: np.ndarray) -> np.ndarray:
    """As kernels take them."""
    return cells if cells.dtype == np.uint32 else np.ascontiguousarray(cells, dtype=np.int32).view(np.uint32)


@inlined
def load_cell(points: Array, cells: np.ndarray, axes: Axes, cell: int, corners: np.ndarray, hats: Array) -> float:
    """Fill in its nodes, and its hat functions' gradients as [corner, axis]. Returns its edges' determinant.

    `points` and `cells` are flattened.
    """
    edges, size = local_matrix(), len(axes)
    for k in range(size + 1):
        corners[k] = cells[np.uint64(cell * (size + 1) + k)]
    for k in range(size):
        for axis in range(size):
            edges[k, axis] = points[corners[k + 1] * size + axis] - points[corners[0] * size + axis]
    if size == 2:
        hats[1, 0], hats[1, 1], hats[2, 0], hats[2, 1] = edges[1, 1], -edges[1, 0], -edges[0, 1], edges[0, 0]
    else:
        for k in range(3):  # the cross product of the other two edges
            for axis in range(3):
                a, b, i, j = (k + 1) % 3, (k + 2) % 3, (axis + 1) % 3, (axis + 2) % 3
                hats[k + 1, axis] = edges[a, i] * edges[b, j] - edges[a, j] * edges[b, i]
    determinant = edges[0, 0] * hats[1, 0]
    for k in range(1, size):
        determinant += edges[k, 0] * hats[k + 1, 0]
    for axis in range(size):
        hats[0, axis] = 0.0
        for k in range(1, size + 1):
            hats[k, axis] *= 1 / determinant
            hats[0, axis] -= hats[k, axis]
    return determinant


@exact_kernel
def _hat_gradients(
    points: Array, cells: np.ndarray, axes: Axes, gradients: Array, found: Array, start: int, stop: int
) -> None:
    corners, hats = local_numbers(), local_matrix()
    for cell in range(start, stop):
        found[cell] = load_cell(points, cells, axes, cell, corners, hats)
        for k in range(len(axes) + 1):
            for axis in range(len(axes)):
                gradients[cell, k, axis] = hats[k, axis]


@exact_kernel
def _determinants(points: Array, cells: np.ndarray, axes: Axes, found: Array, start: int, stop: int) -> None:
    for cell in range(start, stop):
        found[cell] = load_cell(points, cells, axes, cell, local_numbers(), local_matrix())


@exact_kernel
def _share_volumes(points: Array, cells: np.ndarray, axes: Axes, volumes: Array) -> None:
    for cell in range(cells.size // (len(axes) + 1)):
        corners = local_numbers()
        share = load_cell(points, cells, axes, cell, corners, local_matrix()) * (1 / 6 if len(axes) == 2 else 1 / 24)
        for k in range(len(axes) + 1):
            volumes[corners[k]] += share


def faces(elements: np.ndarray, corners: int) -> np.ndarray:
    """(elements, faces, corners): every subset of that many corners of each element."""
    return elements[:, list(combinations(range(elements.shape[1]), corners))]


def edge_keys(elements: np.ndarray, nodes: int) -> np.ndarray:
    """(elements, edges): one number for each edge, the same from both of its ends."""
    pairs = combinations(elements.T.astype(np.int64), 2)
    return np.stack([np.minimum(a, b) * nodes + np.maximum(a, b) for a, b in pairs], axis=1)


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each set of nodes first occurs, and which of these sets each row holds."""
    ordered = np.sort(rows, axis=1).astype(np.int64)
    base, keys = int(ordered.max(initial=0)) + 1, ordered[:, 0]
    for column in ordered.T[1:]:
        if int(keys.max(initial=0)) * base >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
