"""The point of a solve on several ranks, as a checkpoint holds it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import prod
from typing import cast

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.reductions import entries
from mlopt.forms.field import Field
from mlopt.grids.subgrid import Subgrid
from mlopt.io.result_files.hdf5 import Stream
from mlopt.io.result_files.streams import joined_rows, rows_of
from mlopt.spaces.product import ProductSpace


def stored_point(point: Array, block: Subgrid, unknown: Sequence[Field]) -> Stream:
    """In the order that one rank has, so that a solve can go on with any number of them."""
    size = entries(point)
    spaces = next(own for own in _levels(block, unknown) if block.ranks.total(own.size) == size)
    return joined_rows([rows_of(space, values) for space, values in zip(spaces, spaces.split(point), strict=True)])


def local_block(stored: np.ndarray, block: Subgrid, unknown: Sequence[Field]) -> Array | None:
    """Of such a point, with the ghosts. None if it is from a level too coarse for so many ranks."""
    for spaces in _levels(block, unknown):
        support, by_cell = cast(Subgrid, spaces[0].support), not spaces[0].degree
        shape = support.whole.cell_shape if by_cell else support.whole.shape
        if stored.size == len(spaces) * prod(shape):
            window = (slice(own.start, own.stop - by_cell) for own in support.partition.window)
            return np.array(stored.reshape(-1, *shape)[:, *window]).ravel()
    return None


def _levels(block: Subgrid | None, fields: Sequence[Field]) -> Iterator[ProductSpace]:
    while block:
        yield ProductSpace(block, [field._degree for field in fields])
        block = block.coarser()
