"""The keywords that define a mesh: nodes, elements, sets and surfaces, in parts and instances."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mlopt.core.errors import InputError
from mlopt.io.meshes.abaqus import placement
from mlopt.io.meshes.abaqus.element_types import is_discrete, shape_of
from mlopt.io.meshes.abaqus.keywords import DataLine, Keyword, entries, read_keywords
from mlopt.io.meshes.abaqus.model import FREE, Component, Members, flattened
from mlopt.io.meshes.elements import MeshElements, MeshFile

# Keywords that make or move nodes or elements.
_UNSUPPORTED = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import", "symmetricmodelgeneration")
_WRITE_OUT = "export the mesh with every node and element written out"
_JOINING = ("tie", "equation", "mpc", "embeddedelement")
_NESTED = ("part", "assembly", "instance")
LARGEST_NUMBER = 2**31


def read_abaqus(path: Path, remark: Callable[[str], None]) -> MeshFile:
    keywords = read_keywords(path)
    names = {keyword.name for keyword in keywords}
    if "node" not in names:
        raise InputError("the file has no *NODE: it is cut off, or it is not the Abaqus input that holds the mesh")
    reader = _ModelReader()
    for keyword in keywords:
        reader.read(keyword)
    if joining := [f"*{name.upper()}" for name in _JOINING if name in names]:
        remark(f"{' and '.join(joining)} will be ignored; only cells that share their nodes are joined")
    return reader.finished()


class _ModelReader:
    def __init__(self) -> None:
        self._scope = self._root = Component()
        self._parts: dict[str, Component] = {}
        self._instances: dict[str, Component] = {}
        self._open: list[Keyword] = []
        self._spellings: dict[str, str] = {}
        self._internal: set[str] = set()  # Abaqus/CAE's own sets
        self._in_surfaces: set[str] = set()
        self._has_assembly = False

    def read(self, keyword: Keyword) -> None:
        name = keyword.name
        if name in _UNSUPPORTED:
            raise keyword.error(f"*{name.upper()} is not supported; {_WRITE_OUT}")
        if name in _NESTED:
            self._begin(keyword)
        elif name.startswith("end") and name[3:] in _NESTED:
            if not self._open or self._open.pop().name != name[3:]:
                raise keyword.error(f"there is no *{name[3:].upper()} to end")
            self._scope = self._root
        elif name == "system":
            self._scope.system = placement.of_system(keyword)
        elif name == "node":
            self._read_nodes(keyword)
        elif name == "element":
            self._read_elements(keyword)
        elif name in ("nset", "elset"):
            self._read_set(keyword)
        elif name == "surface":
            self._read_surface(keyword)

    def finished(self) -> MeshFile:
        if self._open:
            raise self._open[-1].error(f"this *{self._open[-1].name.upper()} never ends: the file is cut off")
        placed = self._instances if self._has_assembly or self._instances else self._parts
        return flattened({"": self._root} | placed, self._spellings, self._internal & self._in_surfaces)

    def _begin(self, keyword: Keyword) -> None:
        self._open.append(keyword)
        if keyword.name == "assembly":
            self._has_assembly = True
            return
        name, known = keyword.required("name"), self._parts if keyword.name == "part" else self._instances
        if name.upper() in known:
            raise keyword.error(f"there is another {keyword.name} named {name}")
        self._scope = Component(name)
        if keyword.name == "instance":
            if (part := self._parts.get(keyword.required("part").upper())) is None:
                raise keyword.error(f"there is no part {keyword.parameters['part']}")
            nodes, blocks, sets = dict(part.nodes), list(part.blocks), dict(part.sets)
            self._scope = Component(name, nodes, blocks, sets, placement=placement.of_instance(keyword))
        known[name.upper()] = self._scope

    def _read_nodes(self, keyword: Keyword) -> None:
        if keyword.parameters.get("system", "R").upper() != "R":
            raise keyword.error("cylindrical and spherical coordinates are not supported; export rectangular ones")
        rows = [[*keyword.numbers(float, row), 0.0, 0.0, 0.0][:4] for row in keyword.data]
        for (number, *_), (line, _text) in zip(rows, keyword.data, strict=True):
            if not (number.is_integer() and 0 <= number < LARGEST_NUMBER):
                raise keyword.error(f"{number:g} cannot be a node's number", line)
        table = np.reshape(rows, (-1, 4))
        numbers = table[:, 0].astype(np.int64)
        self._scope.nodes.update(zip(numbers.tolist(), self._scope.system(table[:, 1:]).tolist(), strict=True))
        if name := keyword.parameters.get("nset"):
            self._add(keyword, "nset", name, [("", numbers)])

    def _read_elements(self, keyword: Keyword) -> None:
        name = keyword.required("type").upper()
        if is_discrete(name):
            kind, rows = "discrete", [keyword.numbers(int, row)[:1] for row in keyword.data]
            count = 0
        elif shape := shape_of(name):
            kind, count = shape
            if name == "C3D6" and keyword.data and len(entries(keyword.data[0][1])) == 16:
                count = 18  # Gmsh's complete quadratic wedge, for which Abaqus has no name
            rows = list(_element_rows(keyword, name, count))
        else:
            raise keyword.error(f"elements of the type {name} are not supported; export solid or plane ones")
        table = _whole(keyword, rows).reshape(len(rows), 1 + count)
        nodes = table[:, [1, 3, 2]] if (kind, count) == ("line", 3) else table[:, 1:]  # its middle comes second
        self._scope.blocks.append((name, MeshElements(kind, nodes, table[:, 0])))
        if elset := keyword.parameters.get("elset"):
            self._add(keyword, "elset", elset, [("", table[:, 0])])

    def _read_set(self, keyword: Keyword) -> None:
        kind, instance = keyword.name, keyword.parameters.get("instance", "").upper()
        if instance and instance not in self._instances:
            raise keyword.error(f"there is no instance {keyword.parameters['instance']}")
        members: Members = []
        if kind == "nset" and (elset := keyword.parameters.get("elset")):
            for key, numbers in self._members(keyword, "elset", instance, [elset], keyword.line):
                blocks = (block for _, block in self._instances.get(key, self._scope).blocks)
                members += [(key, block.nodes[np.isin(block.numbers, numbers)].ravel()) for block in blocks]
        for row in keyword.data:
            if "generate" in keyword.parameters:
                members.append((instance, self._generated(keyword, instance, row)))
            else:
                members += self._members(keyword, kind, instance, entries(row[1]), row[0])
        self._add(keyword, kind, keyword.required(kind), members)

    def _generated(self, keyword: Keyword, instance: str, row: DataLine) -> np.ndarray:
        """A range may span numbers that are not in use."""
        given = _whole(keyword, keyword.numbers(int, row)).tolist()
        if len(given) not in (2, 3) or given[0] > given[1]:
            raise keyword.error("GENERATE needs a first number, a last one that is no smaller, and a step", row[0])
        first, last, step = given[0], given[1], sum(given[2:]) or 1
        if (last - first) // step < 10**6:
            return np.arange(first, last + 1, step)
        scope = self._instances.get(instance, self._scope)
        lists = [list(scope.nodes)] if keyword.name == "nset" else [block.numbers for _, block in scope.blocks]
        known = np.concatenate([[0], *lists]).astype(np.int64)
        return known[(first <= known) & (known <= last) & ((known - first) % step == 0)]

    def _read_surface(self, keyword: Keyword) -> None:
        name, kind = keyword.required("name"), keyword.parameters.get("type", "element").lower()
        combine = keyword.parameters.get("combine", "").upper()
        if kind not in ("element", "node") or "crop" in keyword.parameters or combine not in ("", "UNION"):
            return  # an analytical surface or a derived one, which is then unknown by name
        sides: dict[str, Members] = defaultdict(list)
        for line, text in keyword.data:
            target, side, *_ = [*entries(text), "", ""]
            if combine:
                for word in entries(text):
                    for own, members in self._sides_of(word.upper()):
                        sides[own] += members
            elif kind == "node":
                sides["nset"] += self._members(keyword, "nset", "", [target], line)
            else:
                sides[side.upper() or FREE] += self._members(keyword, "elset", "", [target], line)
                self._in_surfaces.add(target.upper().rpartition(".")[2])
        for side, members in sides.items():
            self._add(keyword, side, name, members)

    def _sides_of(self, surface: str) -> Iterator[tuple[str, Members]]:
        owner, _, name = surface.removeprefix("ASSEMBLY.").rpartition(".")
        owner, name = (owner, name) if owner in self._instances else ("", surface)
        for (kind, own), members in self._instances.get(owner, self._scope).sets.items():
            if own == name and kind != "elset":
                yield kind, [(key or owner, numbers) for key, numbers in members]

    def _members(self, keyword: Keyword, kind: str, instance: str, words: list[str], line: int) -> Members:
        """Each word is a number or an earlier set, perhaps after an instance's name and a dot."""
        members = [(instance, _whole(keyword, [int(word) for word in words if _is_number(word)]))]
        for word in (word for word in words if not _is_number(word)):
            owner, name = instance, word.upper()
            if (kind, name) not in self._instances.get(owner, self._scope).sets and "." in name:
                owner, _, name = name.removeprefix("ASSEMBLY.").rpartition(".")
            scope = self._instances.get(owner) if owner else self._scope
            if scope and _is_number(name):
                members.append((owner, _whole(keyword, [int(name)])))
            elif scope and (kind, name) in scope.sets:
                members += [(key or owner, numbers) for key, numbers in scope.sets[kind, name]]
            else:
                raise keyword.error(f"no {kind.upper()} named {word[:80]!r} comes before this line", line)
        return members

    def _add(self, keyword: Keyword, kind: str, name: str, members: Members) -> None:
        """A name that is used again adds to its set."""
        self._spellings.setdefault(key := name.upper(), name)
        if "internal" in keyword.parameters and keyword.name == "elset":
            self._internal.add(key)
        by_instance = defaultdict(list)
        for owner, numbers in (*self._scope.sets.get((kind, key), []), *members):
            by_instance[owner].append(numbers)
        self._scope.sets[kind, key] = [(owner, np.unique(np.concatenate(own))) for owner, own in by_instance.items()]


