"""Geometry and connectivity of triangles and tetrahedra."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from mlopt.core.bounds import Array
from mlopt.runtime.compiled import kernel


def hat_gradients(points: Array, simplices: np.ndarray) -> tuple[Array, Array]:
    """The gradients of the barycentric coordinates, (cells, corners, dimension), and the edges' determinants."""
    gradients, determinants = np.empty((*simplices.shape, points.shape[1])), np.empty(len(simplices))
    (_triangles if points.shape[1] == 2 else _tetrahedra)(points, simplices, gradients, determinants)
    return gradients, determinants


@kernel
def _triangles(points: Array, simplices: np.ndarray, gradients: Array, determinants: Array) -> None:
    for cell in range(len(simplices)):
        o, a, b = simplices[cell, 0], simplices[cell, 1], simplices[cell, 2]
        ax, ay = points[a, 0] - points[o, 0], points[a, 1] - points[o, 1]
        bx, by = points[b, 0] - points[o, 0], points[b, 1] - points[o, 1]
        determinants[cell] = ax * by - ay * bx
        scale = 1 / determinants[cell]
        gradients[cell, 1, 0], gradients[cell, 1, 1] = by * scale, -bx * scale
        gradients[cell, 2, 0], gradients[cell, 2, 1] = -ay * scale, ax * scale
        for axis in range(2):
            gradients[cell, 0, axis] = -gradients[cell, 1, axis] - gradients[cell, 2, axis]


@kernel
def _tetrahedra(points: Array, simplices: np.ndarray, gradients: Array, determinants: Array) -> None:
    edges = np.empty((3, 3))
    for cell in range(len(simplices)):
        for k in range(3):
            for axis in range(3):
                edges[k, axis] = points[simplices[cell, k + 1], axis] - points[simplices[cell, 0], axis]
        determinant = 0.0
        for k in range(3):  # the cross product of the other two edges
            for axis in range(3):
                a, b, i, j = (k + 1) % 3, (k + 2) % 3, (axis + 1) % 3, (axis + 2) % 3
                gradients[cell, k + 1, axis] = edges[a, i] * edges[b, j] - edges[a, j] * edges[b, i]
            determinant += edges[k, 0] * gradients[cell, k + 1, 0]
        determinants[cell] = determinant
        for axis in range(3):
            gradients[cell, 0, axis] = 0.0
            for k in range(1, 4):
                gradients[cell, k, axis] /= determinant
                gradients[cell, 0, axis] -= gradients[cell, k, axis]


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
