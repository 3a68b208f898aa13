"""Which nodes of a mesh share a cell: the sparsity pattern of its Hessians."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mlopt.grids.simplices import node_numbers
from mlopt.linalg.sparse.pieces import Span, in_spans, per_thread
from mlopt.linalg.sparse.search import LANES, place_of, rank
from mlopt.linalg.sparse.sparsity import Sparsity
from mlopt.runtime.compiled import bare_kernel
from mlopt.runtime.threads import each, piece_count, spans


class Connectivity(Sparsity):
    """Its rows can be searched; see `mlopt.linalg.sparse.search`."""

    def __init__(
        self,
        cells: np.ndarray,
        nodes: int,
        strips: np.ndarray | None = None,
        joined: np.ndarray | None = None,
        kinds: np.ndarray | None = None,
    ) -> None:
        """All nodes of a cell are neighbours, or else its k-th and m-th if joined[kinds[cell], k, m]."""
        self._cells, width = node_numbers(cells), cells.shape[1]
        joined = (np.ones((1, width, width), dtype=bool) if joined is None else joined) & ~np.eye(width, dtype=bool)
        kinds = np.zeros(len(cells), dtype=np.uint8) if kinds is None else kinds
        super().__init__(*_rows(self._cells, nodes, joined.reshape(-1, width), kinds), strips)

    @cached_property
    def places(self) -> np.ndarray:
        """[cell, k, m]: the place of the entry that couples the cell's nodes k and m, if all are neighbours."""
        places = np.empty((*self._cells.shape, self._cells.shape[1]), dtype=np.uint32)
        in_spans(_find_places, len(places), places.size, self._cells, *self.rows, places)
        return places


def _rows(cells: np.ndarray, nodes: int, joined: np.ndarray, kinds: np.ndarray) -> tuple[np.ndarray, ...]:
    """The starts, the columns and the diagonal's places. Each piece of rows first gets room to spare."""
    counts, partners = joined.sum(axis=1, dtype=np.uint32), np.argsort(~joined, kind="stable").astype(np.uint32)
    first_link, links = np.zeros(nodes + 2, dtype=np.uint32), np.empty(cells.size, dtype=np.uint32)
    _link(cells.ravel(), first_link, links)
    most, pieces = int(counts.max()), spans(nodes, piece_count(2 * cells.size))
    columns = np.empty(nodes + most * cells.size + LANES, dtype=np.int32)  # only the part used is ever touched
    starts, diagonal = np.zeros(nodes + 1, dtype=np.int32), np.empty(nodes, dtype=np.int32)
    scratch = per_thread(lambda: (np.full(nodes, -1, dtype=np.int32), np.empty(nodes + LANES, dtype=np.uint32)))

    def fill(span: Span) -> slice:
        begin, given = span[0] + most * int(first_link[span[0]]), (cells, first_link, links, kinds, counts, partners)
        return slice(begin, begin + _connect(*given, *scratch(), starts[1:], columns[begin:], diagonal, *span))

    end = 0
    for (start, stop), own in zip(pieces, each(fill, pieces), strict=True):
        starts[start + 1 : stop + 1] += end
        diagonal[start:stop] += end
        columns[end : end + own.stop - own.start] = columns[own]
        end += own.stop - own.start
    columns.resize(end + LANES, refcheck=False)
    return starts, columns[:end], diagonal


@bare_kernel
def _link(cell_nodes: np.ndarray, first_link: np.ndarray, links: np.ndarray) -> None:
    """A counting sort: node i is at the places links[first_link[i] : first_link[i + 1]] of `cell_nodes`."""
    for node in cell_nodes:
        first_link[node + 2] += 1
    total = 0
    for node in range(first_link.size):
        total += first_link[node]
        first_link[node] = total
    for place in range(cell_nodes.size):
        following = cell_nodes[place] + 1
        links[first_link[following]] = place
        first_link[following] += 1


@bare_kernel
def _connect(
    cells: np.ndarray,
    first_link: np.ndarray,
    links: np.ndarray,
    kinds: np.ndarray,
    counts: np.ndarray,
    partners: np.ndarray,
    marks: np.ndarray,
    met: np.ndarray,
    ends: np.ndarray,
    columns: np.ndarray,
    diagonal: np.ndarray,
    start: int,
    stop: int,
) -> int:
    """Places count from the first of these rows. Returns how many entries they have."""
    width, end, one = np.uint64(cells.shape[1]), 0, np.uint64(1)
    for node in range(max(start, 0), stop):
        met[0], marks[node], count, link = node, node, one, np.uint64(first_link[node])
        while link < first_link[node + 1]:
            cell = links[link] // width
            line, k = links[link] - cell * width + kinds[cell] * width, np.uint64(0)
            while k < counts[line]:
                other = cells[cell, partners[line, k]]
                met[count] = other
                count += np.uint64(marks[other] != node)  # no branch, which could not be predicted
                marks[other] = node
                k += one
            link += one
        length = np.int64(count)
        for place in range(length):
            columns[np.uint64(end + rank(met, 0, length, met[place]))] = met[place]
        diagonal[node], ends[node] = end + rank(met, 0, length, node), end + length
        end += length
    return end


@bare_kernel
def _find_places(
    cells: np.ndarray, starts: np.ndarray, columns: np.ndarray, places: np.ndarray, start: int, stop: int
) -> None:
    for cell in range(max(start, 0), stop):
        for k in range(cells.shape[1]):
            for m in range(cells.shape[1]):
                places[cell, k, m] = place_of(starts, columns, cells[cell, k], cells[cell, m])
