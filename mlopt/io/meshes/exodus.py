"""Exodus II, with its blocks, side sets and node sets. meshio drops the first two, and needs another package."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mlopt.core.errors import InputError
from mlopt.io.meshes.elements import KINDS, SIDES, MeshElements, MeshFile, unsupported_cells
from mlopt.io.meshes.tags import add_nodal
from mlopt.io.result_files.hdf5 import existing_hdf5
from mlopt.io.text_files import decode_name

# By the first three letters of an element type.
_KINDS = {"TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "PYR": "pyramid", "WED": "wedge"}
_KINDS |= {"HEX": "hexahedron", "SPH": "vertex", "CIR": "vertex"} | dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "line")
# For Exodus's sides 1, 2, ..., their places in SIDES.
SIDE_ORDER = {
    "triangle": (0, 1, 2),
    "quad": (0, 1, 2, 3),
    "tetra": (1, 2, 3, 0),
    "pyramid": (1, 2, 3, 4, 0),
    "wedge": (2, 3, 4, 0, 1),
    "hexahedron": (2, 3, 4, 5, 0, 1),
}

Variables = Mapping[str, Any]


def read_exodus(path: Path) -> MeshFile:
    with _opened(path) as variables:
        if "coord" not in variables and "coordx" not in variables:
            raise InputError("this netCDF file holds no Exodus mesh")
        axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
        file = MeshFile(np.array(axes or variables["coord"][:], dtype=float).T, [])
        blocks = list(_blocks(variables, file.points.shape[1]))
        file.elements += [block for block, _ in blocks]
        for number, name in _sets(variables, "ss", "elem_ss"):
            elements, sides = (_integers(variables[f"{what}_ss{number}"]) for what in ("elem", "side"))
            file.elements += (side.named(name) for side in _sides(blocks, elements, sides))
        is_taken = {name for block in file.elements[len(blocks) :] for name in block.groups}
        for number, name in _sets(variables, "ns", "node_ns"):  # node sets and side sets are numbered apart
            label = f"node set {name}" if name.isdecimal() and name in is_taken else name
            file.node_sets[label] = _integers(variables[f"node_ns{number}"]) - 1
        for number, name in enumerate(_names(variables, "name_nod_var"), 1):
            is_own = f"vals_nod_var{number}" in variables
            if (steps := variables[f"vals_nod_var{number}" if is_own else "vals_nod_var"]).shape[0]:
                add_nodal(file, {name: np.array(steps[-1] if is_own else steps[-1][number - 1], dtype=float)})
        return file


@contextmanager
def _opened(path: Path) -> Iterator[Variables]:
    """netCDF's classic formats, or its fourth, which is HDF5."""
    from scipy.io import netcdf_file

    with path.open("rb") as raw:
        if (mark := raw.read(4)) == b"CDF\5":
            raise InputError("netCDF's format CDF-5 is not supported; convert the file with 'nccopy -k nc4'")
        raw.seek(0)
        if mark.startswith(b"CDF"):
            yield netcdf_file(raw, mmap=False).variables
            return
    with existing_hdf5(path) as file:
        yield file


def _integers(variable: Any) -> np.ndarray:
    return np.array(variable[:], dtype=np.int64)


def _names(variables: Variables, key: str) -> list[str]:
    return [decode_name(row.tobytes()) for row in variables[key][:]] if key in variables else []


def _sets(variables: Variables, kind: str, prefix: str) -> Iterator[tuple[int, str]]:
    """The place of each that is not empty, from 1, and its name or else its number."""
    names = _names(variables, f"{kind}_names")
    places = sorted(int(match[1]) for key in variables if (match := re.fullmatch(rf"{prefix}(\d+)", key)))
    for place in places:
        number = variables[f"{kind}_prop1"][place - 1] if f"{kind}_prop1" in variables else place
        yield place, (names and names[place - 1]) or str(number)


def _blocks(variables: Variables, axes: int) -> Iterator[tuple[MeshElements, int]]:
    """Each with the number of its sides that come before its edges: in space, a shell's two faces."""
    first = 1
    for place, name in _sets(variables, "eb", "connect"):
        stored = variables[f"connect{place}"]
        written = stored.attrs["elem_type"] if hasattr(stored, "attrs") else stored.elem_type
        label, nodes = (written if isinstance(written, str) else decode_name(written)).upper(), _integers(stored) - 1
        if (kind := _KINDS.get(label[:3])) is None:
            raise unsupported_cells(label)
        if label.startswith("SHE") and nodes.shape[1] in (2, 3, 6):
            kind = "line" if nodes.shape[1] == 2 else "triangle"
        is_shell = KINDS[kind][0] == 2 and ("SHELL" in label or (kind == "triangle" and axes == 3))
        yield MeshElements(kind, nodes, np.arange(first, first + len(nodes))).named(name), 2 * is_shell
        first += len(nodes)


def _sides(blocks: list[tuple[MeshElements, int]], elements: np.ndarray, sides: np.ndarray) -> Iterator[MeshElements]:
    if elements.size and not 1 <= elements.min() <= elements.max() <= sum(len(block.nodes) for block, _ in blocks):
        raise ValueError("a side set refers to an element that the file does not list")
    for block, faces in blocks:
        rows = elements - block.numbers[0]
        is_here = (rows >= 0) & (rows < len(block.nodes))
        for side in np.unique(sides[is_here]).tolist():
            chosen = block.chosen(rows[is_here & (sides == side)])
            if side < 1:
                raise ValueError(f"a side set refers to side {side}")
            is_whole = side <= faces or block.kind not in SIDE_ORDER
            yield chosen if is_whole else chosen.side(SIDES[block.kind][SIDE_ORDER[block.kind][side - faces - 1]])
