"""Exports as UTF-8 text: a table, and meshes for Gmsh, Abaqus and Kratos."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import numpy as np

from mlopt.core.errors import InputError
from mlopt.core.text import printable
from mlopt.io.result_files.nodal import View

# By the nodes of an element.
_GMSH_TYPES = {1: 15, 2: 1, 3: 2, 4: 4}
_ABAQUS_TYPES = {2: "T3D2", 3: "CPS3", 4: "C3D4"}
_KRATOS_TYPES = {3: "Element2D3N // Triangle2D3", 4: "Element3D4N // Tetrahedra3D4"}  # the comments are for meshio
REAL = "%.17g"


def write_csv(view: View, path: Path) -> None:
    names = [*"xyz"[: view.points.shape[1]], *view.components]
    table = np.column_stack([view.points, *view.components.values()])
    np.savetxt(path, table, fmt=REAL, delimiter=",", header=",".join(names), comments="", encoding="utf-8")


def write_gmsh(view: View, path: Path) -> None:
    """Format 2.2, in which an element is listed once for each of its groups."""
    groups = view.groups
    loose = view.cells[~np.any([np.zeros(len(view.cells), dtype=bool), *view.regions.values()], axis=0)]
    blocks = [*((tag, rows) for tag, (_, rows) in enumerate(groups, 1)), (0, loose)]
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(groups)}\n")
        file.writelines(f"{rows.shape[1] - 1} {tag} {_quoted(name)}\n" for tag, (name, rows) in enumerate(groups, 1))
        file.write(f"$EndPhysicalNames\n$Nodes\n{len(view.points)}\n")
        _numbered(file, view.points_in_space, REAL, " ")
        file.write(f"$EndNodes\n$Elements\n{sum(len(rows) for _, rows in blocks)}\n")
        first = 1
        for tag, rows in blocks:
            head = np.tile([_GMSH_TYPES[rows.shape[1]], 2, tag, tag or len(blocks)], (len(rows), 1))
            _numbered(file, np.hstack([head, rows + 1]), "%d", " ", first)
            first += len(rows)
        file.write("$EndElements\n")
        for label, _, values in view.arrays:
            table = values.reshape(len(values), -1)
            file.write(f"$NodeData\n1\n{_quoted(label)}\n1\n0\n3\n0\n{table.shape[1]}\n{len(table)}\n")
            _numbered(file, table, REAL, " ")
            file.write("$EndNodeData\n")


def write_abaqus(view: View, path: Path) -> None:
    """The mesh alone, with regions as sets of elements and parts as sets of nodes."""
    if (kind := _ABAQUS_TYPES.get(view.cells.shape[1])) is None:
        raise InputError("Abaqus input cannot hold bare points; use .vtu")
    nodes = {name: array.values for name, array in zip(view.parts, view.part_arrays, strict=True)}
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("*NODE\n")
        _numbered(file, view.points_in_space, "%.13e", ", ")  # CalculiX reads 20 characters of a number
        file.write(f"*ELEMENT, TYPE={kind}{'' if 'EALL' in map(str.upper, view.regions) else ', ELSET=Eall'}\n")
        _numbered(file, view.cells + 1, "%d", ", ")
        for keyword, sets in (("ELSET", view.regions), ("NSET", nodes)):
            for name, inside in sets.items():
                label = name if re.fullmatch(r"[\w-]+", name) else _quoted(name)
                file.write(f"*{keyword}, {keyword}={label}\n")
                file.writelines(_in_lines((np.flatnonzero(inside) + 1).tolist()))


def write_kratos(view: View, path: Path) -> None:
    """The mesh alone. meshio names the elements in a way that Kratos does not know."""
    if (width := view.cells.shape[1]) not in _KRATOS_TYPES:
        raise InputError("the format takes only triangles and tetrahedra; use .vtu")
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write("Begin Properties 0\nEnd Properties\nBegin Nodes\n")
        _numbered(file, view.points_in_space, REAL, " ")
        file.write(f"End Nodes\nBegin Elements {_KRATOS_TYPES[width]}\n")
        _numbered(file, np.pad(view.cells + 1, [(0, 0), (1, 0)]), "%d", " ")
        file.write("End Elements\n")


def _quoted(name: str) -> str:
    return '"' + printable(name).replace('"', "'") + '"'


def _numbered(file: TextIO, rows: np.ndarray, form: str, delimiter: str, first: int = 1) -> None:
    numbers = np.arange(first, first + len(rows))
    np.savetxt(file, np.column_stack([numbers, rows]), ["%d", *[form] * rows.shape[1]], delimiter)


def _in_lines(numbers: list[int], most: int = 8) -> Iterable[str]:
    return (", ".join(map(str, numbers[start : start + most])) + "\n" for start in range(0, len(numbers), most))
