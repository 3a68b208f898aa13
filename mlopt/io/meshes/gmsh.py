"""Gmsh's formats 2.2 and 4.1, text and binary.

meshio cannot read a file saved with "save all", loses all but one group of an entity, and takes some cut-off files
for whole ones, so these two formats are read here.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from mlopt.core.errors import InputError
from mlopt.io.meshes.elements import KINDS, MeshElements, MeshFile, rows_of
from mlopt.io.meshes.gmsh_sections import Sections
from mlopt.io.text_files import decode

VERSIONS = re.compile(rb"\$MeshFormat\s+(2(?:\.\d)?|4\.1)\s")

# For each kind of element, the node count of each of Gmsh's type numbers.
_NODE_COUNTS = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64},
    "wedge": {6: 6, 13: 18, 18: 15},
    "pyramid": {7: 5, 14: 14, 19: 13},
}
_TYPES = {number: (kind, count) for kind, counts in _NODE_COUNTS.items() for number, count in counts.items()}


def read_gmsh(content: bytes) -> MeshFile:
    return _Reader(Sections(content)).read()


def _type(number: int) -> tuple[str, int]:
    if number not in _TYPES:
        raise InputError(f"Gmsh's element type {number} is not supported; save the mesh with first-order elements")
    return _TYPES[number]


class _Reader:
    def __init__(self, sections: Sections) -> None:
        self._file = sections
        self._names: dict[tuple[int, int], str] = {}
        self._groups: dict[tuple[int, int], list[int]] = {}  # of each entity

    def read(self) -> MeshFile:
        file, listed_fields = self._file, []
        elements: list[MeshElements] = []
        tags = points = None
        for name in file:
            if name == "PhysicalNames":
                for dimension, tag, label in re.findall(r'(\d)\s+(-?\d+)\s+"(.*)"', decode(file.rest())):
                    self._names[int(dimension), abs(int(tag))] = label
            elif name == "Entities":
                self._entities()
            elif name == "PartitionedEntities":
                raise InputError("the mesh is partitioned; save it as one piece")
            elif name in ("Nodes", "ParametricNodes"):
                tags, points = self._nodes_4() if file.version == 4 else self._nodes_2(name)
            elif name == "Elements":
                elements += self._elements_4() if file.version == 4 else self._elements_2()
            elif name == "NodeData":
                listed_fields.append(self._node_data())
            else:
                file.rest()
        if tags is None or points is None or not elements:
            missing = "$Nodes" if tags is None else "$Elements"
            raise InputError(f"the file has no {missing}: it is cut off, or the geometry was saved before meshing")
        order = np.argsort(tags, kind="stable")
        tags, points = tags[order], points[order]
        if (twice := tags[1:][(np.diff(tags) == 0) & np.diff(points, axis=0).any(axis=1)]).size:
            raise InputError(f"the $Nodes section is damaged: it has node {twice[0]} at two places")
        for block in elements:
            block.nodes = rows_of(block.nodes, tags)
        fields = {}
        for label, at, values in listed_fields:
            fields[label] = np.full((len(tags), values.shape[1]), np.nan)
            fields[label][rows_of(at, tags)] = values
        return MeshFile(points, elements, fields)

    def _name(self, kind: str, tag: int) -> str:
        return self._names.get((KINDS[kind][0], abs(tag))) or str(abs(tag))

    def _entities(self) -> None:
        file = self._file
        for dimension, count in enumerate(file.take("size", 4)):
            for _ in range(count):
                tag = file.one("int")
                file.take("float", 6 if dimension else 3)
                self._groups[dimension, tag] = file.take("int", file.one("size")).tolist()
                if dimension:
                    file.take("int", file.one("size"))

    def _nodes_4(self) -> tuple[np.ndarray, np.ndarray]:
        file, tags, points = self._file, [np.empty(0, np.int64)], [np.empty((0, 3))]
        for _ in range(file.take("size", 4)[0]):
            dimension, _, is_parametric = file.take("int", 3).tolist()
            if not 0 <= dimension * is_parametric <= 3:
                raise file.damaged()
            count, width = file.one("size"), 3 + dimension * is_parametric
            tags.append(file.take("size", count))
            points.append(file.take("float", count * width).reshape(count, width)[:, :3])
        return np.concatenate(tags), np.concatenate(points)

    def _elements_4(self) -> Iterator[MeshElements]:
        file = self._file
        for _ in range(file.take("size", 4)[0]):
            dimension, entity, number = file.take("int", 3).tolist()
            (kind, nodes), count = _type(number), file.one("size")
            rows = file.take("size", count * (1 + nodes)).reshape(count, 1 + nodes)
            groups = {self._name(kind, tag): np.ones(count, bool) for tag in self._groups.get((dimension, entity), [])}
            yield MeshElements(kind, rows[:, 1:], rows[:, 0], groups)

    def _nodes_2(self, section: str) -> tuple[np.ndarray, np.ndarray]:
        if section != "Nodes":
            raise InputError("format 2.2 with parametric coordinates is not supported; save without them, or as 4.1")
        return self._file.tagged_rows(self._file.count(), 3)

    def _elements_2(self) -> Iterator[MeshElements]:
        """Each element is (number, type, tag count, tags, nodes); binary files give type and tag count in headers."""
        file = self._file
        left = file.count()
        while left > 0:
            head = file.peek("int", 3).tolist()
            number, repeats, tag_count = head if file.is_binary else (head[1], 1, head[2])
            kind, nodes = _type(number)
            if repeats < 1 or tag_count < 0:
                raise file.damaged()
            if repeats > 1:
                rows = file.take("int", 3 + repeats * (1 + tag_count + nodes))[3:].reshape(repeats, -1)
            elif file.is_binary:
                rows = file.alike_rows(4 + tag_count + nodes, slice(0, 3), left)[:, 3:]
            else:
                rows = np.delete(file.alike_rows(3 + tag_count + nodes, slice(1, 3), left), [1, 2], axis=1)
            tags = rows[:, 1] * (tag_count > 0)
            groups = {self._name(kind, tag): tags == tag for tag in np.unique(tags).tolist() if tag}
            yield MeshElements(kind, rows[:, -nodes:], rows[:, 0], groups)
            left -= len(rows)

    def _node_data(self) -> tuple[str, np.ndarray, np.ndarray]:
        file = self._file
        labels, _times = ([file.line() for _ in range(file.count())] for _ in range(2))
        counts = [file.line() for _ in range(file.count())][1:3]  # after the time step: the components, and the nodes
        if len(counts) < 2 or not all(count.isdigit() and len(count) < 10 for count in counts):
            raise file.damaged()
        name = decode(labels[0]).strip('"') if labels else "data"
        return name, *file.tagged_rows(int(counts[1]), int(counts[0]))
