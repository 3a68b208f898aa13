"""LU factorizations of narrow matrices with one pattern, and solves with a block bidiagonal matrix made of them."""

from __future__ import annotations

from functools import partial
from typing import cast

import numpy as np
from scipy.linalg.lapack import dgbtrf
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mlopt.core.bounds import Array
from mlopt.linalg.cholesky import bandwidth
from mlopt.linalg.direct import SINGULAR, SINGULAR_JACOBIAN, Unsolvable
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Rows, unsigned
from mlopt.runtime.compiled import bare_kernel

BandLU = tuple[Array, np.ndarray, Array]  # [column, diagonal] as LAPACK leaves it; the pivots; the rows' scales


class Band:
    """An order of a pattern's unknowns that keeps its entries near the diagonal."""

    def __init__(self, pattern: Csr) -> None:
        ones = Csr((np.ones(pattern.indices.size), pattern.indices, pattern.indptr), pattern.shape)
        orders = np.arange(pattern.shape[0]), reverse_cuthill_mckee(Csr(ones + ones.T), symmetric_mode=True)
        self.order = min(orders, key=partial(bandwidth, ones)).astype(np.int64)
        self._place, self.size, self.width = (
            np.argsort(self.order),
            self.order.size,
            max(bandwidth(ones, self.order), 1),
        )

    def factorized(self, matrix: Csr) -> BandLU:
        storage, scales = np.zeros((self.size, 3 * self.width + 1)), np.empty(self.size)
        _fill(unsigned(matrix), self._place, storage, scales)
        factors, pivots, _ = dgbtrf(storage.T, self.width, self.width, overwrite_ab=1)
        sizes = np.abs(factors[2 * self.width])
        if not sizes.min() > SINGULAR * self.size**0.5 * sizes.max():
            raise Unsolvable(SINGULAR_JACOBIAN if np.isfinite(sizes).all() else "its Jacobian is not finite")
        return factors.T, pivots, scales

    def solve(self, factors: BandLU, load: Array, transposed: bool = False) -> Array:
        _solve(*factors, self.order, solution := load.copy(), np.empty(self.size), transposed)
        return solution


class BlockBidiagonal:
    """A matrix with square blocks on and just below its diagonal, as time steps make it. Equal ones share factors."""

    def __init__(self, matrix: Csr, size: int) -> None:
        matrix.sum_duplicates()
        entries = matrix.tocoo()
        (blocks, rows), (others, columns) = np.divmod(entries.row, size), np.divmod(entries.col, size)
        own = blocks == others
        self._below = unsigned(Csr((entries.data[~own], (entries.row[~own], entries.col[~own])), matrix.shape))
        self.band = Band(Csr((np.ones(own.sum()), (rows[own], columns[own])), (size, size)))
        cuts = np.searchsorted(blocks[own], np.arange(1, matrix.shape[0] // size))
        factors, which, known = list[BandLU](), [], dict[bytes, int]()
        for values, *places in zip(*(np.split(part[own], cuts) for part in (entries.data, rows, columns)), strict=True):
            if (key := b"".join(part.tobytes() for part in (values, *places))) not in known:
                known[key] = len(factors)
                factors.append(self.band.factorized(Csr((values, places), (size, size))))
            which.append(known[key])
        self.distinct = len(factors)
        self._factors, self._which = cast(BandLU, tuple(map(np.array, zip(*factors, strict=True)))), np.array(which)

    def solve(self, load: Array, transposed: bool = False) -> Array:
        solution, order = load.copy(), self.band.order
        _march(*self._factors, self._which, self._below, order, solution, np.empty(order.size), transposed)
        return solution


@bare_kernel
def _fill(matrix: Rows, place: np.ndarray, storage: Array, scales: Array) -> None:
    starts, columns, values = matrix
    middle = 2 * (storage.shape[1] // 3)
    for row in range(place.size):
        size = 0.0
        for entry in range(starts[row], starts[row + 1]):
            size += abs(values[entry])
        scales[place[row]] = scale = 1 / size if size > 0 else 1.0
        for entry in range(starts[row], starts[row + 1]):
            column = place[columns[entry]]
            storage[column, middle + place[row] - column] += scale * values[entry]


@bare_kernel
def _solve(
    factors: Array, pivots: np.ndarray, scales: Array, order: np.ndarray, vector: Array, x: Array, transposed: bool
) -> None:
    """In place; `x` is room for the vector in the band's order."""
    size, width = order.size, factors.shape[1] // 3
    reach = width  # of U above its diagonal, which an exchange of rows doubles
    for j in range(size):
        x[j] = vector[order[j]] * (1.0 if transposed else scales[j])
        reach = reach if pivots[j] == j else 2 * width
    if transposed:
        for j in range(size):
            count = min(reach, j)
            x[j] = (x[j] - _dot(factors[j, 2 * width - count :], x[j - count :], count)) / factors[j, 2 * width]
        for j in range(size - 1, -1, -1):
            value = x[j] - _dot(factors[j, 2 * width + 1 :], x[j + 1 :], min(width, size - 1 - j))
            x[j] = x[pivots[j]]
            x[pivots[j]] = value
    else:
        for j in range(size):
            value = x[pivots[j]]
            x[pivots[j]] = x[j]
            x[j] = value
            _subtract(x[j + 1 :], value, factors[j, 2 * width + 1 :], min(width, size - 1 - j))
        for j in range(size - 1, -1, -1):
            count = min(reach, j)
            x[j] = value = x[j] / factors[j, 2 * width]
            _subtract(x[j - count :], value, factors[j, 2 * width - count :], count)
    for j in range(size):
        vector[order[j]] = x[j] * (scales[j] if transposed else 1.0)


@bare_kernel
def _dot(left: Array, right: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total


@bare_kernel
def _subtract(target: Array, factor: float, source: Array, count: int) -> None:
    for i in range(count):
        target[i] -= factor * source[i]


@bare_kernel
def _march(
    factors: Array,
    pivots: np.ndarray,
    scales: Array,
    which: np.ndarray,
    below: Rows,
    order: np.ndarray,
    vector: Array,
    room: Array,
    transposed: bool,
) -> None:
    (starts, columns, values), size = below, order.size
    for turn in range(which.size):
        block = which.size - 1 - turn if transposed else turn
        first, own = block * size, which[block]
        for row in range(first, first + size * (not transposed)):
            for entry in range(starts[row], starts[row + 1]):
                vector[row] -= values[entry] * vector[columns[entry]]
        _solve(factors[own], pivots[own], scales[own], order, vector[first:], room, transposed)
        for row in range(first, first + size * transposed):
            for entry in range(starts[row], starts[row + 1]):
                vector[columns[entry]] -= values[entry] * vector[row]