def _is_number(word: str) -> bool:
    return word.isdecimal() and len(word) < 20


def _element_rows(keyword: Keyword, name: str, count: int) -> Iterator[list[int]]:
    """An element goes on in the next line until it has its nodes."""
    numbers: list[int] = []
    for place, row in enumerate(keyword.data, 1):
        numbers += keyword.numbers(int, row)
        goes_on = place < len(keyword.data) and (row[1].endswith(",") or count > 8)
        if len(numbers) > count or not goes_on:
            spare = 1 if name.startswith(("B", "PIPE")) else 0  # a node that orients a beam
            if len(numbers) <= count or any(numbers[count + 1 + spare :]):
                complaint = f"element {numbers[0]} has {len(numbers) - 1} nodes, but the type {name} has {count}"
                raise keyword.error(complaint + "; is the file cut off?" * (len(numbers) <= count), row[0])
            yield numbers[: count + 1]
            numbers = []


def _whole(keyword: Keyword, numbers: list) -> np.ndarray:
    try:
        array = np.array(numbers, dtype=np.int64)
        if not array.size or (array.min() >= 0 and array.max() < LARGEST_NUMBER):
            return array
    except OverflowError:
        pass
    raise keyword.error(f"this *{keyword.name.upper()} has a number that is negative or too large")
