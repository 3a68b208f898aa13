"""Which nodes of a mesh share a cell: the sparsity pattern of its Hessians."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from mlopt.grids.simplices import node_numbers
from mlopt.linalg.sparse.pieces import Span, in_spans, per_thread
from mlopt.linalg.sparse.search import LANES, place_of, rank
from mlopt.linalg.sparse.sparsity import Sparsity, as_unsigned
from mlopt.runtime.compiled import bare_kernel
from mlopt.runtime.threads import each, in_pieces, piece_count, spans

NO_NODE = 2**32 - 1

Neighbours = tuple[np.ndarray, np.ndarray, np.ndarray]  # a `Sparsity`'s starts, columns and diagonal


class Connectivity(Sparsity):
    """Its rows can be searched; see `mlopt.linalg.sparse.search`."""

    def __init__(self, cells: np.ndarray, nodes: int, strips: np.ndarray | None = None) -> None:
        self._cells, width = node_numbers(cells), cells.shape[1]
        joined, kinds = np.ones((1, width, width), dtype=bool), np.zeros(len(cells), dtype=np.uint8)
        super().__init__(*neighbours(self._cells, nodes, joined, kinds), strips)

    @cached_property
    def places(self) -> np.ndarray:
        """[cell, k, m]: the place of the entry that couples the cell's nodes k and m."""
        places = np.empty((*self._cells.shape, self._cells.shape[1]), dtype=np.uint32)
        in_spans(_find_places, len(places), places.size, self._cells, *self.rows, places)
        return places


def neighbours(cells: np.ndarray, nodes: int, joined: np.ndarray, kinds: np.ndarray) -> Neighbours:
    """A cell's k-th and m-th node are neighbours if joined[kinds[cell], k, m].

    Each piece of rows first gets room to spare.
    """
    joined = (joined & ~np.eye(cells.shape[1], dtype=bool)).reshape(-1, cells.shape[1])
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


def halved_neighbours(coarse: Sparsity, cell_nodes: np.ndarray, parents: np.ndarray) -> Neighbours:
    """For refined triangles, several times faster: an edge has at most two cells, which pass it in opposite directions.

    `cell_nodes` and `parents` are those of a `Refinement`.
    """
    old, nodes, used = coarse.diagonal.size, len(parents), coarse.columns.size
    columns = np.empty(used + 7 * (nodes - old) + LANES, dtype=np.uint32)
    starts, diagonal = np.empty(nodes + 1, dtype=np.int32), np.empty(nodes, dtype=np.int32)
    starts[: old + 1], diagonal[:old] = coarse.starts, coarse.starts[:-1]
    sides = columns[used:-LANES].reshape(-1, 7)  # rows then close up where the boundary leaves gaps
    in_pieces(np.ndarray.fill, [sides.ravel(), NO_NODE])
    in_spans(_find_sides, len(cell_nodes), cell_nodes.size, cell_nodes, old, sides)
    of_old = partial(_rows_of_old_nodes, parents, as_unsigned(coarse.starts)[:-1].copy(), columns)
    of_new = partial(_rows_of_midpoints, parents, old, starts, columns, diagonal)
    in_spans(lambda start, stop: [job() for job in (of_new, of_old)[start:stop]], 2, columns.size)
    return starts, columns[: starts[-1]].view(np.int32), diagonal


@bare_kernel
def _find_sides(cell_nodes: np.ndarray, old: int, sides: np.ndarray, start: int, stop: int) -> None:
    """The two other midpoints of the cell on each side of an edge."""
    for cell in range(max(start, 0), stop):
        a, b, c = cell_nodes[cell, 0], cell_nodes[cell, 1], cell_nodes[cell, 2]
        ab, ca, bc = cell_nodes[cell, 3], cell_nodes[cell, 4], cell_nodes[cell, 5]
        for middle, rises, first, second in ((ab, a < b, bc, ca), (bc, b < c, ca, ab), (ca, c < a, ab, bc)):
            edge, side = np.uint64(middle - old), 2 * rises
            sides[edge, side], sides[edge, side + 1] = first, second


@bare_kernel
def _rows_of_old_nodes(parents: np.ndarray, lasts: np.ndarray, columns: np.ndarray) -> None:
    """A node, and the midpoints of its edges, which come in order. `lasts` begin as the rows' starts."""
    for node in range(lasts.size):
        columns[lasts[node]] = node
    for middle in range(lasts.size, len(parents)):
        for end in (parents[middle, 0], parents[middle, 1]):
            lasts[end] += 1
            columns[lasts[end]] = middle


@bare_kernel
def _rows_of_midpoints(
    parents: np.ndarray, old: int, starts: np.ndarray, columns: np.ndarray, diagonal: np.ndarray
) -> None:
    """The two parents, and then the midpoint and those on its sides, which a network sorts without branches."""
    source = place = np.int64(starts[old])
    for middle in range(max(old, 0), len(parents)):
        sides, e = columns[source:], np.uint32(middle)
        a, b, c, d = sides[0], sides[1], sides[2], sides[3]
        diagonal[middle], length = place + 2 + (a < e) + (b < e) + (c < e) + (d < e), 5 if max(a, c) == NO_NODE else 7
        a, b, d, e = min(a, b), max(a, b), min(d, e), max(d, e)
        c, e = min(c, e), max(c, e)
        c, d, b, e = min(c, d), max(c, d), min(b, e), max(b, e)
        a, d = min(a, d), max(a, d)
        a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
        row = parents[middle, 0], parents[middle, 1], a, min(b, c), max(b, c), d, e
        for k in range(7):
            columns[np.uint64(place + k)] = row[k]
        source, place = source + 7, place + length
        starts[middle + 1] = place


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
        length: Any = np.int64(count)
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
