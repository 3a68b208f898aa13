"""A mesh's regions and parts in a result file. They are stored by number, since HDF5 cannot take every name."""

from __future__ import annotations

import h5py
import numpy as np

from mlopt.grids.mesh import Mesh
from mlopt.io.result_files.nodal import View


def write_groups(mesh: h5py.Group, view: View) -> None:
    for array, name in zip(view.cell_arrays, view.regions, strict=True):
        mesh.create_dataset(array.dataset, data=array.values).attrs["name"] = name
    for array, (name, pieces) in zip(view.part_arrays, view.parts.items(), strict=True):
        part = mesh.create_dataset(array.dataset, data=array.values).parent
        part.attrs["name"] = name
        part.update({f"elements_{rows.shape[1]}": rows for rows in pieces})


def read_mesh_with_groups(mesh: h5py.Group) -> Mesh:
    regions, parts = ([mesh[f"{kind}/{n}"] for n in range(len(mesh.get(kind, ())))] for kind in ("regions", "parts"))
    return Mesh(
        mesh["points"][...],
        mesh["cells"][...],
        {part.attrs["name"]: [rows[...] for key, rows in part.items() if key != "nodes"] for part in parts},
        {region.attrs["name"]: np.flatnonzero(region[...]) for region in regions},
    )
