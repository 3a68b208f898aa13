"""A solution's fields in other programs' formats."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mlopt.core.errors import InputError, blaming, warn_of_input
from mlopt.io.result_files.exodus_export import write_exodus
from mlopt.io.result_files.hdf5 import new_hdf5
from mlopt.io.result_files.med_export import write_med
from mlopt.io.result_files.meshio_exports import FORMATS, write_with_meshio
from mlopt.io.result_files.nodal import View, view_of
from mlopt.io.result_files.text_exports import write_abaqus, write_csv, write_gmsh, write_kratos
from mlopt.io.targets import check_target, writing
from mlopt.results.layouts import densities, solid_surface
from mlopt.results.snapshots import snapshot
from mlopt.results.solution import Solution

_VTK_CELLS = {1: 1, 2: 3, 3: 5, 4: 10}  # by the nodes of a cell
_SURFACES = (".stl", ".obj", ".off", ".ply")
_REFUSED = {
    # meshio would put the data into NAME.h5, which may be the result itself.
    **dict.fromkeys((".xdmf", ".xmf"), "every result file already has its XDMF file beside it"),
    **dict.fromkeys(
        (".cgns", ".h5m", ".hmf", ".ugrid", ".wkt"), "this format is not supported; use .vtu, .e, .med or .msh"
    ),
    ".svg": "that is a figure; draw it with plot",
}


def write_solution(solution: Solution, path: Path) -> None:
    """For a layout in space, a format of surfaces gets that of the solid."""
    if solution.times is not None:
        warn_of_input(
            f"{path} gets the fields at the end, t = {solution.times[-1]:g}; a result's XDMF file has all times"
        )
        solution = snapshot(solution, -1)
    if path.suffix.lower() in _SURFACES and solution.domain.dimension == 3 and (names := densities(solution)):
        with blaming(f"cannot write {path}"):
            surface = solid_surface(solution, names[0])
        return write(View(*surface, []), path)
    return write(view_of(solution), path)


def write(view: View, path: Path) -> None:
    own = {".csv": write_csv, ".msh": write_gmsh, ".inp": write_abaqus, ".med": write_med, ".mdpa": write_kratos}
    own |= dict.fromkeys((".vtkhdf", ".hdf"), _write_vtkhdf) | dict.fromkeys((".e", ".exo", ".ex2"), write_exodus)
    if (ending := path.suffix.lower()) in _REFUSED:
        raise InputError(f"cannot export to {path}: {_REFUSED[ending]}")
    check_target(path, {*own, *FORMATS}, "an export")
    if view.on_cells and ending not in (".vtu", ".vtk", ".vtkhdf", ".hdf"):
        view = view.averaged()
    if ending not in own:
        return write_with_meshio(view, path)
    with writing(path) as draft, blaming(f"cannot write {path}"):
        own[ending](view, draft)


def _write_vtkhdf(view: View, path: Path) -> None:
    points, cells = view.points_in_space, view.cells
    with new_hdf5(path) as file:
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = (1, 0)  # later ones add nothing that is used here, and ParaView 5.11 refuses them
        root.attrs["Type"] = np.bytes_("UnstructuredGrid")  # VTK reads only a fixed-length ASCII string here
        root["NumberOfPoints"], root["Points"] = [len(points)], points
        root["NumberOfCells"], root["NumberOfConnectivityIds"] = [len(cells)], [cells.size]
        root["Connectivity"] = cells.astype(np.int64).ravel()
        root["Offsets"] = np.arange(0, cells.size + 1, cells.shape[1], dtype=np.int64)
        root["Types"] = np.full(len(cells), _VTK_CELLS[view.cells.shape[1]], dtype=np.uint8)
        for group, arrays in (("PointData", [*view.arrays, *view.part_arrays]), ("CellData", view.cell_arrays)):
            root.create_group(group).update({label.replace("/", "∕"): values for label, _, values in arrays})
