"""The exports that meshio writes."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from string import punctuation
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from mlopt.core.errors import InputError
from mlopt.core.text import printable
from mlopt.io.meshes.meshio_calls import remarks_of_meshio
from mlopt.io.meshes.reader import read_elements
from mlopt.io.result_files.nodal import CELL_KINDS, View
from mlopt.io.targets import writing

_PLURALS = {1: "bare points", 2: "lines", 3: "triangles", 4: "tetrahedra"}


def _for_xml(label: str) -> str:
    """meshio neither escapes a name nor chooses the file's encoding."""
    return "".join(c if c.isascii() and c not in "<>&\"'" else f"&#{ord(c)};" for c in printable(label))


def _percent_encoded(label: str) -> str:
    return quote(label, safe=punctuation.replace("%", "").replace('"', ""))


class _Format(NamedTuple):
    kind: str  # meshio's name
    widths: tuple[int, ...]  # the nodes of the cells that it holds
    spelt: Callable[[str], str] | None = None  # how it takes an array's name; None if it gets the mesh alone
    is_planar: bool = False  # whether triangles have two coordinates


FORMATS = {
    ".vtu": _Format("vtu", (1, 2, 3, 4), _for_xml),
    ".vtk": _Format("vtk42", (1, 2, 3, 4), _percent_encoded),
    ".ply": _Format("ply", (3,), _percent_encoded),
    ".avs": _Format("avsucd", (2, 3, 4), _percent_encoded),
    ".f3grid": _Format("flac3d", (4,)),
    ".su2": _Format("su2", (3, 4), is_planar=True),
    ".xml": _Format("dolfin-xml", (3, 4), is_planar=True),
    ".vol": _Format("netgen", (3, 4), is_planar=True),
    **dict.fromkeys((".dat", ".tec"), _Format("tecplot", (3, 4), _percent_encoded)),
    **dict.fromkeys((".mesh", ".meshb"), _Format("medit", (2, 3, 4))),
    **dict.fromkeys((".bdf", ".nas", ".fem"), _Format("nastran", (3, 4))),
    **dict.fromkeys((".node", ".ele"), _Format("tetgen", (4,))),
    **dict.fromkeys((".post", ".dato"), _Format("permas", (3, 4))),
    **{f".{kind}": _Format(kind, (3,)) for kind in ("stl", "obj", "off")},
}


def write_with_meshio(view: View, path: Path) -> None:
    own, width = FORMATS[path.suffix.lower()], view.cells.shape[1]
    if width not in own.widths:
        raise InputError(f"cannot write {path}: the format holds no {_PLURALS[width]}; use .vtu")
    # Some formats are several files that name each other, so they are drafted in a folder under their real names.
    with writing(path) as draft, TemporaryDirectory(prefix=".mlopt-", dir=draft.parent) as folder:
        written = Path(folder, path.stem + path.suffix.lower())
        try:
            _write(_meshio_mesh(view, own), written, own.kind)
        except OSError:
            raise
        except Exception as error:  # each of meshio's writers fails in its own way
            raise InputError(f"cannot write {path}: meshio's {own.kind} writer says: {error!r}") from error
        _check_whole(written, view, path)
        written.replace(draft)
        for other in Path(folder).iterdir():
            with writing(path.with_name(other.name)) as other_draft:
                other.replace(other_draft)


def _meshio_mesh(view: View, own: _Format) -> Any:
    import meshio  # slow to import, and a solve does not need it

    points = view.points if own.is_planar and view.cells.shape[1] == 3 else view.points_in_space
    mesh = meshio.Mesh(points, [(CELL_KINDS[view.cells.shape[1]], view.cells.astype(np.int32))])
    if own.kind == "nastran":  # not all programs take an element without a property
        mesh.cell_data = {"nastran:ref": [np.ones(len(view.cells), dtype=int)]}
    elif own.spelt and own.kind.startswith("vt"):
        arrays = [*view.arrays, *view.part_arrays]
        mesh.point_data = {own.spelt(label): values.astype(float) for label, _, values in arrays}
        mesh.cell_data = {own.spelt(label): [values] for label, _, values in view.cell_arrays}
    elif own.spelt:
        mesh.point_data = {own.spelt(label): values.astype(float) for label, values in view.components.items()}
    return mesh


def _write(mesh: Any, path: Path, kind: str) -> None:
    import meshio

    with remarks_of_meshio():
        meshio.write(path, mesh, kind)
    if kind == "nastran":  # a deck with BEGIN BULK needs its earlier sections too
        path.write_bytes(b"SOL 101\nCEND\n" + path.read_bytes())


def _check_whole(written: Path, view: View, path: Path) -> None:
    """NumPy's `tofile`, which many of the writers use, may not notice a full disk."""
    try:
        count = sum(len(block.nodes) for block in read_elements(written, lambda _: None).elements)
    except InputError as error:
        raise InputError(f"cannot write {path}: it does not read back ({error}); is the disk full?") from None
    if count != len(view.cells):
        raise InputError(f"cannot write {path}: only {count} of {len(view.cells)} cells read back; is the disk full?")
