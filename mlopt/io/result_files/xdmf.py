"""The XDMF index that lets ParaView and meshio read a result file.

The mesh is given as simplices, because meshio reads no structured XDMF. Fields are shown at the vertices.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from mlopt.core.text import printable
from mlopt.io.result_files.hdf5 import store
from mlopt.io.result_files.nodal import View

_TOPOLOGIES = {1: "Polyvertex", 2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}  # by the nodes of a cell
_KINDS = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}


def write(path: Path, file: h5py.File, file_name: str, view: View, frames: Iterable[tuple[float, View]] | None) -> None:
    """Describe `file`, which will lie beside the index as `file_name`. With frames, it is a time series."""
    aliases: dict[str, str] = {}

    def refer(parent: ElementTree.Element, name: str) -> None:
        """ParaView's "XDMF Reader" drops what is not ASCII from both ends of a reference."""
        data = file[name]
        if not (name.isascii() or name in aliases):
            file[aliases.setdefault(name, f"/ascii/{len(aliases)}")] = data  # a second name for the same data
        kind = {"f": "Float", "u": "UChar"}.get(data.dtype.kind, "Char" if data.dtype.itemsize == 1 else "Int")
        shape = " ".join(map(str, data.shape))
        attributes = {"DataType": kind, "Precision": str(data.dtype.itemsize), "Dimensions": shape, "Format": "HDF"}
        ElementTree.SubElement(parent, "DataItem", attributes).text = f"./{file_name}:{aliases.get(name, name)}"

    points, cells = file["mesh/points"], file["mesh/cells"]
    if points.shape[1] == 1:  # XDMF knows no geometry with one coordinate
        points = file.create_dataset("mesh/points_xy", data=np.pad(points, [(0, 0), (0, 1)]))
    root = ElementTree.Element("Xdmf", Version="3.0")
    parent, sizes = (
        ElementTree.SubElement(root, "Domain"),
        {"NumberOfElements": str(cells.shape[0]), "NodesPerElement": str(cells.shape[1])},
    )
    if frames is not None:
        parent = ElementTree.SubElement(parent, "Grid", Name="mlopt", GridType="Collection", CollectionType="Temporal")
    of_groups = view.part_arrays, view.region_arrays
    for time, shown in [(None, view)] if frames is None else frames:
        grid = ElementTree.SubElement(parent, "Grid", Name="mlopt", GridType="Uniform")
        if time is not None:
            ElementTree.SubElement(grid, "Time", Value=repr(time))
        refer(ElementTree.SubElement(grid, "Geometry", GeometryType="XYZ"[: points.shape[1]]), points.name)
        refer(ElementTree.SubElement(grid, "Topology", sizes, TopologyType=_TOPOLOGIES[cells.shape[1]]), cells.name)
        for centre, arrays in (("Node", [*shown.arrays, *of_groups[0]]), ("Cell", [*shown.on_cells, *of_groups[1]])):
            for label, dataset, values in arrays:
                described = {"Name": printable(label), "AttributeType": _KINDS[values.shape[1:]]}
                if dataset not in file:
                    store(file, dataset, values)
                refer(ElementTree.SubElement(grid, "Attribute", described, Center=centre), dataset)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def is_foreign(path: Path) -> bool:
    """Whether it is another program's XDMF file, such as the problem's own mesh."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError:
        return False
    return b"<Xdmf" in start and b'Name="mlopt"' not in start
