"""A mesh file as a `Mesh`: the elements of the highest dimension are its cells, and named lower ones its parts."""

from __future__ import annotations

import codecs
import io
import re
import warnings
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mlopt.core.errors import InputError, InputWarning, blaming
from mlopt.grids.mesh import Mesh
from mlopt.grids.mesh_checks import BadCell
from mlopt.io import text_files
from mlopt.io.meshes import gmsh
from mlopt.io.meshes.elements import KINDS, MeshElements, MeshFile, split

# Where formats without named sets keep the number of each element's group.
_GROUP_NUMBERS = ("gmsh:physical", "medit:ref", "CellEntityIds", "netgen:index", "nastran:ref", "su2:tag", "tetgen:ref")


def read_mesh(path: str | PathLike[str]) -> Mesh:
    """Read a Gmsh file, or any other that meshio reads. Cells that are not simplices are split."""
    return read_with_fields(Path(path))[0]


def read_with_fields(path: Path) -> tuple[Mesh, dict[str, np.ndarray]]:
    with blaming(path), np.errstate(all="ignore"):  # absurd coordinates are reported as bad cells
        file = _read(path)
        mesh = _assemble(file)
    points = mesh.points[np.lexsort(mesh.points.T)]
    if twins := np.count_nonzero((points[1:] == points[:-1]).all(axis=1)):
        message = f"{path}: {twins} nodes lie exactly on others; cells that do not share their nodes are not joined"
        warnings.warn(message, InputWarning, stacklevel=1)
    return mesh, {name: values[mesh.given.used] for name, values in file.fields.items()}


def _read(path: Path) -> MeshFile:
    text_files.check_exists(path)
    if path.suffix.lower() == ".geo":
        raise InputError(f"this is a geometry; make a mesh of it first, with 'gmsh -2 {path.name}' or 'gmsh -3'")
    if path.stat().st_size == 0:
        raise InputError("the file is empty")
    if path.suffix.lower() not in (".msh", ".msh2", ".msh4"):
        return _read_with_meshio(path, None)
    content = text_files.read_bytes(path)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"$MeshFormat\r" in content[:20]:
        content = text_files.decode(content).encode() if b"\0\0" not in content[:60] else content
    if not gmsh.VERSIONS.search(content):
        if other := re.search(rb"\$MeshFormat\s+([0-9.]+)\s", content):
            raise InputError(f"Gmsh's format {other[1].decode()} is not supported; save the mesh as 4.1 or 2.2")
        return _read_with_meshio(path, "ansys")
    try:
        return gmsh.read_gmsh(content)
    except InputError:
        raise
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"the Gmsh file is cut off or damaged ({error})") from error


def _read_with_meshio(path: Path, kind: str | None) -> MeshFile:
    import meshio  # slow to import

    said = io.StringIO()
    try:
        with redirect_stdout(said), redirect_stderr(said), warnings.catch_warnings(action="ignore"):
            mesh = meshio.read(path, kind)  # it prints its errors, and exits
    except (Exception, SystemExit) as error:  # each of meshio's readers fails in its own way
        reason = " ".join((said.getvalue() if isinstance(error, SystemExit) else str(error)).split())[:200]
        raise InputError(f"the file is cut off, damaged, or not a mesh that meshio reads ({reason})") from error
    elements, first = [], 1
    for number, block in enumerate(mesh.cells):
        shape = block.type.rstrip("0123456789")
        if shape not in KINDS:
            raise InputError(f"cells of the type {block.type} are not supported")
        count = len(block.data)
        elements.append(MeshElements(shape, block.data, np.arange(first, first + count), _groups(mesh, number)))
        first += count
    for name, nodes in mesh.point_sets.items():
        elements.append(MeshElements("vertex", np.reshape(nodes, (-1, 1)), nodes, {name: np.ones(len(nodes), bool)}))
    fields = {name: values for name, values in mesh.point_data.items() if ":" not in name}
    return MeshFile(np.asarray(mesh.points, dtype=float), elements, fields)


def _groups(mesh: Any, number: int) -> dict[str, np.ndarray]:
    block = mesh.cells[number]
    groups = {
        name: np.isin(np.arange(len(block.data)), members[number])
        for name, members in mesh.cell_sets.items()
        if ":" not in name and number < len(members) and members[number] is not None
    }
    names = {tuple(value): name for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    for key in mesh.cell_data.keys() & _GROUP_NUMBERS:
        tags = np.ravel(mesh.cell_data[key][number]).astype(int)
        for tag in np.unique(tags[tags > 0]).tolist():
            groups.setdefault(names.get((tag, block.dim), str(tag)), tags == tag)
    return groups


def _assemble(file: MeshFile) -> Mesh:
    blocks = [block for block in file.elements if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension < 2:
        raise InputError("the mesh has no triangles or tetrahedra; in Gmsh, add a Physical Surface or Volume")
    cells, numbers, count = [], [], 0
    regions: dict[str, list[np.ndarray]] = defaultdict(list)
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    for block in blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(file.points):
            raise InputError("an element refers to a node that the file does not list; is the file cut off?")
        simplices, rows = split(block, file.points, dimension)
        for name, members in block.groups.items():
            if members.any() and block.dimension == dimension:
                regions[name].append(count + np.flatnonzero(members[rows]))
            elif members.any():
                parts[name].append(simplices[members[rows]])
        if block.dimension == dimension:
            cells.append(simplices)
            numbers.append(block.numbers[rows])
            count += len(simplices)
    widest = {name: max(piece.shape[1] for piece in pieces) for name, pieces in parts.items()}  # if a name has several
    try:
        return Mesh(
            file.points,
            np.concatenate(cells),
            {name: np.concatenate([p for p in pieces if p.shape[1] == widest[name]]) for name, pieces in parts.items()},
            {name: np.concatenate(pieces) for name, pieces in regions.items()},
        )
    except BadCell as error:
        raise InputError(f"element {np.concatenate(numbers)[error.row]} {error.complaint}") from None
