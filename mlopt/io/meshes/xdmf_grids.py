"""XDMF files, which may have further grids of tags on the same nodes, as DOLFINx writes them. meshio reads one grid."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from mlopt.core.errors import InputError, blaming
from mlopt.io import text_files
from mlopt.io.meshes.elements import KINDS, MeshElements, MeshFile, unsupported_cells
from mlopt.io.meshes.tags import add_nodal, add_tags
from mlopt.io.result_files.hdf5 import existing_hdf5

_KINDS = {"polyv": "vertex", "polyl": "line", "edg": "line", "tri": "triangle", "qua": "quad", "tet": "tetra"}
_KINDS |= {"pyr": "pyramid", "wed": "wedge", "hex": "hexahedron"}  # by how a topology's name begins
# In a mixed topology, the kind and the node count after each type number. With no count here, the file gives it.
_MIXED = {1: ("vertex", 0), 2: ("line", 0), 4: ("triangle", 3), 5: ("quad", 4), 6: ("tetra", 4), 7: ("pyramid", 5)}
_MIXED |= {8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3), 35: ("quad", 9), 36: ("triangle", 6)}
_MIXED |= {37: ("quad", 8), 38: ("tetra", 10), 39: ("pyramid", 13), 40: ("wedge", 15), 41: ("wedge", 18)}
_MIXED |= {48: ("hexahedron", 20), 49: ("hexahedron", 24), 50: ("hexahedron", 27)}


def read_xdmf(path: Path) -> MeshFile:
    """Of a series in time, the last values."""
    root = ElementTree.fromstring(text_files.read_bytes(path))
    items, file, first = _Items(root, path.parent), None, 1
    tagged: list[tuple[list[MeshElements], dict[str, list[np.ndarray]]]] = []
    for grid in _grids(root):
        geometry, topology = grid.find("Geometry"), grid.find("Topology")
        blocks = [] if topology is None else list(_blocks(items.resolved(topology), items, first))
        points = None if geometry is None else _points(items.resolved(geometry), items)
        if file is None:
            if points is None:
                raise InputError("the grid has no nodes of its own; open the XDMF file that holds the mesh")
            file = MeshFile(points, [])
        elif points is not None and not np.array_equal(points, file.points):
            raise InputError("the file holds several meshes; export one of them, or merge them")
        arrays: dict[str, dict[str, np.ndarray]] = {"Node": {}, "Cell": {}}
        for attribute in grid.findall("Attribute"):
            if (centre := attribute.get("Center", "Node")) in arrays and "ItemType" not in attribute.attrib:
                arrays[centre][attribute.get("Name", "")] = items.of(attribute)
        ends = np.cumsum([len(block.nodes) for block in blocks])[:-1]
        if blocks and arrays["Cell"]:
            tagged.append((blocks, {label: np.split(values, ends) for label, values in arrays["Cell"].items()}))
        add_nodal(file, arrays["Node"])
        file.elements += blocks
        first += sum(len(block.nodes) for block in blocks)
    if file is None:
        raise InputError("this XML file holds no XDMF grid")
    names = dict(_tag_names(root))
    for blocks, pieces in tagged:  # two grids of one dimension may use the same numbers
        rivals = (own for other, own in tagged if other[0].dimension == blocks[0].dimension)
        add_tags(blocks, pieces, names, pieces if any(own.keys() != pieces.keys() for own in rivals) else ())
    return file


def _grids(parent: Element) -> Iterator[Element]:
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    if parent.tag == "Grid" and not children:
        yield parent
    if parent.get("CollectionType") == "Temporal" and children:  # the first step may hold the mesh for all
        children = children[-1:] if children[-1].find("Geometry") is not None else [children[0], children[-1]]
    for child in children:
        yield from _grids(child)


def _tag_names(root: Element) -> Iterator[tuple[tuple[int, int], str]]:
    """meshio keeps the names of Gmsh's groups as XML within the XML."""
    for information in root.iter("Information"):
        if (information.text or "").strip().startswith("<main"):
            for entry in ElementTree.fromstring(information.text or ""):
                yield (int(entry.text or ""), int(entry.attrib["dim"])), entry.attrib["key"]


