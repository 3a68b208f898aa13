"""Reading a mesh: which reader a file gets, and what is said when that fails."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from mlopt.core.errors import InputError, blaming, warn_of_input
from mlopt.grids.mesh import Mesh
from mlopt.io import text_files
from mlopt.io.meshes import gmsh, meshio_formats
from mlopt.io.meshes.abaqus.reader import read_abaqus
from mlopt.io.meshes.elements import EXPORT_INSTEAD, MeshFile
from mlopt.io.meshes.exodus import read_exodus
from mlopt.io.meshes.med import read_med
from mlopt.io.meshes.to_mesh import cell_fields, to_mesh
from mlopt.io.meshes.xdmf_grids import read_xdmf

_OWN: dict[str, Callable[[Path], MeshFile]] = {
    **dict.fromkeys((".med", ".rmed"), read_med),
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), read_exodus),
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
}
_GEOMETRIES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")
# Of these, meshio reads little but what it has written itself; and its pattern for WKT takes exponential time to fail.
_UNSUPPORTED = (".cgns", ".h5m", ".hmf", ".wkt")
_UNMARKED = (".inp", ".obj", ".f3grid")  # formats that neither count their elements nor mark their end
LOOSE_NODES = 0.02  # a larger share that is in no element suggests that elements are missing


def read_mesh(path: str | PathLike[str]) -> Mesh:
    """Read a mesh with its named groups. Cells that are not simplices are split.

    Parameters
    ----------
    path : str or path-like
        A file of Gmsh (.msh), Abaqus or CalculiX (.inp), Salome (.med), Exodus (.e, .exo), XDMF or VTK (.vtu, .vtk),
        or of another format that meshio reads.

    Returns
    -------
    Mesh
        Groups of cells are its regions. Groups of facets, edges and nodes are its parts.

    Examples
    --------
    >>> mlopt.minimize(mlopt.problem("torsion", cells=4)).export("square.msh")
    >>> len(mlopt.read_mesh("square.msh").simplices)
    32
    """
    return read_with_fields(Path(path))[0]


def read_with_fields(path: Path, by_cell: bool = False) -> tuple[Mesh, dict[str, np.ndarray]]:
    """With the arrays at its nodes, or else on its cells."""

    def remark(message: str) -> None:
        warn_of_input(f"{path}: {message}")

    with blaming(path), np.errstate(all="ignore"):  # absurd coordinates are reported as bad cells
        file = read_elements(path, remark)
        if path.suffix.lower() in _UNMARKED and file.elements:
            _check_for_a_cut(path, file, remark)
        mesh = to_mesh(file, remark)
    points = mesh.points[np.lexsort(mesh.points.T)]
    if twins := np.count_nonzero((points[1:] == points[:-1]).all(axis=1)):
        remark(f"{twins} nodes lie exactly on others; cells that do not share their nodes are not joined")
    if by_cell:
        return mesh, cell_fields(file, mesh)
    used = mesh.given.used  # it may end with points that curve the diagonals of split cells
    return mesh, {name: values[used[: len(values)]] for name, values in file.fields.items()}


def _check_for_a_cut(path: Path, file: MeshFile, remark: Callable[[str], None]) -> None:
    """Either sign alone may be found in a whole file."""
    with path.open("rb") as raw:
        raw.seek(max(path.stat().st_size - 1000, 0))
        tail = raw.read().replace(b"\0", b"").replace(b"\r", b"\n").rstrip(b" \t\x1a").lower()
    if (last := tail.rstrip().rpartition(b"\n")[2].lstrip()).startswith(b"*end"):  # as of Abaqus's last step
        return
    signs = []
    used = np.unique(np.concatenate([block.nodes.ravel() for block in file.elements]))
    if (loose := len(file.points) - used.size) > 2 + LOOSE_NODES * len(file.points):
        signs.append(f"{loose} of the {len(file.points)} nodes are in no element")
    if not tail.endswith(b"\n") and last.isascii() and not last.startswith((b"**", b"#")):
        signs.append("its last line has no end")
    if len(signs) == 2:
        raise InputError(f"the file is cut off: {' and '.join(signs)}")
    if signs:
        remark(f"{signs[0]}; is the file cut off?")


def read_elements(path: Path, remark: Callable[[str], None]) -> MeshFile:
    text_files.check_exists(path)
    if path.suffix.lower() in _GEOMETRIES:
        raise InputError(f"this is a geometry; make a mesh of it first, with 'gmsh -2 {path.name}' or 'gmsh -3'")
    if path.stat().st_size == 0:
        raise InputError("the file is empty")
    try:
        with np.errstate(all="ignore"):
            file = _by_ending(path, remark)
        file.check_shapes()
        return file
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from error
    except MemoryError as error:
        raise InputError("the mesh does not fit into memory, or the file states a wrong size") from error
    except Exception as error:  # each reader, and each library below it, fails in its own way
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"the file is cut off or damaged{f' ({reason})' if reason else ''}") from error


def _by_ending(path: Path, remark: Callable[[str], None]) -> MeshFile:
    ending = path.suffix.lower()
    if ending in (".msh", ".msh2", ".msh4"):
        return _read_msh(path, remark)
    if ending == ".inp":
        return read_abaqus(path, remark)
    if ending in _OWN:
        return _OWN[ending](path)
    kind = None if ending in _UNSUPPORTED else meshio_formats.format_of(path)
    if kind is None and ending in (".gz", ".bz2", ".xz", ".zip"):
        raise InputError("the file is compressed; unpack it first")
    if kind is None:
        raise InputError(
            f"meshes in the format {ending or 'of a file without an ending'} are not supported; {EXPORT_INSTEAD}"
        )
    return meshio_formats.read_with_meshio(path, kind, remark)


def _read_msh(path: Path, remark: Callable[[str], None]) -> MeshFile:
    """Gmsh and Fluent share the ending."""
    content = text_files.read_bytes(path)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"$MeshFormat\r" in content[:20]:
        content = text_files.decode(content).encode() if b"\0\0" not in content[:60] else content
    if gmsh.VERSIONS.search(content):
        return gmsh.read_gmsh(content)
    if (other := re.search(rb"\$MeshFormat\s+([0-9.]+)\s", content)) or content.startswith(b"$NOD"):
        version = other[1].decode() if other else 1
        raise InputError(f"Gmsh's format {version} is not supported; save the mesh as 4.1 or 2.2")
    if not content.lstrip().startswith(b"("):
        raise InputError(f"the file is cut off, or it is neither a Gmsh nor a Fluent mesh; {EXPORT_INSTEAD}")
    return meshio_formats.read_with_meshio(path, "ansys", remark)
