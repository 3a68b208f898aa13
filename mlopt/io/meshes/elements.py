"""A mesh file's elements as it lists them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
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
