"""The closed surface of the part of a solid in which a linear function exceeds a level, by marching tetrahedra."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from mlopt.core.bounds import Array
from mlopt.grids.simplices import distinct_rows

OUTWARD = [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]  # the facets of a positively oriented tetrahedron
MARGIN = 1e-3  # of an edge: corners keep this far from its ends, so that single precision tells them apart


def closed_surface(points: Array, tetrahedra: np.ndarray, values: Array, level: float) -> tuple[Array, np.ndarray]:
    """Corners, and triangles that turn counterclockwise as seen from outside.

    Each facet of the boundary is joined to one more node, which is outside. The cuts of those tetrahedra are the caps.
    """
    is_inside, ghost = np.append(values > level, False), len(points)
    tetrahedra = tetrahedra[is_inside[tetrahedra].any(axis=1)]
    facets = tetrahedra[:, OUTWARD].reshape(-1, 3)
    first, which = distinct_rows(facets)
    alone = facets[first[np.bincount(which) == 1]]
    cells = np.vstack([tetrahedra, np.column_stack([alone, np.full(len(alone), ghost)])]).astype(np.int64)
    patterns, edges = is_inside[cells] @ (1 << np.arange(4)), [np.zeros((0, 3, 2), dtype=np.int64)]
    for pattern in range(1, 15):
        edges.append(cells[patterns == pattern][:, _cut(pattern)].reshape(-1, 3, 2))
    keys, triangles = np.unique(np.concatenate(edges) @ [ghost + 1, 1], return_inverse=True)
    inner, outer = np.divmod(keys, ghost + 1)
    outer = np.where(outer == ghost, inner, outer)
    with np.errstate(divide="ignore"):
        shares = ((values[inner] - level) / (values[inner] - values[outer])).clip(MARGIN, 1 - MARGIN)
    return points[inner] + shares[:, None] * (points[outer] - points[inner]), triangles.reshape(-1, 3)


def _cut(pattern: int) -> list[list[tuple[int, int]]]:
    """Triangles as edges (inner corner, outer corner), for the corners that the pattern's bits put inside."""
    inside = [bool(pattern >> corner & 1) for corner in range(4)]
    even = (order for order in permutations(range(4)) if np.linalg.det(np.eye(4)[list(order)]) > 0)
    a, b, c, d = next(order for order in even if [inside[k] for k in order] == sorted(inside, reverse=True))
    if sum(inside) == 1:
        return [[(a, b), (a, c), (a, d)]]
    if sum(inside) == 3:
        return [[(a, d), (b, d), (c, d)]]
    return [[(a, c), (a, d), (b, d)], [(a, c), (b, d), (b, c)]]
