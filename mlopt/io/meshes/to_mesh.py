"""A file's elements as a `Mesh`: those of the highest dimension are its cells, and named lower ones its parts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from mlopt.core.errors import InputError
from mlopt.grids.mesh import Mesh
from mlopt.grids.mesh_checks import BadCell, Pieces
from mlopt.io.meshes.elements import MeshElements, MeshFile
from mlopt.io.meshes.node_sets import covered_by
from mlopt.io.meshes.second_order import curved_edges
from mlopt.io.meshes.splitting import split

_GROUP_KINDS = ("point", "curve", "surface", "volume")  # by dimension


def to_mesh(file: MeshFile, remark: Callable[[str], None]) -> Mesh:
    blocks = [block for block in file.elements if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension < 2:
        raise InputError(
            "the mesh has no triangles or tetrahedra: it is cut off, or in Gmsh needs a Physical Surface or Volume"
        )
    for nodes in (*(block.nodes for block in blocks), *file.node_sets.values()):
        if nodes.size and (nodes.min() < 0 or nodes.max() >= len(file.points)):
            raise InputError("an element or a set refers to a node that the file does not list; is the file cut off?")
    cells, numbers, count = [], [], 0
    in_regions: dict[str, list[np.ndarray]] = defaultdict(list)
    parts: dict[str, Pieces] = defaultdict(list)
    for block in blocks:
        simplices, rows = split(block, file.points, dimension)
        for name, members in block.groups.items():
            if members.any() and block.dimension == dimension:
                in_regions[name].append(count + np.flatnonzero(members[rows]))
            elif members.any():
                parts[name].append(simplices[members[rows]])
        if block.dimension == dimension:
            cells.append(simplices)
            numbers.append(block.numbers[rows])
            count += len(simplices)
    simplices, regions = np.concatenate(cells), {name: np.concatenate(own) for name, own in in_regions.items()}
    _separate_numbers(parts, remark)
    _add_node_sets(file, highest := [one for one in blocks if one.dimension == dimension], simplices, parts, regions)
    points, curved = curved_edges(highest, file.points)
    try:
        return Mesh(points, simplices, parts, regions, curved_edges=curved)
    except BadCell as error:
        raise InputError(f"element {np.concatenate(numbers)[error.row]} {error.complaint}") from None


def cell_fields(file: MeshFile, mesh: Mesh) -> dict[str, np.ndarray]:
    """For each simplex, the values of the element that it comes from. Empty if the file lists one twice."""
    blocks = [block for block in file.elements if len(block.nodes) and block.dimension == mesh.dimension]
    rows = [split(block, file.points, mesh.dimension)[1] for block in blocks]
    names = [
        name for name in blocks[0].fields if all(len(own.fields.get(name, ())) == len(own.nodes) for own in blocks)
    ]
    return {
        name: np.concatenate([block.fields[name][own] for block, own in zip(blocks, rows, strict=True)])
        for name in (names if sum(map(len, rows)) == mesh.cell_count else ())
    }


def _separate_numbers(parts: dict[str, Pieces], remark: Callable[[str], None]) -> None:
    """Groups are numbered in each dimension anew, so a point and a curve with one number are two groups."""
    for number in [name for name in parts if name.isdecimal()]:
        widths = sorted({rows.shape[1] for rows in parts[number]}, reverse=True)
        if len(widths) > 1:
            names = [f"{_GROUP_KINDS[width - 1]} {number}" for width in widths]
            for name, width in zip(names, widths, strict=True):
                parts[name] = [rows for rows in parts[number] if rows.shape[1] == width]
            parts[number] = parts[names[0]]
            remark(f"the groups {' and '.join(map(repr, names))} have one number; {number!r} alone means the first")


def _add_node_sets(
    file: MeshFile,
    cells: list[MeshElements],
    simplices: np.ndarray,
    parts: dict[str, Pieces],
    regions: dict[str, np.ndarray],
) -> None:
    """Programs often list a group twice, by its elements and by its nodes. The elements then say what is meant."""

    def marked(nodes: np.ndarray) -> np.ndarray:
        return np.bincount(nodes.ravel(), minlength=len(file.points)) > 0

    is_corner = marked(simplices)
    for name, nodes in file.node_sets.items():
        inside = marked(nodes) & is_corner
        if not nodes.size or (name in regions and np.array_equal(inside, marked(simplices[regions[name]]))):
            continue
        left = inside.copy()
        for rows in parts[name]:
            left[rows] = False
        if left.any():
            parts[name] += covered_by(inside, left, cells, file.points)
        elif not parts[name]:  # such as a reference point, which is refused by name when it is used
            parts[name].append(nodes[:, None])
