"""A box cut into equal cells, and each cell into simplices."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, reduce
from itertools import permutations, product
from math import factorial, isfinite, prod
from numbers import Integral
from typing import Any

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, match_name
from mlopt.grids.domain import WHOLE_BOUNDARY, Domain
from mlopt.linalg.sparse.chains import FEW, Chain
from mlopt.linalg.structured.axis import uniform_axis
from mlopt.linalg.structured.interpolation import LINEAR, Interpolate, interpolate, interpolation
from mlopt.linalg.structured.transfer import GridTransfer, grid_transfer

SIDES = ("left", "right", "bottom", "top", "front", "back")

CELL_TYPES = {1: ("line",), 2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}

Corner = tuple[int, ...]


class Grid(Domain):
    """A box in one to three dimensions, cut into equal cells. Nodal arrays are indexed [ix, iy, iz].

    Parameters
    ----------
    box : sequence of (low, high)
        One interval an axis.
    cells : int or sequence of int
        One count for all axes, or one for each.
    cell_type : {"quadrilateral", "hexahedron"}, optional
        Leaves the cells whole. Without it each is cut into triangles or tetrahedra.
    periodic : sequence of {"x", "y", "z"}, optional
        The axes along which every field has the same values on both sides.

    Examples
    --------
    >>> grid = mlopt.Grid([(0, 2), (0, 1)], cells=(8, 4))
    >>> x, y = grid.coordinates
    >>> grid.shape
    (9, 5)
    """

    is_structured = True

    def __init__(
        self,
        box: Sequence[Sequence[float]],
        cells: int | Sequence[int],
        *,
        cell_type: str | None = None,
        periodic: Sequence[str] = (),
    ) -> None:
        self._box = _checked_box(box)
        self.dimension = len(self._box)
        self.cells = _checked_cells(cells, self.dimension)
        self.has_cubes = cell_type is not None and _names_cubes(cell_type, self.dimension)
        self.periodic = _checked_axes(periodic, self.dimension)

    def __repr__(self) -> str:
        return f"Grid({list(self.box)}, cells={self.cells}{''.join(f', {k}={v!r}' for k, v in self.keywords.items())})"

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make such a grid, as far as they are not the defaults."""
        given = {"cell_type": self.has_cubes and CELL_TYPES[self.dimension][1], "periodic": list(self.periodic)}
        return {key: value for key, value in given.items() if value}

    @property
    def box(self) -> tuple[tuple[float, float], ...]:
        return self._box

    @property
    def whole(self) -> Grid:
        return self

    @property
    def description(self) -> str:
        return f"{' x '.join(map(str, self.cells))} cells"

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(count + 1 for count in self.cells)

    @property
    def axes(self) -> list[Array]:
        """The nodes' positions along each axis."""
        return [axis.copy() for axis in self._axes]

    @cached_property
    def _axes(self) -> list[Array]:
        axes = [np.linspace(low, high, nodes) for (low, high), nodes in zip(self.box, self.shape, strict=True)]
        for axis in axes:
            axis.flags.writeable = False
        return axes

    @property
    def spacing(self) -> list[float]:
        return [(high - low) / count for (low, high), count in zip(self.box, self.cells, strict=True)]

    @property
    def simplex_volume(self) -> float:
        return prod(self.spacing) / factorial(self.dimension)

    @property
    def points(self) -> Array:
        return np.stack(np.broadcast_arrays(*self.positions()), axis=-1).reshape(-1, self.dimension)

    @property
    def simplices(self) -> np.ndarray:
        paths = simplex_paths(self.dimension)
        for path in paths:
            if np.linalg.det(np.subtract(path[1:], path[0])) < 0:
                path[0], path[1] = path[1], path[0]
        return self._in_cells([np.arange(count) for count in self.cells], paths)

    @property
    def cell_vertices(self) -> np.ndarray:
        if not self.has_cubes:
            return self.simplices
        return self._in_cells([np.arange(count) for count in self.cells], [self._corners])

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return self.cells if self.has_cubes or self.dimension == 1 else (*self.cells, factorial(self.dimension))

    def refined(self) -> Grid:
        return Grid(self.box, [2 * count for count in self.cells], **self.keywords)

    def coarser(self) -> Grid | None:
        """The same box with half the cells, rounded up but at least 2; None if that is this grid."""
        cells = tuple((count + 1) // 2 if count > 2 else count for count in self.cells)
        return None if cells == self.cells else Grid(self.box, cells, **self.keywords)

    def prolongations(self) -> Chain:
        chain, transfer, nodes = [], self._first_transfer(), self.size
        while transfer and nodes > FEW:
            chain.append(transfer.matrix())
            nodes, transfer = transfer.coarse_unknowns, transfer.coarser
        return chain

    def interpolated(self, values: Array, target: Grid, degree: int) -> Array:
        return interpolate(values.reshape(self.shape), target.shape, degree).ravel()

    def interpolation_to(self, target: Any, values: Array) -> tuple[Array, Interpolate]:
        """Those of the nodal values that a finer level needs, and the map from such values to it."""
        return values, lambda near, degree: interpolate(near, target.shape, degree)

    def picked(self, values: np.ndarray, window: tuple[slice, ...], by_cell: bool = False) -> np.ndarray:
        """Of an array on the nodes or the cells, a window of the `whole` one."""
        return values[window]

    def carried(self, values: Array, target: Domain) -> Array:
        return target.from_lattice(self.axes, values)

    def from_lattice(self, axes: list[Array], values: Array) -> Array:
        values = np.asarray(values, dtype=float)
        for number, (axis, own) in reversed(list(enumerate(zip(axes, self.axes, strict=True)))):
            values = interpolation(axis, own.clip(axis[0], axis[-1]), LINEAR).apply(values, number)
        return values

    def source_of(self, values: Array) -> tuple[Grid, Array]:
        """Equally spaced points that span the box."""
        if values.ndim != self.dimension or min(values.shape) < 2:
            index = ", ".join(f"i{axis}" for axis in self.coordinates)
            raise InputError(f"an array on this box is indexed [{index}], at least 2 each; this one is {values.shape}")
        if values.shape != self.shape and values.shape == self.shape[::-1]:
            raise InputError(f"the array's shape {values.shape} is the grid's reversed; x comes first, so transpose it")
        return Grid(self.box, [count - 1 for count in values.shape]), values

    def positions(self, nodes: np.ndarray | None = None) -> list[Array]:
        if nodes is None:
            return [axis.reshape([-1 if own is axis else 1 for own in self._axes]) for axis in self._axes]
        indices = np.unravel_index(nodes.ravel(), self.shape)
        return [axis[index].reshape(nodes.shape) for axis, index in zip(self._axes, indices, strict=True)]

    def part_name(self, name: str) -> str:
        name = match_name("side", name, (*SIDES[: 2 * self.dimension], WHOLE_BOUNDARY))
        if name == WHOLE_BOUNDARY and not self._open_sides:
            raise InputError("the box is periodic along every axis, so it has no boundary")
        return name

    def part(self, name: str) -> np.ndarray:
        if name == WHOLE_BOUNDARY:
            return np.concatenate([self.part(side) for side in self._open_sides])
        axis, end = divmod(SIDES.index(name), 2)
        layer = [np.array([end * (n - 1)]) if number == axis else np.arange(n) for number, n in enumerate(self.cells)]
        if self.has_cubes:
            return self._in_cells(layer, [[corner for corner in self._corners if corner[axis] == end]])
        faces = ([corner for corner in path if corner[axis] == end] for path in simplex_paths(self.dimension))
        return self._in_cells(layer, [face for face in faces if len(face) == self.dimension])

    def nodes_on(self, name: str) -> np.ndarray:
        """The nodes of a part, side after side."""
        numbers = [
            np.arange(0, nodes * (step := prod(self.shape[a + 1 :])), step) for a, nodes in enumerate(self.shape)
        ]
        found = []
        for side in self._open_sides if name == WHOLE_BOUNDARY else [name]:
            axis, end = divmod(SIDES.index(side), 2)
            found.append(reduce(np.add.outer, [*numbers[:axis], numbers[axis][[-end]], *numbers[axis + 1 :]]).ravel())
        return np.concatenate(found)

    def measures(self, elements: np.ndarray) -> Array:
        if not (self.has_cubes and elements.shape[1] == 4):
            return super().measures(elements)
        return 2 * super().measures(elements[:, :3])

    def nodal_volumes(self) -> Array:
        if self.has_cubes:
            widths = (np.convolve(np.diff(axis), [0.5, 0.5]) for axis in self.axes)
            return reduce(np.multiply.outer, widths)
        return self._with_inner_nodes(self._volume_shares(), range(self.dimension))

    def distinct_volumes(self) -> Array:
        """The nodal volumes for simplices, with one inner layer for all along each axis but the last."""
        return self._with_inner_nodes(self._volume_shares(), [self.dimension - 1])

    def _first_transfer(self) -> GridTransfer | None:
        axes = [uniform_axis(count, (False, False), "linear") for count in self.cells]
        return grid_transfer(axes, [width**-2 for width in self.spacing])

    def _volume_shares(self) -> Array:
        """All inner nodes of an axis are alike, so one stands for them."""
        return (
            _simplices_at_nodes(tuple(min(count, 2) for count in self.cells))
            * self.simplex_volume
            / (self.dimension + 1)
        )

    def _with_inner_nodes(self, shares: Array, axes: Sequence[int]) -> Array:
        for axis in reversed(axes):
            if (count := self.cells[axis]) > 2:
                shares = np.repeat(shares, [1, count - 1, 1], axis=axis)
        return shares

    @property
    def _corners(self) -> list[Corner]:
        return list(product((0, 1), repeat=self.dimension))

    @property
    def _open_sides(self) -> list[str]:
        return [side for n, side in enumerate(SIDES[: 2 * self.dimension]) if "xyz"[n // 2] not in self.periodic]

    def _in_cells(self, indices: list[np.ndarray], elements: list[list[Corner]]) -> np.ndarray:
        """The node numbers of the same elements in each cell of a block of cells."""
        kind = np.int32 if self.size < 2**31 else np.int64
        origins = np.ravel_multi_index(np.ix_(*indices), self.shape).astype(kind)
        offsets = np.array([[np.ravel_multi_index(corner, self.shape) for corner in e] for e in elements], dtype=kind)
        return np.add(origins.reshape(-1, 1, 1), offsets).reshape(-1, offsets.shape[1])


@cache
def _simplices_at_nodes(cells: tuple[int, ...]) -> np.ndarray:
    grid = Grid([(0, 1)] * len(cells), cells)
    return np.bincount(grid.simplices.ravel()).reshape(grid.shape)


def _checked_box(box: Sequence[Sequence[float]]) -> tuple[tuple[float, float], ...]:
    try:
        intervals = tuple((float(low), float(high)) for low, high in box)
    except (TypeError, ValueError):
        raise InputError(f"box must be a list of (low, high) pairs, such as [(0, 1), (0, 2)], not {box!r}") from None
    if not 1 <= len(intervals) <= 3:
        raise InputError(f"a box has one to three intervals, not {len(intervals)}")
    for name, (low, high) in zip("xyz", intervals, strict=False):
        if not (low < high and isfinite(high - low)):
            raise InputError(f"the {name} interval ({low:g}, {high:g}) must be finite, with its low end first")
    return intervals


def _checked_cells(cells: int | Sequence[int], dimension: int) -> tuple[int, ...]:
    counts = tuple(cells) if isinstance(cells, Sequence | np.ndarray) else (cells,) * dimension
    if not all(isinstance(count, Integral) and count >= 1 for count in counts):
        raise InputError(f"cells must be whole numbers of at least 1, not {cells!r}")
    if len(counts) != dimension:
        raise InputError(f"cells has {len(counts)} counts, but the box has {dimension} dimensions")
    return tuple(int(count) for count in counts)


def _names_cubes(cell_type: str, dimension: int) -> bool:
    return match_name(f"cell type in {dimension}-D", cell_type, CELL_TYPES[dimension]) != CELL_TYPES[dimension][0]


def _checked_axes(names: Sequence[str], dimension: int) -> tuple[str, ...]:
    if not isinstance(names, Sequence):
        raise InputError(f'periodic must be a list of axes, such as ["x"], not {names!r}')
    return tuple(sorted({match_name("axis", name, "xyz"[:dimension]) for name in names}))


def simplex_paths(dimension: int) -> list[list[Corner]]:
    """The simplices of a cell, each a path of corners that moves along every axis once.

    All paths start at corner (1, 0, 0), so a square is cut from (1, 0) to (0, 1), as in MINPACK-2.
    """
    paths = []
    for order in permutations(range(dimension)):
        corner = [1] + [0] * (dimension - 1)
        path = [tuple(corner)]
        for axis in order:
            corner[axis] = 1 - corner[axis]
            path.append(tuple(corner))
        paths.append(path)
    return paths