def _points(geometry: Element, items: _Items) -> np.ndarray:
    layout = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    if layout in ("X_Y", "X_Y_Z"):
        return np.column_stack([items.read(item).ravel() for item in geometry.findall("DataItem")]).astype(float)
    if layout not in ("XY", "XYZ"):
        raise InputError(f"the geometry {layout} is not supported; export an unstructured grid")
    return items.of(geometry).reshape(-1, len(layout)).astype(float)


def _blocks(topology: Element, items: _Items, first: int) -> Iterator[MeshElements]:
    name = topology.get("TopologyType") or topology.attrib["Type"]
    kind = next((kind for start, kind in _KINDS.items() if name.lower().startswith(start)), None)
    if kind is None and name.lower() != "mixed":
        raise unsupported_cells(name)
    nodes = items.of(topology).astype(np.int64)
    if kind is None:
        runs = _mixed(nodes.ravel().tolist())
    else:
        count = topology.get("NodesPerElement") or name.partition("_")[2] or KINDS[kind][1]
        runs = [(kind, nodes if nodes.ndim == 2 and nodes.shape[1] > 1 else nodes.reshape(-1, int(count)))]
    for kind, rows in runs:
        yield MeshElements(kind, rows - int(topology.get("BaseOffset", 0)), np.arange(first, first + len(rows)))
        first += len(rows)


def _mixed(numbers: list[int]) -> list[tuple[str, np.ndarray]]:
    runs: list[tuple[int, list[list[int]]]] = []
    place = 0
    while place < len(numbers):
        if (number := numbers[place]) not in _MIXED:
            raise unsupported_cells({3: "polygon", 16: "polyhedron"}.get(number, str(number)))
        kind, count = _MIXED[number]
        if not count:
            place, count = place + 1, KINDS[kind][1]
            if numbers[place] != count:
                raise unsupported_cells(f"poly{kind}")
        if not runs or runs[-1][0] != number:
            runs.append((number, []))
        runs[-1][1].append(numbers[place + 1 : place + 1 + count])
        place += 1 + count
    return [(_MIXED[number][0], np.array(rows)) for number, rows in runs]


class _Items:
    """The arrays that DataItem elements hold or point to."""

    def __init__(self, root: Element, folder: Path) -> None:
        self._root, self._folder = root, folder

    def of(self, parent: Element) -> np.ndarray:
        return self.read(self.resolved(parent).findall("DataItem")[0])

    def read(self, item: Element) -> np.ndarray:
        item = self.resolved(item)
        text, form = (item.text or "").strip(), item.get("Format", "XML")
        if (layout := item.get("ItemType", "Uniform")) != "Uniform":
            raise InputError(f"XDMF data of the type {layout} are not supported; export the mesh as .vtu")
        shape = [int(count) for count in item.attrib["Dimensions"].split()]
        letter = {"Float": "f", "Int": "i", "Char": "i"}.get(item.get("NumberType", item.get("DataType", "Float")), "u")
        if form == "XML":
            return np.array(text.split(), dtype=float if letter == "f" else np.int64).reshape(shape)
        name, _, dataset = text.rpartition(":") if form == "HDF" else (text, "", "")
        with blaming(name):
            text_files.check_exists(path := text_files.locate(name, self._folder))
        if form == "HDF":
            with existing_hdf5(path) as file:
                return file[dataset][...].reshape(shape)
        order = ">" if item.get("Endian") == "Big" else "<"
        kind = f"{order}{letter}{item.get('Precision', 4)}"
        return np.fromfile(path, kind, int(np.prod(shape)), offset=int(item.get("Seek", 0))).reshape(shape)

    def resolved(self, element: Element) -> Element:
        if (reference := element.get("Reference")) is None:
            return element
        target = (element.text or "").strip() if reference == "XML" else reference
        return self._root.findall(re.sub("^/Xdmf", ".", target))[0]
