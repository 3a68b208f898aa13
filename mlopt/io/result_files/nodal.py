"""Which arrays a viewer or an export gets, and under which names."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from mlopt.grids.mesh import Mesh
from mlopt.io.meshes.tags import PART, REGION
from mlopt.results.solution import Solution

CELL_KINDS = {1: "vertex", 2: "line", 3: "triangle", 4: "tetra"}  # meshio's names, by the nodes of a cell


class Nodal(NamedTuple):
    label: str
    dataset: str  # in the result file
    values: np.ndarray  # (nodes,), or (nodes, 3) for a vector; for a region, (cells,)


class View(NamedTuple):
    """A mesh of simplices with its nodal arrays and its groups."""

    points: np.ndarray
    cells: np.ndarray
    arrays: list[Nodal]
    regions: Mapping[str, np.ndarray] = MappingProxyType({})  # whether each cell lies in it
    parts: Mapping[str, list[np.ndarray]] = MappingProxyType({})  # as `Mesh.pieces`

    @property
    def points_in_space(self) -> np.ndarray:
        return np.pad(self.points, [(0, 0), (0, 3 - self.points.shape[1])])

    @property
    def components(self) -> dict[str, np.ndarray]:
        """The arrays for formats without vectors."""
        return {
            label + ending: column
            for label, _, values in self.arrays
            for ending, column in (
                zip(("_x", "_y", "_z"), values.T, strict=True) if values.ndim > 1 else [("", values)]
            )
        }

    @property
    def groups(self) -> list[tuple[str, np.ndarray]]:
        """The elements of the parts, for each of their dimensions, and then of the regions."""
        parts = [(name, rows) for name, pieces in self.parts.items() for rows in pieces]
        return parts + [(name, self.cells[inside]) for name, inside in self.regions.items()]

    @property
    def cell_arrays(self) -> list[Nodal]:
        """For each region, 1 on its cells."""
        regions = enumerate(self.regions.items())
        return [Nodal(REGION + name, f"/mesh/regions/{n}", inside.astype(np.uint8)) for n, (name, inside) in regions]

    @property
    def part_arrays(self) -> list[Nodal]:
        """For each part, 1 on its nodes."""
        arrays = []
        for number, (name, pieces) in enumerate(self.parts.items()):
            arrays.append(Nodal(PART + name, f"/mesh/parts/{number}/nodes", np.zeros(len(self.points), dtype=np.uint8)))
            for rows in pieces:
                arrays[-1].values[rows] = 1
        return arrays


def view_of(solution: Solution) -> View:
    domain = solution.domain
    view = View(domain.points, domain.simplices, list(_nodal_arrays(solution)))
    if not isinstance(domain, Mesh):
        return view
    parts = {name: domain.pieces(name) for name in domain.given.parts if name not in domain.given.detached}
    return view._replace(regions={name: domain.region(name) for name in domain.given.regions}, parts=parts)


def has_bounds(solution: Solution, field: str) -> bool:
    return bool(np.isfinite(solution.lower[field]).any() or np.isfinite(solution.upper[field]).any())


def _nodal_arrays(solution: Solution) -> Iterator[Nodal]:
    """Each field; its contact set if it has bounds; and each bound that is finite somewhere."""

    def unused(label: str) -> str:
        return unused(label + "_") if label in solution.fields else label

    for name, values in solution.fields.items():
        yield Nodal(name, f"/fields/{name}", values.reshape(-1))
        if has_bounds(solution, name):
            yield Nodal(unused(f"{name}_contact"), f"/contact/{name}", solution.contact[name].reshape(-1))
        for side, bound in (("lower", solution.lower[name]), ("upper", solution.upper[name])):
            if np.isfinite(bound).any():
                yield Nodal(unused(f"{name}_{side}"), f"/{side}/{name}", bound.reshape(-1))
