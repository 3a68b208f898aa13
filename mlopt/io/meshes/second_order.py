"""The curved edges of second-order elements. Formats order the middle nodes differently, so their positions decide."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from mlopt.core.bounds import Array
from mlopt.io.meshes.elements import SIDES, MeshElements

_NODE_COUNTS = {
    "triangle": (6, 7),
    "quad": (8, 9),
    "tetra": (10,),
    "pyramid": (13, 14),
    "wedge": (15, 18),
    "hexahedron": (20, 27),
}
SAMPLE = 200  # elements that settle the order


def curved_edges(cells: list[MeshElements], points: Array) -> tuple[Array, np.ndarray]:
    """The points with those added that the diagonals of quadrilaterals pass through, and rows (end, end, middle)."""
    lines = [np.zeros((0, 3), dtype=np.int64)]
    for block in (block for block in cells if block.nodes.shape[1] in _NODE_COUNTS[block.kind]):
        nodes, faces = block.nodes, SIDES[block.kind] if block.dimension == 3 else [range(block.corners.shape[1])]
        rims = [[tuple(sorted(edge)) for edge in pairwise([*face, face[0]])] for face in faces]
        middle = {edge: _column(block, points, edge) for rim in rims for edge in rim}
        lines += [nodes[:, [*edge, column]] for edge, column in middle.items()]
        for face, rim in zip(faces, rims, strict=True):
            if len(face) == 4:  # its centre bulges by half of what its edges do together
                bulge = sum(points[nodes[:, middle[e]]] - points[nodes[:, list(e)]].mean(axis=1) for e in rim) / 2
                for ends in (nodes[:, list(face[::2])], nodes[:, list(face[1::2])]):
                    lines.append(np.column_stack([ends, len(points) + np.arange(len(ends))]))
                    points = np.vstack([points, points[ends].mean(axis=1) + bulge])
    return points, np.concatenate(lines)


def _column(block: MeshElements, points: Array, edge: tuple[int, ...]) -> int:
    nodes, corners = block.nodes[:: 1 + len(block.nodes) // SAMPLE], block.corners.shape[1]
    gaps = np.linalg.norm(points[nodes[:, corners:]] - points[nodes[:, list(edge)]].mean(axis=1, keepdims=True), axis=2)
    return corners + int(np.bincount(gaps.argmin(axis=1)).argmax())
