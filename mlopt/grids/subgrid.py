"""Some of a grid's cells as a grid of their own; and a rank's block, which knows its neighbours."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.ranks import Ranks
from mlopt.grids.domain import WHOLE_BOUNDARY, Domain
from mlopt.grids.grid import SIDES, Grid
from mlopt.linalg.distributed.arrays import Blockwise
from mlopt.linalg.distributed.axes import cut_axes, in_block, partition_of, uncut
from mlopt.linalg.distributed.partition import LEAST_CELLS, Partition, Window
from mlopt.linalg.sparse.chains import Chain
from mlopt.linalg.structured.axis_map import AxisMap
from mlopt.linalg.structured.interpolation import CUBIC, Interpolate, between_grids
from mlopt.linalg.structured.transfer import GridTransfer, grid_transfer


class Cutout(Grid):
    """Its nodes lie exactly where the grid's do."""

    def __init__(self, grid: Grid, window: Window) -> None:
        """The window is one of nodes."""
        axes = [axis[own] for axis, own in zip(grid._axes, window, strict=True)]
        super().__init__([axis[[0, -1]].tolist() for axis in axes], [axis.size - 1 for axis in axes], **grid.keywords)
        self._grid, self._axes, self.origin = grid, axes, tuple(own.start for own in window)

    @property
    def whole(self) -> Grid:
        return self._grid

    @property
    def spacing(self) -> list[float]:
        return self._grid.spacing


class Subgrid(Cutout):
    """Its parts are the whole grid's, as far as they lie here; so a cut is no boundary, and a part may be empty."""

    partition: Partition

    def __init__(self, whole: Grid, partition: Partition) -> None:
        super().__init__(whole, partition.window)
        self.partition, self.ranks = partition, partition.ranks

    @property
    def description(self) -> str:
        return self.whole.description

    def refined(self) -> Subgrid:
        return Subgrid(self.whole.refined(), self.partition.refined())

    def coarser(self) -> Subgrid | None:
        """With the ranks in the same places, for as long as each has cells enough."""
        whole = self.whole.coarser()
        partition = whole and Partition.of(self.ranks, whole.cells, self.partition.counts)
        return Subgrid(whole, partition) if whole and partition else None

    @cached_property
    def nested(self) -> list[tuple[GridTransfer, Partition]]:
        """The transfers on the whole axes that keep the cuts, each with the partition of its coarse level."""

        def steps(transfer: GridTransfer | None) -> Iterator[tuple[GridTransfer, Partition]]:
            while transfer:
                yield transfer, (coarse := partition_of(transfer.coarse_axes, self.ranks))
                transfer = transfer.coarser if coarse.can_coarsen else None

        return list(steps(self._first_transfer()))

    def prolongations(self) -> Chain:
        return [in_block(transfer).matrix() for transfer, _ in self.nested]

    def interpolated(self, values: Array, target: Any, degree: int) -> Array:
        near, interpolate = self.interpolation_to(target, values.reshape(self.shape))
        return interpolate(near, degree).ravel()

    def interpolation_to(self, target: Subgrid, values: Array) -> tuple[Array, Interpolate]:
        """The values that the target's block needs, and the map from such values to it."""

        def maps(degree: int) -> list[AxisMap]:
            sizes = zip(self.whole.shape, target.whole.shape, target.partition.window, strict=True)
            whole = [(between_grids(old, new, degree), rows) for old, new, rows in sizes]
            return [AxisMap(own.first[rows], own.weights[rows], own.columns) for own, rows in whole]

        def interpolate(near: Array, degree: int) -> Array:
            for axis, (own, span) in reversed(list(enumerate(zip(maps(degree), window, strict=True)))):
                near = AxisMap(own.first - span.start, own.weights, span.stop - span.start).apply(near, axis)
            return near

        window = tuple(slice(own.first[0], own.first[-1] + own.weights.shape[1]) for own in maps(CUBIC))
        return self.picked(values, window), interpolate

    def picked(self, values: np.ndarray, window: Window, by_cell: bool = False) -> np.ndarray:
        return Blockwise(self.partition, values, by_cell).fetch(window)

    def carried(self, values: Array, target: Domain) -> Array:
        source, near = covering(self, values.reshape(self.shape), target)
        return target.from_lattice(source.axes, near)

    def from_lattice(self, axes: list[Array], values: Array) -> Array:
        """Only what lies near is read, so the values may be mapped from a file."""
        window = span_over(axes, self.box)
        near = _finite(values[window], window)
        return super().from_lattice([axis[own] for axis, own in zip(axes, window, strict=True)], near)

    def part_name(self, name: str) -> str:
        return self.whole.part_name(name)

    def part(self, name: str) -> np.ndarray:
        if self._is_here(name):
            return super().part(name)
        return np.zeros((0, 2 ** (self.dimension - 1) if self.has_cubes else self.dimension), dtype=np.int32)

    def nodes_on(self, name: str) -> np.ndarray:
        return super().nodes_on(name) if self._is_here(name) else np.zeros(0, dtype=np.int64)

    @property
    def _open_sides(self) -> list[str]:
        ends = zip(self.partition.place, self.partition.has_ghosts, strict=True)
        is_cut = [cut for place, has_ghosts in ends for cut in (place > 0, has_ghosts)]
        return [side for side, cut in zip(SIDES, is_cut, strict=False) if not cut]

    def _first_transfer(self) -> GridTransfer | None:
        axes = cut_axes(self.partition, [(False, False)] * self.dimension)
        return grid_transfer(axes, [width**-2 for width in self.spacing])

    def _is_here(self, name: str) -> bool:
        return bool(self._open_sides) if name == WHOLE_BOUNDARY else name in self._open_sides


