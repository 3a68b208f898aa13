"""The mesh in Abaqus or CalculiX input. meshio keeps one part, ignores instances, and misplaces sets."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.io.meshes.abaqus_elements import is_discrete, is_shell, shape_of
from mlopt.io.meshes.abaqus_keywords import Keyword, entries, read_keywords
from mlopt.io.meshes.elements import SIDES, MeshElements, MeshFile, free_sides, rows_of

# Keywords that make or move nodes or elements.
_UNSUPPORTED = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import", "symmetricmodelgeneration")
_NESTED = ("part", "assembly", "instance")
LARGEST_NUMBER = 2**31

Members = list[tuple[str, np.ndarray]]  # numbers, each array with the key of its instance; "" outside all instances


@dataclass
class _Scope:
    """A part, an instance, or the model around them. Each numbers its own nodes and elements."""

    name: str = ""
    nodes: dict[int, list[float]] = field(default_factory=dict)  # a node that is given again moves
    blocks: list[tuple[str, MeshElements]] = field(default_factory=list)  # with their types, and nodes by number
    # By kind and by name in upper case. The kinds are "nset", "elset", and a surface's sides: "S1", "SPOS", ...
    sets: dict[tuple[str, str], Members] = field(default_factory=dict)
    placement: list[list[float]] = field(default_factory=list)


def read_abaqus(path: Path) -> MeshFile:
    keywords = read_keywords(path)
    if not any(keyword.name == "node" for keyword in keywords):
        raise InputError("the file has no *NODE: it is cut off, or it is not the Abaqus input that holds the mesh")
    model = _Model()
    for keyword in keywords:
        model.read(keyword)
    return model.flattened()


class _Model:
    def __init__(self) -> None:
        self._scope = self._root = _Scope()
        self._parts: dict[str, _Scope] = {}
        self._instances: dict[str, _Scope] = {}
        self._open: list[Keyword] = []
        self._spellings: dict[str, str] = {}
        self._hidden: set[str] = set()  # Abaqus/CAE's own sets, from which it builds surfaces
        self._has_assembly = False

    def read(self, keyword: Keyword) -> None:
        name = keyword.name
        is_local = (name == "system" and keyword.data) or keyword.parameters.get("system", "R").upper() != "R"
        if name in _UNSUPPORTED or (is_local and name in ("system", "node")):
            what = "a local coordinate system" if is_local else f"*{name.upper()}"
            raise keyword.error(f"{what} is not supported; export the mesh with every node and element written out")
        if name in _NESTED:
            self._begin(keyword)
        elif name.startswith("end") and name[3:] in _NESTED:
            if not self._open or self._open.pop().name != name[3:]:
                raise keyword.error(f"there is no *{name[3:].upper()} to end")
            self._scope = self._root
        elif name == "node":
            self._read_nodes(keyword)
        elif name == "element":
            self._read_elements(keyword)
        elif name in ("nset", "elset"):
            self._read_set(keyword)
        elif name == "surface":
            self._read_surface(keyword)

    def _begin(self, keyword: Keyword) -> None:
        self._open.append(keyword)
        if keyword.name == "assembly":
            self._has_assembly = True
            return
        name, known = keyword.required("name"), self._parts if keyword.name == "part" else self._instances
        if name.upper() in known:
            raise keyword.error(f"there is another {keyword.name} named {name}")
        self._scope = _Scope()
        if keyword.name == "instance":
            if (part := keyword.required("part")).upper() not in self._parts:
                raise keyword.error(f"there is no part {part}")
            self._scope = deepcopy(self._parts[part.upper()])
            self._scope.placement = rows = [keyword.numbers(float, row) for row in keyword.data]
            if len(rows) > 2 or (rows and len(rows[0]) > 3) or (len(rows) == 2 and len(rows[1]) != 7):
                raise keyword.error("an instance takes a line with its offset, and one with two points and an angle")
        self._scope.name, known[name.upper()] = name, self._scope

    def _read_nodes(self, keyword: Keyword) -> None:
        numbers = []
        for row in keyword.data:
            number, *position = keyword.numbers(float, row)
            if not (number.is_integer() and 0 <= number < LARGEST_NUMBER):
                raise keyword.error(f"{number:g} cannot be a node's number", row[0])
            self._scope.nodes[int(number)] = [*position, 0.0, 0.0, 0.0][:3]
            numbers.append(int(number))
        if name := keyword.parameters.get("nset"):
            self._add(keyword, "nset", name, [("", np.array(numbers, dtype=np.int64))])

    def _read_elements(self, keyword: Keyword) -> None:
        name = keyword.required("type").upper()
        if is_discrete(name):
            kind, rows = "discrete", [keyword.numbers(int, row)[:1] for row in keyword.data]
            count = 0
        elif shape := shape_of(name):
            (kind, count), rows = shape, list(_element_rows(keyword, name, shape[1]))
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

    def _generated(self, keyword: Keyword, instance: str, row: tuple[int, str]) -> np.ndarray:
        """A range may span numbers that are not in use."""
        given = _whole(keyword, keyword.numbers(int, row)).tolist()
        if len(given) not in (2, 3) or given[0] > given[1]:
            raise keyword.error("GENERATE needs a first number, a last one that is no smaller, and a step", row[0])
        first, last, step = *given[:2], sum(given[2:]) or 1
        if (last - first) // step < 10**6:
            return np.arange(first, last + 1, step)
        scope = self._instances.get(instance, self._scope)
        lists = [list(scope.nodes)] if keyword.name == "nset" else [block.numbers for _, block in scope.blocks]
        known = np.concatenate([[0], *lists]).astype(np.int64)
        return known[(first <= known) & (known <= last) & ((known - first) % step == 0)]

    def _read_surface(self, keyword: Keyword) -> None:
        name, kind = keyword.required("name"), keyword.parameters.get("type", "element").lower()
        if kind not in ("element", "node") or {"combine", "crop"} & keyword.parameters.keys():
            return  # an analytical surface or a derived one, which is then unknown by name
        for line, text in keyword.data:
            target, side, *_ = [*entries(text), "", ""]
            members = self._members(keyword, "nset" if kind == "node" else "elset", "", [target], line)
            self._add(keyword, "nset" if kind == "node" else side.upper() or "free", name, members)

    def _members(self, keyword: Keyword, kind: str, instance: str, words: list[str], line: int) -> Members:
        """Each word is a number or an earlier set, perhaps after an instance's name and a dot."""
        members = [(instance, _whole(keyword, [int(word) for word in words if word.isdecimal() and len(word) < 20]))]
        for word in (word for word in words if not (word.isdecimal() and len(word) < 20)):
            owner, name = instance, word.upper()
            if (kind, name) not in self._instances.get(owner, self._scope).sets and "." in name:
                owner, _, name = name.removeprefix("ASSEMBLY.").rpartition(".")
            scope = self._instances.get(owner) if owner else self._scope
            if scope and name.isdecimal() and len(name) < 20:
                members.append((owner, _whole(keyword, [int(name)])))
            elif scope and (kind, name) in scope.sets:
                members += [(key or owner, numbers) for key, numbers in scope.sets[kind, name]]
            else:
                raise keyword.error(f"no {kind.upper()} named {word[:80]!r} comes before this line", line)
        return members

    def _add(self, keyword: Keyword, kind: str, name: str, members: Members) -> None:
        """A name that is used again adds to its set."""
        self._spellings.setdefault(name.upper(), name)
        if "internal" in keyword.parameters and keyword.name == "elset":
            self._hidden.add(name.upper())
        self._scope.sets.setdefault((kind, name.upper()), [])
        by_instance = defaultdict(list)
        for key, numbers in (*self._scope.sets[kind, name.upper()], *members):
            by_instance[key].append(numbers)
        self._scope.sets[kind, name.upper()] = [(key, np.unique(np.concatenate(n))) for key, n in by_instance.items()]

    def flattened(self) -> MeshFile:
        if self._open:
            raise self._open[-1].error(f"this *{self._open[-1].name.upper()} never ends: the file is cut off")
        scopes = {"": self._root} | (self._instances if self._has_assembly or self._instances else self._parts)
        file, placed = MeshFile(np.empty((0, 3)), []), {}
        for key, scope in scopes.items():
            placed[key] = _Placed(scope, file)
        if not any(block.dimension > 1 for block in file.elements):
            raise InputError("the file has no solid or plane elements: it is cut off, or has only beams and the like")
        outer = {name for _, name in self._root.sets}
        for key, scope in scopes.items():
            for (kind, name), members in scope.sets.items():
                spelt = self._spellings[name]
                labels = [f"{scope.name}.{spelt}"] * (bool(key) and (len(scopes) > 2 or name in outer))
                labels += [spelt] * (not key or name not in outer)
                for label in labels * (kind != "elset" or name not in self._hidden):
                    for owner, numbers in members:
                        placed[owner or key].add(kind, label, numbers)
            if key and len(scopes) > 2 and key not in self._spellings:
                for _, block in placed[key].blocks:
                    block.groups[scope.name] = np.ones(len(block.nodes), dtype=bool)
        return file


