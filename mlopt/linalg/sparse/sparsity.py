"""A sparsity pattern that many matrices share, with all that can be worked out from the pattern alone."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mlopt.core.bounds import Array
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.pieces import StripSchedule, in_spans
from mlopt.linalg.sparse.search import LANES, rank
from mlopt.runtime import workspace
from mlopt.runtime.compiled import bare_kernel


class Sparsity:
    """Symmetric. Row i holds the columns[starts[i] : starts[i + 1]], in order, with its own at the place diagonal[i].

    `strips` tells where each row's node lies, if that is known; see `pieces`.
    """

    def __init__(
        self, starts: np.ndarray, columns: np.ndarray, diagonal: np.ndarray, strips: np.ndarray | None = None
    ) -> None:
        self.starts, self.columns, self.diagonal, self.strips = starts, columns, diagonal, strips
        self._for_fields: dict[int, Sparsity] = {}

    @staticmethod
    def of(matrix: Csr, strips: np.ndarray | None) -> Sparsity | None:
        """A symmetric pattern in any order; None if a row lacks its diagonal entry."""
        given = np.empty(matrix.nnz + LANES, dtype=np.uint32)
        given[: matrix.nnz], starts, size = matrix.indices, matrix.indptr, matrix.shape[0]
        columns, diagonal = np.empty_like(matrix.indices), np.empty_like(starts[:-1])
        is_whole = all(in_spans(_sort_rows, size, matrix.nnz, as_unsigned(starts), given, columns, diagonal))
        return Sparsity(starts, columns, diagonal, strips) if is_whole else None

    @property
    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the columns, for a kernel."""
        return as_unsigned(self.starts), as_unsigned(self.columns)

    @cached_property
    def schedule(self) -> StripSchedule:
        return StripSchedule.of(*self.rows, self.strips, self.columns.size)

    def filled(self, values: np.ndarray) -> Csr:
        matrix = Csr((values, self.columns, self.starts), (self.diagonal.size,) * 2)
        matrix.has_canonical_format = True
        return matrix

    def for_fields(self, fields: int) -> Sparsity:
        """That of fields × fields blocks of this pattern."""
        if fields > 1 and fields not in self._for_fields:
            size, entries, numbers = self.diagonal.size, self.columns.size, np.arange(fields)[:, None]
            kind = np.int32 if fields**2 * entries < 2**31 else np.int64
            firsts = fields * (numbers * entries + self.starts[:-1])
            diagonal = firsts + numbers * np.diff(self.starts) + (self.diagonal - self.starts[:-1])
            columns = np.empty(fields**2 * entries, dtype=kind)
            for row in range(fields):
                for column in range(fields):
                    self._place_block(self.columns, column * size, (row, column), fields, columns)
            starts = np.append(firsts, columns.size).astype(kind)
            strips = None if self.strips is None else np.tile(self.strips, fields)
            self._for_fields[fields] = Sparsity(starts, columns, diagonal.ravel().astype(kind), strips)
        return self._for_fields.get(fields, self)

    def joined(self, blocks: Array) -> Array:
        """The values in the order of `for_fields`, from (fields, fields, entries)."""
        if (fields := len(blocks)) == 1:
            return blocks[0, 0]
        values = workspace.empty(blocks.size)
        for row in range(fields):
            for column in range(fields):
                self._place_block(blocks[row, column], 0, (row, column), fields, values)
        return values

    def _place_block(self, block: np.ndarray, shift: int, at: tuple[int, int], fields: int, out: np.ndarray) -> None:
        rows = out[at[0] * fields * block.size :]
        in_spans(_interleave, self.diagonal.size, block.size, self.rows[0], block, shift, at[1], fields, rows)


def as_unsigned(indices: np.ndarray) -> np.ndarray:
    """In a kernel, unsigned indices need no check for wrapping around."""
    return indices.view(f"u{indices.itemsize}")


@bare_kernel
def _sort_rows(
    starts: np.ndarray, given: np.ndarray, columns: np.ndarray, diagonal: np.ndarray, start: int, stop: int
) -> bool:
    """Whether all have a diagonal entry."""
    found = 0
    for row in range(start, stop):
        begin, end = np.int64(starts[row]), np.int64(starts[row + 1])
        for place in range(begin, end):
            columns[begin + rank(given, begin, end, given[place])] = given[place]
            found += given[place] == row
        diagonal[row] = begin + rank(given, begin, end, row)
    return found == stop - start


@bare_kernel
def _interleave(
    starts: np.ndarray, block: np.ndarray, shift: int, field: int, fields: int, out: np.ndarray, start: int, stop: int
) -> None:
    for row in range(start, stop):
        place, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
        offset = np.uint64(fields - 1) * place + np.uint64(field) * (end - place)
        while place < end:
            out[offset + place] = block[place] + shift
            place += np.uint64(1)
