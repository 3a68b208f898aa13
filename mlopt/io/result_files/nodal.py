"""Which arrays a viewer or an export gets, and under which names."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from math import factorial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from mlopt.grids.mesh import Mesh
from mlopt.io.meshes.tags import PART, REGION
from mlopt.results.solution import Solution

CELL_KINDS = {1: "vertex", 2: "line", 3: "triangle", 4: "tetra"}  # meshio's names, by the nodes of a cell


class Nodal(NamedTuple):
    label: str
    dataset: str  # in the result file
    values: Any  # for each node or cell: a number, or 3 for a vector, or 9 for a matrix


class View(NamedTuple):
    """A mesh of simplices with its nodal arrays and its groups."""

    points: np.ndarray
    cells: np.ndarray
    arrays: list[Nodal]
    regions: Mapping[str, np.ndarray] = MappingProxyType({})  # whether each cell lies in it
    parts: Mapping[str, list[np.ndarray]] = MappingProxyType({})  # as `Mesh.pieces`
    on_cells: Sequence[Nodal] = ()

    @property
    def points_in_space(self) -> np.ndarray:
        return np.pad(self.points, [(0, 0), (0, 3 - self.points.shape[1])])

    @property
    def components(self) -> dict[str, np.ndarray]:
        """The arrays for formats without vectors."""
        endings = {3: ["_x", "_y", "_z"], 9: [f"_{a}{b}" for a in "xyz" for b in "xyz"]}
        return {
            label + ending: column
            for label, _, values in self.arrays
            for ending, column in (
                zip(endings[values.shape[1]], values.T, strict=True) if values.ndim > 1 else [("", values)]
            )
        }

    def averaged(self) -> View:
        """For formats that get nodal arrays only: with those on cells as their means around each node."""
        nodes, corners = self.cells.ravel(), self.cells.shape[1]

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(nodes, values.repeat(corners)) / np.bincount(nodes)

        means = [own._replace(values=np.apply_along_axis(mean, 0, own.values)) for own in self.on_cells]
        return self._replace(arrays=[*self.arrays, *means], on_cells=())

    @property
    def groups(self) -> list[tuple[str, np.ndarray]]:
        """The elements of the parts, for each of their dimensions, and then of the regions."""
        parts = [(name, rows) for name, pieces in self.parts.items() for rows in pieces]
        return parts + [(name, self.cells[inside]) for name, inside in self.regions.items()]

    @property
    def cell_arrays(self) -> list[Nodal]:
        return [*self.on_cells, *self.region_arrays]

    @property
    def region_arrays(self) -> list[Nodal]:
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
    domain, arrays = (
        solution.domain,
        {own: list(arrays_of(solution, shown_groups(solution), own)) for own in (True, False)},
    )
    view = View(domain.points, domain.simplices, arrays[False], on_cells=arrays[True])
    if not isinstance(domain, Mesh):
        return view
    parts = {name: domain.pieces(name) for name in domain.given.parts if name not in domain.given.detached}
    return view._replace(regions={name: domain.region(name) for name in domain.given.regions}, parts=parts)


def shown_groups(solution: Solution) -> dict[str, list[tuple[str, str]]]:
    """With their labels: each field; its contact set if it has bounds; and each bound that is finite somewhere."""

    def unused(label: str) -> str:
        return unused(label + "_") if label in solution.fields else label

    shown = {}
    for name in solution.fields:
        sides = [side for side in ("lower", "upper") if solution.is_finite_somewhere(side, name)]
        shown[name] = [("fields", name), *((own, unused(f"{name}_{own}")) for own in ["contact"] * bool(sides) + sides)]
    return shown


def arrays_of(solution: Solution, groups: Mapping[str, list[tuple[str, str]]], on_cells: bool) -> Iterator[Nodal]:
    domain = solution.domain
    for name in (name for name in groups if (solution.degrees.get(name) == 0) is on_cells):
        for group, label in groups[name]:
            values = solution.shown(name, getattr(solution, group)[name])
            shown = in_space(values, domain.dimension)
            if on_cells and domain.has_cubes:
                shown = shown.repeat(factorial(domain.dimension), axis=0)
            if shown.ndim == 1 or shown.shape[1] in (3, 9):
                yield Nodal(label, f"/{group}/{name}" if shown is values else f"/view/{group}/{name}", shown)
            else:  # viewers know no other sizes
                yield from (Nodal(f"{label}[{k}]", f"/view/{group}/{name}[{k}]", own) for k, own in enumerate(shown.T))


def in_space(values: np.ndarray, dimension: int) -> np.ndarray:
    """Vectors with three components, by which ParaView warps, and matrices with nine."""
    if values.ndim > 1 and set(values.shape[1:]) in ({dimension}, {3}) and values.shape[1:] != (3,):
        values = np.pad(values, [(0, 0), *((0, 3 - count) for count in values.shape[1:])])
    return values.reshape(len(values), -1) if values.ndim > 2 else values