class _Placed:
    """A scope's nodes and elements, once they are added to the file's."""

    def __init__(self, scope: _Scope, file: MeshFile) -> None:
        self._file, self._first = file, len(file.points)
        self._nodes = np.array(sorted(scope.nodes), dtype=np.int64)
        points = np.array([scope.nodes[number] for number in self._nodes.tolist()]).reshape(-1, 3)
        file.points = np.concatenate([file.points, _moved(points, scope.placement)])
        self.blocks = [
            (name, MeshElements(block.kind, self._first + rows_of(block.nodes, self._nodes), block.numbers))
            for name, block in scope.blocks
            if block.kind != "discrete"
        ]
        counts = Counter(number for _, block in scope.blocks for number in block.numbers.tolist())
        if twice := [number for number, count in counts.items() if count > 1]:
            raise InputError(f"two elements have the number {twice[0]}, so sets cannot tell them apart")
        file.elements += [block for _, block in self.blocks]

    def add(self, kind: str, label: str, numbers: np.ndarray) -> None:
        """As in Abaqus, a number that is not in use is passed over."""
        if kind == "nset":
            rows = self._first + np.flatnonzero(np.isin(self._nodes, numbers))
            self._file.node_sets[label] = np.union1d(self._file.node_sets.get(label, rows), rows)
            return
        chosen = [(name, block, np.isin(block.numbers, numbers)) for name, block in self.blocks]
        chosen = [triple for triple in chosen if triple[2].any()]
        if kind == "free":
            everything = [block for _, block in self.blocks]
            sides = free_sides([block.chosen(own) for _, block, own in chosen], everything)
            self._file.elements += [side.named(label) for side in sides]
            return
        for name, block, own in chosen:
            if kind == "elset" or (side := _side(name, block, kind, label)) is None:
                block.groups[label] = block.groups.get(label, own) | own
            else:
                self._file.elements.append(block.chosen(own).side(side).named(label))


