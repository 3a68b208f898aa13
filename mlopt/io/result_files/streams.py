"""A distributed result's arrays on their way into one file. The first rank writes them, a slab at a time.

That needs neither a parallel HDF5 nor a file system on which several machines can safely write to one file.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import factorial, prod
from typing import Any, cast

import numpy as np

from mlopt.core.ranks import Ranks
from mlopt.grids.subgrid import Cutout, Subgrid
from mlopt.io.result_files.hdf5 import Stream
from mlopt.io.result_files.nodal import View, arrays_of, shown_groups
from mlopt.linalg.distributed.arrays import Blockwise
from mlopt.results.solution import Forces, Solution
from mlopt.spaces.space import Space, space_on

ROWS = 2**15  # of points or cells that are made at a time


def rows_of(space: Space, values: np.ndarray) -> Stream:
    """From (this rank's nodes, ...). For degree 0 a cell may have several rows."""
    block = cast(Subgrid, space.support)
    lattice, rest = block.shape if space.degree else block.cells, values.shape[1:]
    array = Blockwise(block.partition, values.reshape(*lattice, -1, *rest), not space.degree)
    return Stream(
        (prod(array.shape) // prod(rest), *rest), values.dtype, (own.reshape(-1, *rest) for own in array.slabs())
    )


def joined_rows(streams: Sequence[Stream]) -> Stream:
    pieces = (piece for stream in streams for piece in stream.pieces)
    return Stream((sum(stream.shape[0] for stream in streams),), streams[0].dtype, pieces)


def forces_of(space: Space, components: int, forces: Forces) -> tuple[Stream, Stream]:
    """Their entries and values, in the order that one rank gives them."""

    def pieces(are_entries: bool) -> Iterator[np.ndarray]:
        for component in range(components):
            dense, is_own, first = np.full(space.size, np.inf), forces.entries % components == component, 0
            dense[forces.entries[is_own] // components] = forces.values[is_own]
            for piece in rows_of(space, dense).pieces:
                found = np.flatnonzero(piece != np.inf)
                yield components * (first + found) + component if are_entries else piece[found]
                first += piece.size

    shape = (int(space.domain.ranks.total(np.count_nonzero(forces.values != np.inf))),)
    return Stream(shape, np.dtype(np.int64), pieces(True)), Stream(shape, np.dtype(float), pieces(False))


def nodes_of(block: Subgrid, nodes: np.ndarray) -> Stream:
    """The numbers of the vertices that any rank lists."""
    own = nodes[block.partition.owns(nodes[:, None])]
    return forces_of(space_on(block, 1), 1, Forces(own, np.zeros(own.size)))[0]


def streamed_view(solution: Solution) -> View:
    block, groups = cast(Subgrid, solution.domain), shown_groups(solution)
    on_nodes, on_cells = (
        [
            own._replace(values=rows_of(space_on(block, degree), own.values))
            for own in arrays_of(solution, groups, not degree)
        ]
        for degree in (1, 0)
    )
    return View(*_mesh(block), on_nodes, on_cells=on_cells)


def _mesh(block: Subgrid) -> tuple[Any, Any]:
    """The first rank needs no other for it."""
    grid, corners, cells = block.whole, block.dimension + 1, prod(block.whole.cells)
    one_cell, kind = (
        Cutout(grid, (slice(0, 2),) * grid.dimension),
        np.dtype(np.int32 if grid.size < 2**31 else np.int64),
    )
    offsets = np.ravel_multi_index(np.unravel_index(one_cell.simplices, one_cell.shape), grid.shape)
    points = (np.column_stack(grid.positions(nodes)) for nodes in _ranges(grid.size, block.ranks))
    origins = (
        np.ravel_multi_index(np.unravel_index(own, grid.cells), grid.shape) for own in _ranges(cells, block.ranks)
    )
    simplices = ((own[:, None, None] + offsets).reshape(-1, corners).astype(kind) for own in origins)
    return (
        Stream((grid.size, grid.dimension), np.dtype(float), points),
        Stream((cells * factorial(grid.dimension), corners), kind, simplices),
    )


def _ranges(count: int, ranks: Ranks) -> Iterator[np.ndarray]:
    return (np.arange(start, min(start + ROWS, count)) for start in range(0, 0 if ranks.number else count, ROWS))
