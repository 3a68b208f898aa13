"""Groups from arrays on cells and nodes, in formats that have no named sets."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mlopt.io.meshes.elements import MeshElements, MeshFile

REGION, PART = "region ", "part "  # how results label the arrays that are 1 on a group
MOST_TAGS = 500  # an array with more values numbers the cells, and does not group them

# Where programs keep the number of each element's group, and 0 for none.
_GROUP_NUMBERS = ("gmsh:physical", "medit:ref", "CellEntityIds", "netgen:index", "nastran:ref", "su2:tag", "tetgen:ref")
_BOOKKEEPING = ("vtk", "gmsh:geometrical", "obj:", "global", "pedigree")


def add_tags(
    blocks: Sequence[MeshElements],
    arrays: Mapping[str, Sequence[np.ndarray]],
    names: Mapping[tuple[int, int], str],
    labelled: Collection[str] = (),
) -> None:
    """Each array has a piece for each block; `names` are by tag and dimension.

    Arrays of integers are tags, or if there are none, those that hold whole numbers. A group is named by its number,
    or as "material=7" where that would not tell which array is meant, or the array is among the `labelled`.
    """
    tags, reals = {}, set()
    for label, pieces in arrays.items():
        if [np.size(piece) for piece in pieces] != [len(block.nodes) for block in blocks] or not blocks:
            continue
        values = np.concatenate([np.ravel(piece) for piece in pieces])
        if label.startswith(REGION):
            for block, piece in zip(blocks, pieces, strict=True):
                block.groups[label.removeprefix(REGION)] = np.ravel(piece) != 0
        elif np.all(values % 1 == 0) and (label in _GROUP_NUMBERS or not _is_bookkeeping(label, values)):
            tags[label] = [np.ravel(piece).astype(np.int64) for piece in pieces]
            if values.dtype.kind == "f" and label not in _GROUP_NUMBERS:
                reals.add(label)
    tags = {label: pieces for label, pieces in tags.items() if label not in reals} or tags
    for label, pieces in tags.items():
        is_known = label in _GROUP_NUMBERS
        is_plain = is_known or (len(tags) == 1 and label not in labelled)
        for block, own in zip(blocks, pieces, strict=True):
            for tag in np.unique(own[own >= (1 if is_known else 0)]).tolist():
                name = names.get((tag, block.dimension), str(tag)) if is_plain else f"{label}={tag}"
                block.groups[name] = own == tag


def _is_bookkeeping(label: str, values: np.ndarray) -> bool:
    return label.lower().startswith(_BOOKKEEPING) or np.unique(values).size > MOST_TAGS


def add_nodal(file: MeshFile, arrays: Mapping[str, np.ndarray]) -> None:
    for label, values in arrays.items():
        if len(values) != len(file.points):
            raise ValueError(f"the array {label} has {len(values)} values for {len(file.points)} nodes")
        if label.startswith(PART):
            file.node_sets[label.removeprefix(PART)] = np.flatnonzero(values)
        elif ":" not in label:  # meshio's own
            file.fields[label] = values
