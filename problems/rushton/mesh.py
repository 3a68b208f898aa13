"""Half the tank as a cylindrical mesh of hexahedra, in OpenFOAM's format. Every design has the same cells, moved.

Lengths are in impeller diameters. Blades and baffles have no thickness, and the shaft runs down to the bottom.
"""

from itertools import pairwise, product
from math import cos, pi, sin
from pathlib import Path

DIAMETER = 50  # mm
FINEST = 72  # cells around; the counts below are for it
BLADES, BAFFLES = (1, 3, 5), (2, 5)  # in sixths of the half turn
PATCHES = ("rotor", "shaft", "walls", "surface", "front", "back")
Index = tuple[int, int, int]  # outward, around, upward


def graded(breaks: list[float], blocks: list[tuple[int, float]], around: int) -> tuple[list[float], list[int]]:
    """The nodes, and the indices of the breaks. A block has a count, and its last cell's size over its first's."""
    nodes, marks = [breaks[0]], [0]
    for (low, high), (finest, growth) in zip(pairwise(breaks), blocks, strict=True):
        count = max(round(finest * around / FINEST), 1)
        shares = [step / count for step in range(1, count + 1)]
        nodes += [low + (high - low) * (s if growth == 1 else (growth**s - 1) / (growth - 1)) for s in shares]
        marks.append(len(nodes) - 1)
    return [node / DIAMETER for node in nodes], marks


class Tank:
    def __init__(self, around: int, thickness: float, clearance: float, baffle: float) -> None:
        if around % 6:
            raise ValueError("the cells around half the tank must be a multiple of 6")
        radial = [(5, 1), (5, 1), (6, 0.7), (7, 2), (9, 1), (6, 0.7)]
        self.radii, self._r = graded([4, 12.5, 18.75, 25, 35, 75 - baffle, 75], radial, around)
        offsets = [-15, -5, -thickness / 2, thickness / 2, 5, 15]
        axial = [(7, 0.3), (6, 0.4), (5, 1), (3, 1), (5, 1), (6, 2.5), (12, 4)]
        self.heights, self._z = graded([0, *(clearance + offset for offset in offsets), 150], axial, around)
        self.angles = [pi * step / around for step in range(around + 1)]
        self.shape = len(self.radii) - 1, around, len(self.heights) - 1
        liquid = (cell for cell in product(*map(range, self.shape)) if not self._is_disc(cell))
        self.cells = {cell: number for number, cell in enumerate(liquid)}
        self.patches: dict[str, list[tuple[Index, int, int]]] = {name: [] for name in PATCHES}  # cell, axis, side
        self.inner: list[tuple[Index, int, Index]] = []
        for cell, axis, side in product(self.cells, (2, 1, 0), (0, 1)):
            other = tuple(index + (2 * side - 1) * (own == axis) for own, index in enumerate(cell))
            if patch := self._patch(cell, axis, side, other):
                self.patches[patch].append((cell, axis, side))
            elif side:
                self.inner.append((cell, axis, other))

    def _is_disc(self, cell: Index) -> bool:
        return cell[0] < self._r[2] and self._z[3] <= cell[2] < self._z[4]

    def _is_rotating(self, cell: Index) -> bool:
        return cell[0] < self._r[4] and self._z[1] <= cell[2] < self._z[6]

    def _patch(self, cell: Index, axis: int, side: int, other: Index) -> str | None:
        if not 0 <= other[axis] < self.shape[axis]:
            return (("shaft", "walls"), ("front", "back"), ("walls", "surface"))[axis][side]
        if self._is_disc(other):
            return "rotor"
        sixth = 6 * (cell[1] + side) / self.shape[1] if axis == 1 else None
        if sixth in BLADES and self._r[1] <= cell[0] < self._r[3] and self._z[2] <= cell[2] < self._z[5]:
            return "rotor"
        return "walls" if sixth in BAFFLES and cell[0] >= self._r[5] else None

    def write(self, folder: Path) -> None:
        numbers: dict[Index, int] = {}

        def face(cell: Index, axis: int, side: int) -> str:
            """Counterclockwise from outside, and from the same corner on both cyclic planes."""
            corners = []
            for first, second in ((0, 0), (1, 0), (1, 1), (0, 1)) if side else ((0, 0), (0, 1), (1, 1), (1, 0)):
                moves = {axis: side, (axis + 1) % 3: first, (axis + 2) % 3: second}
                corner = cell[0] + moves[0], cell[1] + moves[1], cell[2] + moves[2]
                corners.append(numbers.setdefault(corner, len(numbers)))
            return "4({} {} {} {})".format(*corners)

        faces, boundary = [(cell, axis, 1) for cell, axis, _ in self.inner], []
        for name, own in self.patches.items():
            turned = "transform rotational; rotationAxis (0 0 1); rotationCentre (0 0 0); neighbourPatch"
            kinds = {"front": f"cyclic; {turned} back", "back": f"cyclic; {turned} front", "surface": "patch"}
            boundary.append(f"{name} {{ type {kinds.get(name, 'wall')}; nFaces {len(own)}; startFace {len(faces)}; }}")
            faces += own
        rotating = [str(number) for cell, number in self.cells.items() if self._is_rotating(cell)]
        labels = f"List<label> {len(rotating)}({' '.join(rotating)})"
        files = {
            "faces": ("faceList", [face(*own) for own in faces]),
            "points": ("vectorField", ["({!r} {!r} {!r})".format(*self._point(*corner)) for corner in numbers]),
            "owner": ("labelList", [str(self.cells[cell]) for cell, _, _ in faces]),
            "neighbour": ("labelList", [str(self.cells[other]) for _, _, other in self.inner]),
            "boundary": ("polyBoundaryMesh", boundary),
            "cellZones": ("regIOobject", [f"impeller {{ type cellZone; cellLabels {labels}; }}"]),
        }
        folder.mkdir()
        for name, (kind, entries) in files.items():
            header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {name}; }}"
            (folder / name).write_text("\n".join([header, str(len(entries)), "(", *entries, ")\n"]))

    def _point(self, i: int, j: int, k: int) -> tuple[float, float, float]:
        return self.radii[i] * cos(self.angles[j]), self.radii[i] * sin(self.angles[j]), self.heights[k]
