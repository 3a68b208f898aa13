"""MED, for Salome and Code_Aster, with regions and parts as groups."""

from __future__ import annotations

from collections import defaultdict
from io import BytesIO
from pathlib import Path

import h5py
import numpy as np

from mlopt.core.text import cut_to_bytes
from mlopt.grids.simplices import distinct_rows
from mlopt.io.meshes.med import NAME_BYTES
from mlopt.io.result_files.nodal import CELL_KINDS, View

FIELD_NAME_BYTES = 64


def write_med(view: View, path: Path) -> None:
    """In memory first, because HDF5 crashes on a full disk."""
    import meshio  # slow to import

    families: dict[tuple[str, ...], int] = {(): 0}
    blocks, numbers = [], []
    for width, groups in _groups_by_width(view).items():
        rows, own = _with_families(groups, families)
        blocks.append((CELL_KINDS[width], rows[:, [0, 2, 1, 3]] if width == 4 else rows))  # MED's are left-handed
        numbers.append(own)
    fields = {cut_to_bytes(label, FIELD_NAME_BYTES): own.astype(float) for label, own in view.components.items()}
    meshio.med.write(image := BytesIO(), meshio.Mesh(view.points_in_space, blocks, fields, {"cell_tags": numbers}))
    with h5py.File(image, "r+") as file:  # meshio takes only ASCII names
        for names, number in list(families.items())[1:]:
            family = file.create_group(f"FAS/mesh/ELEME/FAM_{number}")
            family.attrs["NUM"], family.create_group("GRO").attrs["NBR"] = number, len(names)
            letters = np.array([cut_to_bytes(name, NAME_BYTES).encode() for name in names], f"S{NAME_BYTES}")
            stored = family.create_dataset("GRO/NOM", (len(names),), f"{NAME_BYTES}int8")
            stored[...] = letters[:, None].view(np.int8)
    path.write_bytes(image.getvalue())


def _groups_by_width(view: View) -> dict[int, list[tuple[str, np.ndarray]]]:
    """The cells come first, under no name."""
    groups = defaultdict(list)
    for name, rows in (("", view.cells), *view.groups):
        groups[rows.shape[1]].append((name, rows))
    return groups


def _with_families(
    groups: list[tuple[str, np.ndarray]], families: dict[tuple[str, ...], int]
) -> tuple[np.ndarray, np.ndarray]:
    """Each element once, and its family: a negative number for each combination of groups, which `families` gains."""
    listed = np.concatenate([rows for _, rows in groups])
    first, which = distinct_rows(listed)
    members = np.zeros((len(first), len(groups)), dtype=bool)
    members[which, np.repeat(np.arange(len(groups)), [len(rows) for _, rows in groups])] = True
    combinations, of_element = np.unique(members, axis=0, return_inverse=True)
    names = (
        tuple(name for (name, _), is_in in zip(groups, own, strict=True) if is_in and name) for own in combinations
    )
    numbers = np.array([families.setdefault(own, -len(families)) for own in names])
    order = np.argsort(first)
    return listed[first[order]], numbers[of_element.ravel()][order]
