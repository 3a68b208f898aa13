"""The formats that meshio reads for us."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import ParseError

import numpy as np

from mlopt.core.errors import InputError
from mlopt.io import text_files
from mlopt.io.meshes.elements import EXPORT_INSTEAD, KINDS, MeshElements, MeshFile, unsupported_cells
from mlopt.io.meshes.meshio_calls import EndingString, opened_to_end, remarks_of_meshio
from mlopt.io.meshes.tags import add_nodal, add_tags

# Readers that take an open file, and whether a binary one. The others get the path, and notice its end themselves.
_STREAMS = dict.fromkeys(("ply", "mdpa", "ansys"), True) | dict.fromkeys(("tecplot", "off", "permas", "su2"), False)
# What a whole file holds near its end, in formats whose readers take a part for the whole.
_LAST_WORDS = {
    "nastran": rb"(?im)^ENDDATA",
    "permas": rb"\$FIN",
    "netgen": rb"endmesh",
    "medit": rb"(?i)\bEnd\b",
    "stl": rb"endsolid",
    "mdpa": rb"End (Elements|Conditions)",
}
# Where they state their number of cells, which those readers do not check.
_CELL_COUNTS = {"su2": rb"NELEM=\s*(\d+)", "vtk": rb"\nCELL_TYPES (\d+)", "ply": rb"element face (\d+)"}
_SHAPES = {"quadrilateral": "quad", "tetrahedron": "tetra", "curve": "line", "polygon3": "triangle", "polygon4": "quad"}


def format_of(path: Path) -> str | None:
    import meshio  # slow to import

    endings = ("".join(path.suffixes[-count:]).lower() for count in (2, 1))
    kinds = [kind for ending in endings for kind in meshio.extension_to_filetypes.get(ending, ())]
    return kinds[0] if kinds and kinds[0] != "svg" else None


def read_with_meshio(path: Path, kind: str, remark: Callable[[str], None]) -> MeshFile:
    with remarks_of_meshio() as remarks:
        try:
            mesh = _read(path, kind, remarks)
        except (InputError, EOFError, ParseError, PermissionError):
            raise
        except Exception as error:  # meshio does not tell the two causes apart
            if isinstance(error, KeyError) and error.args[:1] in (("wedge15",), ("pyramid13",)):
                raise InputError(
                    f"cells of the type {error.args[0]} are not supported in this format; "
                    "export first-order cells, or the mesh as Gmsh (.msh), Abaqus (.inp), MED or Exodus"
                ) from error
            reason = " ".join(f"{type(error).__name__} {error}".split())[:200]
            raise InputError(
                f"the file is cut off, or holds something that meshio's {kind} reader does not support ({reason}); "
                f"if it is whole, {EXPORT_INSTEAD}"
            ) from error
    for text in dict.fromkeys(remarks):
        if lost := re.search(r"cannot handle \(type (\d+)\)", text):
            raise unsupported_cells(f"{lost[1]} of VTK")
        if kind != "ansys":  # there it speaks of every zone's name
            remark(f"meshio says: {text}")
    file, first = MeshFile(np.asarray(mesh.points, dtype=float), []), 1
    for block in mesh.cells:
        shape, nodes = _kind(block), np.asarray(block.data, dtype=np.int64)
        nodes = nodes[:, [0, 1, 3, 2]] if block.type == "pixel" else nodes
        file.elements.append(MeshElements(shape, nodes, np.arange(first, first + len(nodes))))
        first += len(nodes)
    if kind == "ansys" and all(
        block.dimension < np.count_nonzero(np.ptp(file.points, axis=0)) for block in file.elements
    ):
        raise InputError(
            f"this Fluent mesh is cut off, or gives cells by their faces, which is not supported; {EXPORT_INSTEAD}"
        )
    if kind == "mdpa" and file.elements and all(block.dimension < 2 for block in file.elements):
        raise InputError(f"the elements of this Kratos file are not supported; {EXPORT_INSTEAD}")
    if kind == "nastran" and np.any(mesh.point_data.get("nastran:ref", 0)):
        raise InputError("nodes in local coordinate systems are not supported; export them in the basic system")
    names = {tuple(value): name for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    spelt = unquote if kind == "vtk" else str  # the legacy format writes a space as %20
    add_tags(file.elements, {spelt(label): values for label, values in mesh.cell_data.items()}, names)
    for label, blocks in mesh.cell_data.items():
        for block, values in zip(file.elements, blocks, strict=False):
            block.fields[spelt(label)] = np.asarray(values)
    for name, members in mesh.cell_sets.items():
        for block, own in zip(file.elements, members, strict=False):
            if ":" not in name and own is not None:
                block.groups[name] = np.isin(np.arange(len(block.nodes)), own)
    file.node_sets = {name: np.asarray(nodes, dtype=np.int64) for name, nodes in mesh.point_sets.items()}
    add_nodal(file, {spelt(label): values for label, values in mesh.point_data.items()})
    return file


def _read(path: Path, kind: str, remarks: list[str]) -> Any:
    reader = import_module(f"meshio.{kind.removesuffix('-xml')}").read
    content = text_files.read_bytes(path)
    is_text = b"\0" not in content[:1000] and (kind != "stl" or content.lstrip().startswith(b"solid"))
    if kind in _LAST_WORDS and is_text and not re.search(_LAST_WORDS[kind], content):
        raise EOFError("the word that ends it is missing")
    if kind == "vtu" and content.partition(b"<AppendedData")[0].count(b"<Piece ") > 1:  # meshio keeps only the last
        raise InputError("a .vtu file of several pieces is not supported; in ParaView, apply 'Clean to Grid' and save")
    if kind == "vtk" and re.search(rb"DATASET\s+POLYDATA", content[:1000]):
        raise InputError("VTK's POLYDATA is not supported; save it as an unstructured grid (.vtu)")
    if kind == "tetgen":
        for own in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not re.search(rb"(?m)^[ \t]*[^#\s]", text_files.read_bytes(own)):
                raise EOFError(f"{own.name} has no entries")
    if kind == "nastran":  # Gmsh writes the bulk data alone
        text = text_files.decode(content).upper()
        if re.search(r"(?m)^INCLUDE\b", text):
            remarks.append("it passes over the files that INCLUDE names")
        return reader(EndingString(("" if re.search(r"(?m)^\s*BEGIN BULK", text) else "BEGIN BULK\n") + text))
    with opened_to_end(path, _STREAMS[kind]) if kind in _STREAMS else nullcontext(str(path)) as source:
        mesh = reader(source)
    if kind in _CELL_COUNTS and (stated := re.search(_CELL_COUNTS[kind], content)):
        count = sum(len(block.data) for block in mesh.cells)
        if count < int(stated[1]) and not remarks:  # a remark tells of cells that were passed over
            raise EOFError(f"it has {count} of its {int(stated[1])} cells")
    if kind == "su2":
        markers = re.search(rb"NMARK=\s*(\d+)", content)
        if not markers or content.count(b"MARKER_ELEMS") < int(markers[1]):
            raise EOFError("markers are missing")
    return mesh


def _kind(block: Any) -> str:
    name = block.type.lower().removeprefix("vtk_lagrange_")
    name = f"polygon{np.shape(block.data)[1]}" if name == "polygon" else name
    if name in ("polygon0", "polygon1", "polygon2"):
        raise EOFError("a face lacks some of its nodes")
    if (kind := _SHAPES.get(name, "quad" if name == "pixel" else name.rstrip("0123456789"))) not in KINDS:
        raise unsupported_cells(block.type)
    return kind
