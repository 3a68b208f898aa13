"""Splitting a file's elements into simplices that match across their faces."""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array
from mlopt.grids.mesh_checks import plane_axes
from mlopt.io.meshes.elements import SIDES, MeshElements


def split(elements: MeshElements, points: Array, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """The simplices, and the row of the element that each comes from, in a mesh of this dimension."""
    corners = elements.corners
    if elements.kind in ("pyramid", "wedge", "hexahedron"):
        pieces, rows = _split_solids(corners, SIDES[elements.kind])
    elif elements.kind == "quad":
        halves = _split_in_plane(corners, points) if dimension == 2 else _split_face(corners)
        pieces, rows = halves.reshape(-1, 3), np.arange(len(corners)).repeat(2)
    else:
        return corners, np.arange(len(corners))
    # Some programs write a triangle as a quadrilateral with a corner twice; its other half is nothing.
    whole = (np.diff(np.sort(pieces, axis=1), axis=1) != 0).all(axis=1)
    whole |= np.bincount(rows, whole)[rows] == 0
    return pieces[whole], rows[whole]


def _halves(quads: np.ndarray, other_diagonal: np.ndarray) -> np.ndarray:
    return np.where(other_diagonal[:, None], np.roll(quads, -1, axis=1), quads)[:, [[0, 1, 2], [0, 2, 3]]]


def _split_in_plane(quads: np.ndarray, points: Array) -> np.ndarray:
    """Along the shorter diagonal, unless that one runs outside the quadrilateral."""
    corners = points[:, plane_axes(points[quads.ravel()])][quads]
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    turns = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    is_convex = turns * turns.sum(axis=1, keepdims=True) > 1e-12 * turns.sum(axis=1, keepdims=True) ** 2
    lengths = np.square(corners[:, :2] - corners[:, 2:]).sum(axis=2)
    first_fits, second_fits = is_convex[:, 1] & is_convex[:, 3], is_convex[:, 0] & is_convex[:, 2]
    return _halves(quads, second_fits & (~first_fits | (lengths[:, 1] < (1 - 1e-6) * lengths[:, 0])))


def _split_face(quads: np.ndarray) -> np.ndarray:
    """Through the corner with the lowest number, so that both neighbours of a face cut it alike."""
    return _halves(quads, quads.argmin(axis=1) % 2 == 1)


def _split_solids(corners: np.ndarray, faces: list[tuple[int, ...]]) -> tuple[np.ndarray, np.ndarray]:
    """Join the corner with the lowest number to the triangles of each face that does not hold it."""
    apex = corners.min(axis=1)
    triangles = np.concatenate(
        [_split_face(corners[:, f]) if len(f) == 4 else corners[:, None, f] for f in faces], axis=1
    )
    rows, which = np.nonzero((triangles != apex[:, None, None]).all(axis=2))
    return np.column_stack([apex[rows], triangles[rows, which]]), rows
