"""A solution's fields in other programs' formats."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mlopt.core.errors import InputError
from mlopt.io.result_files.hdf5 import new_hdf5
from mlopt.io.result_files.nodal import View
from mlopt.io.targets import check_target, writing

_MESHIO_CELLS = {1: "vertex", 2: "line", 3: "triangle", 4: "tetra"}  # by the nodes of a cell
_VTK_CELLS = {1: 1, 2: 3, 3: 5, 4: 10}
_PREFERRED = {".msh": "gmsh"}  # meshio's first choice is ANSYS


def write(view: View, path: Path) -> None:
    import meshio  # slow to import, and a solve does not need it

    own = {".csv": _write_csv, ".vtkhdf": _write_vtkhdf}
    check_target(path, {*own, *meshio.extension_to_filetypes}, "an export")
    ending = path.suffix.lower()
    if ending in (".xdmf", ".xmf"):  # meshio would put its data into NAME.h5, which may be the result itself
        raise InputError(f"cannot export to {path}: every result file already has its XDMF file beside it")
    if ending in own:
        with writing(path) as draft:
            own[ending](view, draft)
        return
    cells = [(_MESHIO_CELLS[view.cells.shape[1]], view.cells)]
    data = {label: values.astype(float) for label, _, values in view.arrays}
    kind = _PREFERRED.get(ending, meshio.extension_to_filetypes[ending][0])
    # Some formats are several files that name each other, so they are drafted in a folder under their real names.
    with TemporaryDirectory(prefix=".mlopt-", dir=path.parent) as folder:
        try:
            meshio.write(Path(folder, path.name), meshio.Mesh(_points_in_space(view), cells, data), kind)
        except Exception as error:  # each of meshio's writers fails in its own way
            raise InputError(f"cannot write {path}: meshio's {kind} writer says: {error!r}") from error
        for written in Path(folder).iterdir():
            with writing(path.with_name(written.name)) as draft:
                written.replace(draft)


def _points_in_space(view: View) -> np.ndarray:
    return np.pad(view.points, [(0, 0), (0, 3 - view.points.shape[1])])


def _write_csv(view: View, path: Path) -> None:
    names = [*"xyz"[: view.points.shape[1]], *(array.label for array in view.arrays)]
    table = np.column_stack([view.points, *(array.values for array in view.arrays)])
    np.savetxt(path, table, fmt="%.17g", delimiter=",", header=",".join(names), comments="", encoding="utf-8")


def _write_vtkhdf(view: View, path: Path) -> None:
    points, cells = _points_in_space(view), view.cells
    with new_hdf5(path) as file:
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = (2, 0)
        root.attrs["Type"] = np.bytes_("UnstructuredGrid")  # VTK reads only a fixed-length ASCII string here
        root["NumberOfPoints"], root["Points"] = [len(points)], points
        root["NumberOfCells"], root["NumberOfConnectivityIds"] = [len(cells)], [cells.size]
        root["Connectivity"] = cells.astype(np.int64).ravel()
        root["Offsets"] = np.arange(0, cells.size + 1, cells.shape[1], dtype=np.int64)
        root["Types"] = np.full(len(cells), _VTK_CELLS[view.cells.shape[1]], dtype=np.uint8)
        for label, _, values in view.arrays:
            root[f"PointData/{label}"] = values
