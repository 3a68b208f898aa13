"""A mesh file's elements as it lists them, and their splitting into simplices."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.grids.mesh_checks import plane_axes
from mlopt.grids.simplices import distinct_rows

# For each kind of element, its dimension and corners. Nodes of higher order follow the corners.
KINDS = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
# The corners of each side, in the order in which Abaqus numbers the sides.
SIDES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
EXPORT_INSTEAD = "export the mesh as Gmsh (.msh), Abaqus (.inp), MED, Exodus or VTK (.vtu)"


@dataclass
class MeshElements:
    kind: str
    nodes: np.ndarray  # (elements, nodes), as rows of the points
    numbers: np.ndarray  # what the file calls each
    groups: dict[str, np.ndarray] = field(default_factory=dict)  # for each name, whether each element belongs to it
    fields: dict[str, np.ndarray] = field(default_factory=dict)  # values on the elements

    @property
    def dimension(self) -> int:
        return KINDS[self.kind][0]

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : KINDS[self.kind][1]]

    def chosen(self, rows: np.ndarray) -> MeshElements:
        return MeshElements(self.kind, self.nodes[rows], self.numbers[rows])

    def side(self, corners: tuple[int, ...]) -> MeshElements:
        return MeshElements(("line", "triangle", "quad")[len(corners) - 2], self.nodes[:, corners], self.numbers)

    def named(self, name: str) -> MeshElements:
        return MeshElements(self.kind, self.nodes, self.numbers, {name: np.ones(len(self.nodes), dtype=bool)})


@dataclass
class MeshFile:
    points: Array
    elements: list[MeshElements]
    fields: dict[str, np.ndarray] = field(default_factory=dict)  # values at the points
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)  # rows of the points

    def check_shapes(self) -> None:
        if self.points.ndim != 2 or not len(self.points):
            raise ValueError("it has no nodes")
        for block in self.elements:
            if len(block.nodes) and (block.nodes.ndim != 2 or block.nodes.shape[1] < KINDS[block.kind][1]):
                raise ValueError("an element lacks some of its nodes")


def unsupported_cells(name: str) -> InputError:
    return InputError(
        f"cells of the type {name} are not supported; export triangles, quadrilaterals, tetrahedra, pyramids, wedges "
        "or hexahedra (in ParaView, apply 'Tetrahedralize')"
    )


def rows_of(wanted: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The places of some nodes among the sorted numbers that a file gives its nodes."""
    rows = (
        np.searchsorted(numbers, wanted) if not numbers.size or np.any(np.diff(numbers) != 1) else wanted - numbers[0]
    )
    rows = rows.clip(0, max(numbers.size - 1, 0))
    if (unknown := wanted[numbers[rows] != wanted] if numbers.size else wanted.ravel()).size:
        raise InputError(f"the file refers to node {unknown[0]}, which it does not list")
    return rows


def sides_of(blocks: list[MeshElements]) -> list[MeshElements]:
    """Of the elements as the file has them: a diagonal along which one is split later is no side."""
    return [block.side(corners) for block in blocks for corners in SIDES.get(block.kind, [])]


def occurrences(sides: list[MeshElements]) -> list[np.ndarray]:
    """How many of all these have the same corners as each; 0 for a side that has collapsed."""
    sets, are_whole = [], []
    for block in sides:
        rows = np.sort(block.corners, axis=1)
        once = np.where(np.diff(rows, axis=1, prepend=-1) > 0, rows + 1, 0)
        sets.append(np.pad(once, [(0, 0), (0, 4 - rows.shape[1])]))
        are_whole.append(np.count_nonzero(once, axis=1) > block.dimension)
    which = distinct_rows(np.concatenate(sets))[1]
    counts = np.bincount(which)[which] * np.concatenate(are_whole)
    return np.split(counts, np.cumsum([len(rows) for rows in sets])[:-1])


def free_sides(chosen: list[MeshElements], everything: list[MeshElements]) -> list[MeshElements]:
    """The sides of the chosen elements that no other element shares."""
    if not (sides := sides_of(chosen)):
        return []
    others = sides_of([block for block in everything if block.dimension == chosen[0].dimension])
    return [block.chosen(counts == 2) for block, counts in zip(sides, occurrences(sides + others), strict=False)]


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
