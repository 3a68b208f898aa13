"""A mesh's regions, parts and curved edges in a result file. Groups go by number: HDF5 cannot take every name."""

from __future__ import annotations

from dataclasses import replace

import h5py
import numpy as np

from mlopt.grids.curved_edges import CurvedEdges
from mlopt.grids.mesh import Mesh
from mlopt.grids.simplices import edge_keys
from mlopt.io.result_files.nodal import View


def write_groups(mesh: h5py.Group, view: View) -> None:
    for array, name in zip(view.region_arrays, view.regions, strict=True):
        mesh.create_dataset(array.dataset, data=array.values).attrs["name"] = name
    for array, (name, pieces) in zip(view.part_arrays, view.parts.items(), strict=True):
        part = mesh.create_dataset(array.dataset, data=array.values).parent
        part.attrs["name"] = name
        part.update({f"elements_{rows.shape[1]}": rows for rows in pieces})


def write_curved_edges(mesh: h5py.Group, domain: Mesh) -> None:
    ends, middles = domain.halving.ends, domain.halving.points[domain.size :]
    is_curved = (middles != domain.points[ends].mean(axis=1)).any(axis=1)
    mesh["curved_ends"], mesh["curved_middles"] = ends[is_curved], middles[is_curved]


def read_mesh_with_groups(mesh: h5py.Group) -> Mesh:
    regions, parts = ([mesh[f"{kind}/{n}"] for n in range(len(mesh.get(kind, ())))] for kind in ("regions", "parts"))
    read = Mesh(
        mesh["points"][...],
        mesh["cells"][...],
        {part.attrs["name"]: [rows[...] for key, rows in part.items() if key != "nodes"] for part in parts},
        {region.attrs["name"]: np.flatnonzero(region[...]) for region in regions},
    )
    if "curved_ends" in mesh:  # all of them, also those that refinement has left nearly straight
        keys = edge_keys(mesh["curved_ends"][...], read.size)[:, 0]
        curved = CurvedEdges(np.sort(keys), mesh["curved_middles"][...][np.argsort(keys)])
        read.given, read.is_curved = replace(read.given, curved=curved), True
    return read
