"""Parts and instances with their own numbers and sets, and how they become one mesh."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mlopt.core.errors import InputError
from mlopt.io.meshes.abaqus.element_types import is_shell
from mlopt.io.meshes.abaqus.placement import Placement
from mlopt.io.meshes.elements import SIDES, MeshElements, MeshFile, free_sides, rows_of

FREE = "free"  # the sides of a surface that names none: those that no other element shares
Members = list[tuple[str, np.ndarray]]  # numbers, each array with the key of its instance; "" for the set's own scope


@dataclass
class Component:
    """A part, an instance, or the model around them. Each numbers its own nodes and elements."""

    name: str = ""
    nodes: dict[int, list[float]] = field(default_factory=dict)  # a node that is given again moves
    blocks: list[tuple[str, MeshElements]] = field(default_factory=list)  # with their types, and nodes by number
    # By kind and by name in upper case. The kinds are "nset", "elset", and a surface's sides: "S1", "SPOS", ...
    sets: dict[tuple[str, str], Members] = field(default_factory=dict)
    system: Placement = field(default_factory=Placement)  # of the nodes that follow
    placement: Placement = field(default_factory=Placement)


def flattened(scopes: dict[str, Component], spellings: dict[str, str], hidden: set[str]) -> MeshFile:
    """`scopes` has the model under "", and then the instances. Sets of elements that are `hidden` give no group.

    An instance's set goes by "instance.set" too, and by that alone if the model has a set of the same name.
    """
    file = MeshFile(np.empty((0, 3)), [])
    placed = {key: _Placed(scope, file) for key, scope in scopes.items()}
    if not any(block.dimension > 1 for block in file.elements):
        raise InputError("the file has no solid or plane elements: it is cut off, or has only beams and the like")
    outer, are_several = {name for _, name in scopes[""].sets}, len(scopes) > 2
    for key, scope in scopes.items():
        for (kind, name), members in scope.sets.items():
            if kind == "elset" and name in hidden:
                continue
            labels = [spellings[name]] if not key or name not in outer else []
            if key and (are_several or name in outer):
                labels.append(f"{scope.name}.{spellings[name]}")
            for label in labels:
                for owner, numbers in members:
                    placed[owner or key].add(kind, label, numbers)
        if key and are_several and key not in spellings:
            for _, block in placed[key].blocks:
                block.groups[scope.name] = np.ones(len(block.nodes), dtype=bool)
    return file


class _Placed:
    """A scope's nodes and elements, once they are added to the file's."""

    def __init__(self, scope: Component, file: MeshFile) -> None:
        self._file, self._first = file, len(file.points)
        self._nodes = np.array(sorted(scope.nodes), dtype=np.int64)
        points = np.array([scope.nodes[number] for number in self._nodes.tolist()]).reshape(-1, 3)
        file.points = np.concatenate([file.points, scope.placement(points)])
        self.blocks = [
            (name, MeshElements(block.kind, self._first + rows_of(block.nodes, self._nodes), block.numbers))
            for name, block in scope.blocks
            if block.kind != "discrete"
        ]
        numbers = np.sort(np.concatenate([[-1], *(block.numbers for _, block in scope.blocks)]))
        if (twice := numbers[1:][np.diff(numbers) == 0]).size:
            raise InputError(f"two elements have the number {twice[0]}, so sets cannot tell them apart")
        file.elements += [block for _, block in self.blocks]

    def add(self, kind: str, label: str, numbers: np.ndarray) -> None:
        """As in Abaqus, a number that is not in use is passed over."""
        if kind == "nset":
            rows = self._first + np.flatnonzero(np.isin(self._nodes, numbers))
            self._file.node_sets[label] = np.union1d(self._file.node_sets.get(label, rows), rows)
            return
        chosen = [(name, block, own) for name, block in self.blocks if (own := np.isin(block.numbers, numbers)).any()]
        if kind == FREE:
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
    if side in ("SPOS", "SNEG", "SP", "SN") or not sides or (is_shell(name) and side in ("S1", "S2")):
        return None
    number = int(side[1]) if len(side) == 2 and side[0] in "SE" and side[1] in "123456" else 0
    if is_shell(name) and side[0] == "S":  # CalculiX counts a shell's two faces, and then its edges
        number -= 2
    if not 1 <= number <= len(sides):
        raise InputError(f"the surface {label} names the side {side}, which elements of the type {name} do not have")
    return sides[number - 1]
