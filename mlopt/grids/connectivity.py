"""Which nodes of a mesh share a cell: the sparsity pattern of its Hessians."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from mlopt.runtime.compiled import kernel


class Connectivity:
    """Row i holds the columns[starts[i] : starts[i + 1]], in order, with its own at the place diagonal[i].

    places[cell, k, m] is the place of the entry that couples the cell's corners k and m.
    """

    def __init__(self, simplices: np.ndarray, nodes: int) -> None:
        corners = simplices.shape[1]
        ones = np.ones(simplices.size, dtype=bool)
        rows = np.arange(0, simplices.size + 1, corners, dtype=np.int32)
        cells_at = scipy.sparse.csr_array((ones, simplices.ravel(), rows), (len(simplices), nodes)).tocsc()
        columns = np.empty(nodes + simplices.size * (corners - 1), dtype=np.int32)  # only the part used is ever touched
        self.starts, self.diagonal = np.zeros(nodes + 1, dtype=np.int32), np.empty(nodes, dtype=np.int32)
        self.places = np.empty((len(simplices), corners, corners), dtype=np.uint32)
        given = simplices, cells_at.indptr, cells_at.indices
        corners_of, first_cell, cells = (numbers.astype(np.int32, copy=False).view(np.uint32) for numbers in given)
        _connect(corners_of, first_cell, cells, self.starts, columns, self.diagonal, self.places)
        self.columns = columns[: self.starts[-1]].copy()


@kernel
def _connect(
    simplices: np.ndarray,
    first_cell: np.ndarray,
    cells: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    diagonal: np.ndarray,
    places: np.ndarray,
) -> None:
    corners = simplices.shape[1]
    place_of = np.full(diagonal.size, -1, dtype=np.int32)
    for node in range(diagonal.size):
        start = stop = starts[node]
        for link in range(first_cell[node], first_cell[node + 1]):
            cell = cells[link]
            for m in range(corners):
                other = simplices[cell, m]
                if place_of[other] < start:  # new in this row: insert it in order
                    place_of[other], place = stop, stop
                    while place > start and columns[place - 1] > other:
                        columns[place] = columns[place - 1]
                        place -= 1
                    columns[place] = other
                    stop += 1
        for place in range(start, stop):
            place_of[columns[place]] = place
        for link in range(first_cell[node], first_cell[node + 1]):
            cell = cells[link]
            for k in range(corners):
                if simplices[cell, k] == node:
                    for m in range(corners):
                        places[cell, k, m] = place_of[simplices[cell, m]]
        starts[node + 1], diagonal[node] = stop, place_of[node]
