"""The result file of a black box. docs/reference/files.md describes the layout."""

from __future__ import annotations

import csv
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.optimize import OptimizeResult

from mlopt.core.tables import LevelTable
from mlopt.core.text import for_spreadsheet
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.problem import DesignState
from mlopt.io.result_files import exports, result_file
from mlopt.io.result_files.nodal import Nodal, View, in_space
from mlopt.io.targets import check_target, writing

KIND = "black box"
_SCALARS = {
    "problem": ("problem", str),
    "converged": ("success", bool),
    "message": ("message", str),
    "status": ("status", int),
    "value": ("fun", float),
    "cost": ("cost", float),
    "iterations": ("nit", int),
    "seconds": ("seconds", float),
}
_JSON = ("parameters", "statement", "options", "noise")
_OPTIONAL = {"maxcv": "0.0", "constraints": "{}", "outputs": "{}", "folder": "null"}  # JSON too, with its default
_COLUMNS = ("level", "x", "value", "seconds", "maxcv", "outputs")
_LEVELS = [("evaluations", np.int64), ("failures", np.int64), ("cost", float)]


def write(result: OptimizeResult, states: Mapping[str, DesignState], path: Path) -> None:
    shown = _view(result, states)
    with result_file.creating(path, shown) as file:
        file.attrs.update({name: result[key] for name, (key, _) in _SCALARS.items()}, kind=KIND)
        file.attrs.update({name: json.dumps(result[name]) for name in (*_JSON, *_OPTIONAL)})
        variables = file.create_group("variables")
        variables["names"], variables["x"] = list(result.variables), result.x
        variables["start"], variables["lower"], variables["upper"] = np.array(list(result.variables.values())).T
        file["levels"] = np.array([tuple(level.values()) for level in result.levels], dtype=_LEVELS)
        evaluations = file.create_group("evaluations")
        evaluations.update({name: result.evaluations[name] for name in result.evaluations.dtype.names})
        failures = [result.failures.get(row, "") for row in range(len(result.evaluations))]
        evaluations["failure"] = np.array(failures, dtype=h5py.string_dtype())
        if states:
            _write_state(file, states["final"])
            _write_state(file.create_group("start"), states["start"])
        else:
            file["mesh/points"], file["mesh/cells"] = shown.points, shown.cells
            file.update({array.dataset: array.values for array in shown.arrays})


def read(file: h5py.File) -> dict[str, Any]:
    members: dict[str, Any] = {key: kind(file.attrs[name]) for name, (key, kind) in _SCALARS.items()}
    members |= {name: json.loads(file.attrs[name]) for name in _JSON}
    members |= {name: json.loads(file.attrs.get(name, default)) for name, default in _OPTIONAL.items()}
    members["options"] = vars(SearchOptions()) | members["options"]
    variables, stored = file["variables"], file["evaluations"]
    rows = zip(*(variables[name][...].tolist() for name in ("start", "lower", "upper")), strict=True)
    columns = [(name, stored[name].dtype, stored[name].shape[1:]) for name in _COLUMNS if name in stored]
    evaluations = np.empty(len(stored["level"]), dtype=columns)
    for name, *_ in columns:
        evaluations[name] = stored[name][...]
    levels = [dict(zip(dict(_LEVELS), row, strict=True)) for row in file["levels"][...].tolist()]
    return members | {
        "x": variables["x"][...],
        "variables": dict(zip(variables["names"].asstr()[...], rows, strict=True)),
        "levels": LevelTable(levels),
        "nfev": levels[-1]["evaluations"],
        "evaluations": evaluations,
        "failures": {row: text for row, text in enumerate(stored["failure"].asstr()[...]) if text},
        "_described": {"start": _read_state(file["start"]), "final": _read_state(file)} if "start" in file else {},
    }


def export(result: OptimizeResult, states: Callable[[], Mapping[str, DesignState]], path: Path) -> None:
    if path.suffix.lower() != ".csv":
        return exports.write(_view(result, states()), path)
    check_target(path, (".csv",), "an export")
    with writing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        table, added = result.evaluations, ["maxcv"] * ("maxcv" in result.evaluations.dtype.names)
        names = [*result.variables, "value", "seconds", *added, *result.outputs]
        numbers = np.column_stack([table[name] for name in _COLUMNS[1:] if name in table.dtype.names])
        writer.writerow(["level", *map(for_spreadsheet, names), "failure"])
        for row, (level, own) in enumerate(zip(table["level"].tolist(), numbers.tolist(), strict=True)):
            writer.writerow([level, *own, for_spreadsheet(result.failures.get(row, ""))])


def _view(result: OptimizeResult, states: Mapping[str, DesignState]) -> View:
    """The final state; or the evaluations as points, placed by their first three variables."""
    if final := states.get("final"):
        arrays = [Nodal(name, f"/fields/{name}", in_space(values, 2)) for name, values in final.fields.items()]
        return View(final.points, final.cells, arrays)
    table = result.evaluations
    points = np.pad(table["x"], [(0, 0), (0, 2)])[:, :3]
    arrays = [
        Nodal(name, f"/fields/{name}", table[name]) for name in ("value", "level", "maxcv") if name in table.dtype.names
    ]
    return View(points, np.arange(len(points))[:, None], arrays)


def _write_state(group: h5py.Group, state: DesignState) -> None:
    group["mesh/points"], group["mesh/cells"] = state.points, state.cells
    group["mesh"].attrs["axes"] = list(state.axes)
    group.create_group("fields", track_order=True).update({n: in_space(v, 2) for n, v in state.fields.items()})
    group.create_group("outlines", track_order=True).update(state.outlines)


def _read_state(group: h5py.Group) -> DesignState:
    fields, outlines = ({name: data[...] for name, data in group[part].items()} for part in ("fields", "outlines"))
    fields = {name: values if values.ndim == 1 else values[:, :2] for name, values in fields.items()}
    return DesignState(
        group["mesh/points"][...], group["mesh/cells"][...], fields, outlines, tuple(group["mesh"].attrs["axes"])
    )
