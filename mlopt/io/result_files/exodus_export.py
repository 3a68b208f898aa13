"""Exodus II, in netCDF's classic format with 64-bit offsets."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mlopt.core.text import cut_to_bytes
from mlopt.grids.simplices import distinct_rows
from mlopt.io.meshes.elements import SIDES
from mlopt.io.meshes.exodus import SIDE_ORDER
from mlopt.io.result_files.nodal import View

_TYPES = {1: "SPHERE", 2: "BAR2", 3: "TRI3", 4: "TETRA4"}  # by the nodes of a cell
NAME_BYTES = 255


def write_exodus(view: View, path: Path) -> None:
    """One block, with the regions as variables on its elements, since they may overlap. Parts are side or node sets."""
    from scipy.io import netcdf_file

    points = view.points if view.cells.shape[1] == 3 else view.points_in_space
    with path.open("wb") as raw, netcdf_file(raw, "w", version=2) as file:
        file.title, file.version, file.api_version = "mlopt", np.float32(8.03), np.float32(8.03)
        file.floating_point_word_size, file.file_size, file.maximum_name_length = map(np.int32, (8, 1, NAME_BYTES))
        file.createDimension("time_step", None)
        for name, size in (("len_string", 33), ("len_line", 81), ("four", 4), ("num_dim", points.shape[1])):
            file.createDimension(name, size)
        _put(file, "time_whole", ("time_step",), np.zeros(1))
        for axis, positions in zip("xyz", points.T, strict=False):
            _put(file, f"coord{axis}", ("num_nodes",), positions)
        _put_names(file, "coor_names", "num_dim", "xyz"[: points.shape[1]])
        file.createDimension("num_elem", len(view.cells))
        _put_sets(file, "eb", "num_el_blk", ["mesh"])
        _put(file, "connect1", ("num_el_in_blk1", "num_nod_per_el1"), view.cells + 1)
        file.variables["connect1"].elem_type = _TYPES[view.cells.shape[1]]
        _put_parts(file, view)
        nodal = view.components
        _put_names(file, "name_nod_var", "num_nod_var", list(nodal))
        for number, values in enumerate(nodal.values(), 1):
            _put(file, f"vals_nod_var{number}", ("time_step", "num_nodes"), values[None].astype(float))
        _put_names(file, "name_elem_var", "num_elem_var", [array.label for array in view.cell_arrays])
        for number, array in enumerate(view.cell_arrays, 1):
            _put(file, f"vals_elem_var{number}eb1", ("time_step", "num_el_in_blk1"), array.values[None].astype(float))


def _put_parts(file: Any, view: View) -> None:
    facets = {name: own[0] for name, own in view.parts.items() if own[0].shape[1] == view.cells.shape[1] - 1}
    _put_sets(file, "ss", "num_side_sets", list(facets))
    for number, rows in enumerate(facets.values(), 1):
        for what, values in zip(("elem", "side"), _as_sides(rows, view.cells), strict=True):
            _put(file, f"{what}_ss{number}", (f"num_side_ss{number}",), values + 1)
    _put_sets(file, "ns", "num_node_sets", list(view.parts))
    for number, array in enumerate(view.part_arrays, 1):
        _put(file, f"node_ns{number}", (f"num_nod_ns{number}",), np.flatnonzero(array.values) + 1)


def _as_sides(facets: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each facet, a cell that has it, and as which of its sides."""
    kind = "triangle" if cells.shape[1] == 3 else "tetra"
    near = np.flatnonzero(np.isin(cells, facets).sum(axis=1) >= facets.shape[1])
    sides = cells[near][:, [SIDES[kind][place] for place in SIDE_ORDER[kind]]].reshape(-1, facets.shape[1])
    first, which = distinct_rows(np.concatenate([sides, facets]))
    places = first[which[len(sides) :]]
    rows, numbers = np.divmod(places[places < len(sides)], cells.shape[1])
    return near[rows], numbers


def _put_sets(file: Any, kind: str, count: str, names: Sequence[str]) -> None:
    if names:
        _put_names(file, f"{kind}_names", count, names)
        _put(file, f"{kind}_status", (count,), np.ones(len(names), dtype=int))
        _put(file, f"{kind}_prop1", (count,), np.arange(1, len(names) + 1))
        file.variables[f"{kind}_prop1"].name = "ID"


def _put_names(file: Any, variable: str, count: str, names: Sequence[str]) -> None:
    if names:
        cut = [cut_to_bytes(name, NAME_BYTES).encode() for name in names]
        _put(file, variable, (count, "len_name"), np.array(cut, f"S{NAME_BYTES + 1}")[:, None].view("S1"))


def _put(file: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray) -> None:
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    file.createVariable(name, {"f": "d", "S": "c"}.get(values.dtype.kind, "i"), dimensions)[: len(values)] = values
