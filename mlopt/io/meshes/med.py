"""Salome's MED files. Each node and element has one family, and each family belongs to any number of groups.

meshio fails on a family without groups and on accents, and loses track when only some elements have families.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from mlopt.core.errors import InputError
from mlopt.io.meshes.elements import MeshElements, MeshFile, unsupported_cells
from mlopt.io.meshes.tags import add_nodal
from mlopt.io.result_files.hdf5 import existing_hdf5
from mlopt.io.text_files import decode_name

_TYPES = {
    "vertex": "PO1",
    "line": "SE2 SE3 SE4",
    "triangle": "TR3 TR6 TR7",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "pyramid": "PY5 P13",
    "wedge": "PE6 P15 P18",
    "hexahedron": "HE8 H20 H27",
}
_KINDS = {name: kind for kind, names in _TYPES.items() for name in names.split()}
NAME_BYTES = 80


def read_med(path: Path) -> MeshFile:
    with existing_hdf5(path) as stored:
        if len(names := list(stored.get("ENS_MAA", ()))) != 1:
            raise InputError(f"the file holds {len(names)} MED meshes; export one to a file of its own")
        whole = stored["ENS_MAA"][names[0]]
        mesh = whole if "NOE" in whole else whole[min(whole)]  # since version 3, below a time step
        if "COO" not in mesh["NOE"] or "MAI" not in mesh:
            raise InputError("structured MED grids and bare nodes are not supported; export an unstructured mesh")
        groups = _groups(whole["FAS"] if "FAS" in whole else stored.get(f"FAS/{names[0]}"))
        file, first = MeshFile(_table(mesh["NOE/COO"]).astype(float), []), 1
        file.node_sets = {name: np.flatnonzero(own) for name, own in _members(mesh["NOE"], groups["NOEUD"]).items()}
        for name, block in mesh["MAI"].items():
            if name not in _KINDS:
                raise unsupported_cells({"POG": "polygon", "POE": "polyhedron"}.get(name, name))
            nodes = _table(block["NOD"]).astype(np.int64) - 1
            numbers = block["NUM"][...] if "NUM" in block else np.arange(first, first + len(nodes))
            file.elements.append(MeshElements(_KINDS[name], nodes, numbers, _members(block, groups["ELEME"])))
            first += len(nodes)
        add_nodal(file, dict(_nodal_fields(stored, len(file.points))))
        return file


def _table(dataset: h5py.Dataset) -> np.ndarray:
    return dataset[...].reshape(-1, dataset.attrs["NBR"]).T


def _groups(families: h5py.Group | None) -> dict[str, dict[str, list[int]]]:
    """For nodes and for elements, the families of each group."""
    groups: dict[str, dict[str, list[int]]] = {"NOEUD": defaultdict(list), "ELEME": defaultdict(list)}
    for kind, own in groups.items():
        for family in families[kind].values() if families and kind in families else ():
            names = family["GRO/NOM"][...].tobytes() if "GRO/NOM" in family else b""
            for start in range(0, len(names), NAME_BYTES):
                own[decode_name(names[start : start + NAME_BYTES])].append(family.attrs["NUM"])
    return groups


def _members(entities: h5py.Group, groups: dict[str, list[int]]) -> dict[str, np.ndarray]:
    if "FAM" not in entities:
        return {}
    families = entities["FAM"][...]
    return {name: np.isin(families, own) for name, own in groups.items()}


def _nodal_fields(stored: h5py.File, count: int) -> Iterator[tuple[str, np.ndarray]]:
    """A field of several time steps has each under its own name. One on some nodes only is NaN at the others."""
    for name, steps in stored.get("CHA", {}).items():
        for place, (_, step) in enumerate(sorted(steps.items())):
            for profile, own in step.get("NOE", {}).items():
                rows = stored[f"PROFILS/{profile}/PFL"][...] - 1 if f"PROFILS/{profile}" in stored else np.arange(count)
                given = own["CO"][...].reshape(-1, len(rows)).T
                values = np.full((count, given.shape[1]), np.nan)
                values[rows] = given
                yield name if len(steps) == 1 else f"{name}[{place}] - {step.attrs['PDT']:g}", values