class GatheredGrid(Grid):
    """The coarse level that every rank holds whole. Only its transfers know that its cells may differ in width."""

    def __init__(self, grid: Grid, above: GridTransfer) -> None:
        super().__init__(grid.box, [axis.nodes - 1 for axis in above.coarse_axes], **grid.keywords)
        self._above = above

    def _first_transfer(self) -> GridTransfer | None:
        return grid_transfer(uncut(self._above.coarse_axes), self._above.coarse_strengths)


def block_of(grid: Any, ranks: Ranks) -> Subgrid:
    """This rank's. Kept with the grid."""
    if (key := (Subgrid, ranks)) not in grid.derived:
        if (partition := Partition.of(ranks, grid.cells)) is None:
            raise InputError(
                f"{grid.description} cannot be split among {ranks.size} ranks, since each needs {LEAST_CELLS} along "
                "an axis that is cut; use fewer ranks, or a number with smaller factors"
            )
        grid.derived[key] = Subgrid(grid, partition)
    return grid.derived[key]


def covering(source: Grid, values: np.ndarray, target: Domain, by_cell: bool = False) -> tuple[Grid, Array]:
    """The source's cells that reach over the target, and its values there. A block's come from its neighbours too."""
    window = span_over(source.whole.axes, target.box)
    wanted = tuple(slice(own.start, own.stop - by_cell) for own in window)
    return Cutout(source.whole, window), _finite(source.picked(values, wanted, by_cell), wanted)


def _finite(near: np.ndarray, window: Window) -> Array:
    """A copy of the values in a window."""
    if not np.isfinite(near := np.array(near, dtype=float, order="C")).all():
        index = np.argwhere(~np.isfinite(near))[0]
        value, index[: len(window)] = near[tuple(index)], index[: len(window)] + [own.start for own in window]
        raise InputError(f"data must be finite, but entry {index.tolist()} is {value}")
    return near


def span_over(axes: Sequence[Array], box: Sequence[tuple[float, float]]) -> Window:
    """The fewest nodes of each axis, but two, that hold the box's interval as far as the axis reaches."""
    window = []
    for axis, (low, high) in zip(axes, box, strict=True):
        first = min(max(int(np.searchsorted(axis, low, "right")) - 1, 0), axis.size - 2)
        window.append(slice(first, min(max(int(np.searchsorted(axis, high)), first + 1), axis.size - 1) + 1))
    return tuple(window)
