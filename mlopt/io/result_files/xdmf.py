"""The XDMF index that lets ParaView and meshio read a result file.

The mesh is given as simplices, because meshio reads no structured XDMF. Fields are shown at the vertices.
"""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from mlopt.core.text import printable
from mlopt.io.result_files.nodal import View

_TOPOLOGIES = {1: "Polyvertex", 2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}  # by the nodes of a cell
_KINDS = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}


def write(path: Path, file: h5py.File, file_name: str, view: View) -> None:
    """Describe `file`, which will lie beside the index as `file_name`."""

    def refer(parent: ElementTree.Element, data: h5py.Dataset) -> None:
        """ParaView's "XDMF Reader" drops what is not ASCII from both ends of a reference."""
        name = data.name
        if not name.isascii():
            file[name := f"/ascii/{len(file.get('ascii', ()))}"] = data  # a second name for the same data
        kind = {"f": "Float", "u": "UChar"}.get(data.dtype.kind, "Char" if data.dtype.itemsize == 1 else "Int")
        shape = " ".join(map(str, data.shape))
        attributes = {"DataType": kind, "Precision": str(data.dtype.itemsize), "Dimensions": shape, "Format": "HDF"}
        ElementTree.SubElement(parent, "DataItem", attributes).text = f"./{file_name}:{name}"

    points, cells = file["mesh/points"], file["mesh/cells"]
    if points.shape[1] == 1:  # XDMF knows no geometry with one coordinate
        points = file.create_dataset("mesh/points_xy", data=np.pad(points, [(0, 0), (0, 1)]))
    root = ElementTree.Element("Xdmf", Version="3.0")
    grid = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid", Name="mlopt", GridType="Uniform")
    refer(ElementTree.SubElement(grid, "Geometry", GeometryType="XYZ"[: points.shape[1]]), points)
    sizes = {"NumberOfElements": str(cells.shape[0]), "NodesPerElement": str(cells.shape[1])}
    refer(ElementTree.SubElement(grid, "Topology", sizes, TopologyType=_TOPOLOGIES[cells.shape[1]]), cells)
    for centre, arrays in (("Node", [*view.arrays, *view.part_arrays]), ("Cell", view.cell_arrays)):
        for label, dataset, values in arrays:
            described = {"Name": printable(label), "AttributeType": _KINDS[values.shape[1:]]}
            data = file[dataset] if dataset in file else file.create_dataset(dataset, data=values)
            refer(ElementTree.SubElement(grid, "Attribute", described, Center=centre), data)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