def _side(name: str, block: MeshElements, side: str, label: str) -> tuple[int, ...] | None:
    """Its corners; None for the element itself."""
    sides = SIDES.get(block.kind, [])
    number = int(side[1]) if len(side) == 2 and side[0] in "SE" and side[1] in "123456" else 0
    if is_shell(name) and side[0] == "S":  # CalculiX counts a shell's two faces, and then its edges
        number = max(number - 2, 0)
    if side in ("SPOS", "SNEG", "SP", "SN") or not sides or (is_shell(name) and side in ("S1", "S2")):
        return None
    if not 1 <= number <= len(sides):
        raise InputError(f"the surface {label} names the side {side}, which elements of the type {name} do not have")
    return sides[number - 1]


def _element_rows(keyword: Keyword, name: str, count: int) -> Iterator[list[int]]:
    """An element goes on in the next line until it has its nodes."""
    numbers: list[int] = []
    for place, row in enumerate(keyword.data, 1):
        numbers += keyword.numbers(int, row)
        goes_on = place < len(keyword.data) and (row[1].endswith(",") or count > 8)
        if len(numbers) > count or not goes_on:
            if len(numbers) <= count or any(numbers[count + 1 + name.startswith(("B", "PIPE")) :]):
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


def _moved(points: Array, placement: list[list[float]]) -> Array:
    """First the offset, then the rotation about the line from one point to another."""
    if placement:
        points = points + [*placement[0], 0, 0][:3]
    if len(placement) < 2 or not placement[1][6]:
        return points
    start, end, angle = np.array(placement[1][:3]), np.array(placement[1][3:6]), np.radians(placement[1][6])
    if not (length := np.linalg.norm(end - start)):
        raise InputError("the two points on an instance's axis of rotation are the same")
    axis, arms = (end - start) / length, points - start
    cos, sin = np.round([np.cos(angle), np.sin(angle)], 15)  # so that right angles are exact
    return start + cos * arms + sin * np.cross(axis, arms) + (1 - cos) * np.outer(arms @ axis, axis)
