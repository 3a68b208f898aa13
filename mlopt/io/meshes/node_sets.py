"""A set of nodes as the facets that it covers, so that it grows with refinement and carries fluxes."""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array
from mlopt.grids.simplices import edge_keys
from mlopt.io.meshes.elements import MeshElements, occurrences, sides_of
from mlopt.io.meshes.splitting import split

CREASE = np.cos(np.radians(40))  # between the normals of two neighbours


def covered_by(inside: np.ndarray, left: np.ndarray, cells: list[MeshElements], points: Array) -> list[np.ndarray]:
    """Simplices whose corners are all `inside`, and which together hold the nodes `left`. Both mark points.

    Facets on the boundary come first. Only nodes that lie on none of them bring in whole cells, then inner facets, then
    edges: otherwise a set along two sides would also cut across their corner. What remains are single nodes.
    """
    dimension, left, pieces = cells[0].dimension, left.copy(), []

    def take(blocks: list[MeshElements], needed: np.ndarray = left) -> None:
        wanted = [block.chosen(needed[block.corners].any(axis=1)) for block in blocks]
        if simplices := [split(block, points, dimension)[0] for block in wanted if len(block.nodes)]:
            rows = np.concatenate(simplices)
            pieces.append(_without_ears(rows, points) if blocks is outer and dimension == 3 else rows)
            left[pieces[-1]] = False

    near = [block.chosen(inside[block.corners].sum(axis=1) >= 2) for block in cells]
    facets = _within(sides_of(near), inside)
    counted = list(zip(facets, occurrences(facets), strict=True))
    outer = [block.chosen(counts == 1) for block, counts in counted]
    take(outer)
    if _is_body(inside, left, cells):
        take(_within(near, inside), inside)
    take([block.chosen(counts > 1) for block, counts in counted])
    if dimension == 3 and left.any():
        edges = _within(sides_of(sides_of(near)), inside)
        take([block.chosen(block.nodes[:, 0] != block.nodes[:, 1]) for block in edges])
    return [*pieces, np.flatnonzero(left)[:, None]] if left.any() else pieces


def _is_body(inside: np.ndarray, left: np.ndarray, cells: list[MeshElements]) -> bool:
    """Whether the set consists of whole cells, or surrounds a node with them. Lines that meet may cover a cell too."""
    in_whole, in_other = np.zeros((2, inside.size), dtype=bool)
    for block in cells:
        is_whole = inside[block.corners].all(axis=1)
        in_whole[block.corners[is_whole]] = in_other[block.corners[~is_whole]] = True
    return bool(left.any() and (np.array_equal(in_whole, inside) or (left & ~in_other).any()))


def _within(blocks: list[MeshElements], inside: np.ndarray) -> list[MeshElements]:
    return [block.chosen(inside[block.corners].all(axis=1)) for block in blocks]


def _without_ears(triangles: np.ndarray, points: Array) -> np.ndarray:
    """Where two faces of a solid meet a third, the third's corner triangle may have all its nodes on those two."""
    normals = np.cross(*(points[triangles[:, k]] - points[triangles[:, 0]] for k in (1, 2)))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    keys = edge_keys(triangles, len(points)).ravel()
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = np.stack([order[shared], order[shared + 1]]) // 3
    is_crease = np.abs(np.einsum("ij,ij->i", *normals[pairs])) < CREASE
    neighbours, creases = (np.bincount(own.ravel(), minlength=len(triangles)) for own in (pairs, pairs[:, is_crease]))
    is_ear = (neighbours == 2) & (creases == 2)
    return triangles if is_ear.all() else triangles[~is_ear]
