"""The HDF5 result file. docs/reference/files.md has the layout; files of every released format must stay readable."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any, cast

import h5py
import numpy as np

from mlopt import __version__
from mlopt.core.errors import InputError, warn_of_input
from mlopt.core.ranks import ALONE, Ranks
from mlopt.core.tables import LevelTable
from mlopt.core.text import printable
from mlopt.grids.grid import Grid
from mlopt.grids.mesh import Mesh
from mlopt.io.result_files import xdmf
from mlopt.io.result_files.groups import read_mesh_with_groups, write_curved_edges, write_groups
from mlopt.io.result_files.hdf5 import contents, discarded_hdf5, existing_hdf5, new_hdf5, store, store_compact
from mlopt.io.result_files.nodal import View, view_of
from mlopt.io.result_files.series_file import frames, read_series, write_series
from mlopt.io.targets import check_target, writing
from mlopt.results.reports import plain_variables
from mlopt.results.series import SeriesAllocator
from mlopt.results.snapshots import snapshot
from mlopt.results.solution import Constrained, Forces, Solution
from mlopt.runtime.memory_limits import available_bytes
from mlopt.spaces.space import Space, space_on
from mlopt.trust_region.monitor import LevelWork, Work

FORMAT_VERSION = 3  # a file is written in the oldest format that can hold it
_SCALARS = {
    "problem": str,
    "converged": bool,
    "message": str,
    "value": float,
    "criticality": float,
    "unknowns": int,
    "seconds": float,
}
_JSON = ("parameters", "statement", "options")
_NODAL = ("fields", "lower", "upper", "contact")
_FORCES = ("boundary_forces", "contact_forces")
_CONSTRAINT_COLUMNS = [
    (column.name, h5py.string_dtype() if column.type == "str" else float) for column in fields(Constrained)
]


def check_path(path: Path) -> None:
    check_target(path, (".h5", ".hdf5"), "a result file")
    check_target(index := path.with_suffix(".xdmf"), (".xdmf",), "an XDMF file")
    if xdmf.is_foreign(index):
        raise InputError(f"cannot write {path}: that would replace {index.name}, which mlopt did not write")
    if ":" in path.name or path.name != printable(path.name.lstrip()):
        raise InputError(f"cannot write {path}: XDMF cannot refer to a colon, a control character or a leading space")


@contextmanager
def creating(
    path: Path, view: View, version: int = 1, frames: Iterable[tuple[float, View]] | None = None, ranks: Ranks = ALONE
) -> Iterator[h5py.File]:
    """The block must store the view. Both files are complete before either takes its name."""
    if ranks.number:
        with discarded_hdf5() as file:
            yield file
            xdmf.write(Path(os.devnull), file, path.name, view, frames)
        return
    check_path(path)
    if "\\" in path.name:
        warn_of_input(f"ParaView takes a backslash for a folder's end, and will not open {path.name}")
    with writing(path.with_suffix(".xdmf")) as index, writing(path) as draft, new_hdf5(draft) as file:
        file.attrs.update(format_version=version, creator=f"mlopt {__version__}")
        yield file
        xdmf.write(index, file, path.name, view, frames)


def write(solution: Solution, path: Path) -> None:
    last, has_time, block = snapshot(solution, -1), solution.times is not None, solution.domain
    if block.partition:
        from mlopt.io.result_files import streams
    view = streams.streamed_view(last) if block.partition else view_of(last)
    domain, has_components = block.whole, any(last.nodal(name).ndim > 1 for name in solution.fields)
    is_new = has_components or solution.degrees or solution.is_forward or domain.has_cubes or domain.periodic
    version = 3 if has_time else 2 if is_new else 1
    with creating(path, view, version, frames(solution, view) if has_time else None, block.ranks) as file:
        if has_time:
            file["times"] = solution.times
        file.attrs.update({name: json.dumps(getattr(solution, name)) for name in ("degrees", "quadrature")})
        file["outputs"], file["steps"] = json.dumps(solution.outputs), json.dumps(solution.steps)
        file.create_group("quadratic")
        for name, values in solution.quadratic.items():
            if name in solution.varying:
                write_series(file, f"quadratic/{name}", values, last.nodal(name).shape, None)
            else:
                _write_nodal(file, f"quadratic/{name}", last.nodal(name), last.space(name))
        for group in _FORCES:
            for name, forces in getattr(solution, group).items():
                if block.partition:
                    forces = streams.forces_of(last.space(name), last.nodal(name)[0].size, forces)
                store(file, f"{group}/{name}/entries", forces[0])
                if name in solution.varying:
                    write_series(file, f"{group}/{name}/values", forces.values, forces.entries.shape, None)
                else:
                    store(file, f"{group}/{name}/values", forces[1])
        file.attrs.update({name: getattr(solution, name) for name in _SCALARS})
        file.attrs.update({name: json.dumps(getattr(solution, name)) for name in _JSON})
        file.create_group("work").attrs.update(asdict(solution.work))
        columns = [(column.name, np.int64) for column in fields(LevelWork)]
        file["levels"] = np.array([astuple(level) for level in solution.levels], dtype=columns)
        file["history"], file["path"] = solution.history, solution.path
        file.attrs.update(variables=json.dumps(plain_variables(solution)), linear_solver=solution.linear_solver)
        file["constraints"] = np.array([astuple(one) for one in solution.constraints], dtype=_CONSTRAINT_COLUMNS)
        file.attrs["ranks"], supports, mesh = solution.ranks, file.create_group("supports"), file.create_group("mesh")
        for name, nodes in solution.supports.items():
            store(supports, name, streams.nodes_of(cast(Any, block), nodes) if block.partition else nodes)
        store(mesh, "points", view.points)
        store(mesh, "cells", view.cells)
        write_groups(mesh, view)
        if isinstance(domain, Grid):
            mesh.attrs.update(box=domain.box, grid_cells=domain.cells, grid_options=json.dumps(domain.keywords))
        elif domain.is_curved:
            write_curved_edges(mesh, cast(Mesh, domain))
        for group in _NODAL:
            file.create_group(group, track_order=True)
            for name, values in getattr(solution, group).items():
                shape = last.shown(name, last.fields[name]).shape
                if name in solution.varying:
                    write_series(file, f"{group}/{name}", values, shape, domain.dimension)
                else:
                    space = space_on(block, min(last.space(name).degree, 1))
                    _write_nodal(file, f"{group}/{name}", values.reshape(shape), space)


def _write_nodal(file: h5py.File, name: str, values: np.ndarray, space: Space) -> None:
    rows: Any = values
    if space.domain.partition:
        from mlopt.io.result_files.streams import rows_of

        rows = rows_of(space, values)
    store_compact(file, name, rows, values)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """What goes wrong in reading it within the block is reported as damage."""
    if not path.is_file():
        raise InputError(f"cannot read {path}: {'it is a folder' if path.is_dir() else 'there is no such file'}")
    if path.suffix.lower() == ".xdmf":
        raise InputError(f"{path} is only the index for ParaView; the result is the .h5 file beside it")
    try:
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an mlopt result: it is not an HDF5 file")
        with existing_hdf5(path) as file:
            _check_version(file, path)
            yield file
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: permission denied") from error
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, IndexError) as error:
        raise InputError(f"{path} is cut off or damaged: {error}") from error


def _check_version(file: h5py.File, path: Path) -> None:
    version = file.attrs.get("format_version")
    if "comparison_version" in file.attrs:
        raise InputError(f"{path} holds a comparison, not the result of one solve")
    if not isinstance(version, np.integer):
        raise InputError(f"{path} is an HDF5 file, but not an mlopt result: it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, and this mlopt reads up to {FORMAT_VERSION}; upgrade mlopt")
    if not str(file.attrs.get("creator")).startswith("mlopt"):
        raise InputError(f"{path} is an HDF5 file, but not an mlopt result: another program made it")


def read(file: h5py.File) -> Solution:
    mesh = file["mesh"]
    is_box = "box" in mesh.attrs
    options = json.loads(mesh.attrs.get("grid_options", "{}"))
    domain = Grid(mesh.attrs["box"], mesh.attrs["grid_cells"], **options) if is_box else read_mesh_with_groups(mesh)
    members: dict[str, Any] = {name: kind(file.attrs[name]) for name, kind in _SCALARS.items()}
    members |= {name: json.loads(file.attrs[name]) for name in _JSON}
    degrees = json.loads(file.attrs.get("degrees", "{}"))

    room, variables = SeriesAllocator(available_bytes()[0] / 2), json.loads(file.attrs.get("variables", "{}"))

    def shaped(data: h5py.Dataset | h5py.Group, degree: int | None) -> np.ndarray:
        nodes = None if degree is None else space_on(domain, degree).shape
        if isinstance(data, h5py.Group):
            return read_series(data, nodes, room)
        return contents(file, data).reshape(*nodes or data.shape[:1], *data.shape[1:])

    for group in _NODAL:
        members[group] = {name: shaped(data, min(degrees.get(name, 1), 1)) for name, data in file[group].items()}
    for group in _FORCES:
        stored = file.get(group, {}).items()
        members[group] = {name: Forces(*(shaped(own[key], None) for key in Forces._fields)) for name, own in stored}
    members |= {name: json.loads(file[name][()]) for name in ("outputs", "steps") if name in file}
    return Solution(
        **members,
        work=Work(**{name: float(count) for name, count in file["work"].attrs.items()}),
        levels=LevelTable(LevelWork(*row) for row in file["levels"][...].tolist()),
        history=file["history"][...],
        path=file["path"][...],
        domain=domain,
        degrees=degrees,
        quadratic={name: shaped(file["quadratic"][name], 2) for name, degree in degrees.items() if degree == 2},
        quadrature=json.loads(file.attrs.get("quadrature", "null")),
        variables={name: np.array(own) if isinstance(own, list) else own for name, own in variables.items()},
        times=file["times"][...] if "times" in file else None,
        varying=tuple(name for name, data in file["fields"].items() if isinstance(data, h5py.Group)),
        ranks=int(file.attrs.get("ranks", 1)),
        linear_solver=str(file.attrs.get("linear_solver", "")),
        supports={name: nodes[...] for name, nodes in file.get("supports", {}).items()},
        constraints=[
            Constrained(name.decode(), *map(float, numbers)) for name, *numbers in file.get("constraints", [])
        ],
    )
