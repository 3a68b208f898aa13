"""Which nodes of a box the shifted copies of an element read and write. It depends on sizes alone, and is cached."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from itertools import pairwise, permutations, product
from math import factorial, prod
from typing import NamedTuple

import numpy as np

from mlopt.core.bounds import Array, Indices
from mlopt.forms.field import LAPLACIAN
from mlopt.forms.terms import KernelVariable, QuadraturePoints
from mlopt.grids.grid import Corner, simplex_paths
from mlopt.linalg.structured.pattern import Offset, Pattern, flat_shift, is_stored

Shape = tuple[int, ...]
Combination = tuple[tuple[Corner, float], ...]  # a weighted sum of the values at some corners; a derivative's in pairs
Wanted = frozenset[tuple[int, int]] | None  # pairs of fields; None for all


class BatchGeometry(NamedTuple):
    elements: Shape
    volume: float
    corners: tuple[Corner, ...]  # over which the fields' values and the coefficients are averaged
    differences: tuple[tuple[int, Combination], ...]  # by axis
    is_by_cell: bool = False  # whether the coefficients are given in each cell, rather than at the nodes


class OffsetTable(NamedTuple):
    """The arguments of `gather` or `scatter` that say what goes where."""

    elements: Indices
    strides: Indices
    lines: Indices
    weights: Array


class BatchTables:
    """For vectors of this shape, whose first axis numbers the fields. Get them from `batch_tables`."""

    def __init__(
        self,
        shape: Shape,
        geometry: BatchGeometry,
        meanings: tuple[KernelVariable, ...],
        pairs: tuple[tuple[int, int], ...],
        coefficients: tuple[Shape, ...],
    ) -> None:
        self._shape, self._geometry, inputs = shape, geometry, len(meanings) + len(coefficients)
        mean = tuple((at, 1 / len(geometry.corners)) for at in geometry.corners)
        differences = dict(geometry.differences)
        variables = [
            tuple(((field, *corner), weight) for corner, weight in (mean if axis is None else differences[axis]))
            for field, axis in meanings
        ]
        self.fields = self._gathering(shape, variables, 0)
        given = (((0,) * len(shape), 1.0),) if geometry.is_by_cell else tuple(((0, *at), w) for at, w in mean)
        self.coefficients = [
            self._gathering((1, *own), [given], row) for row, own in enumerate(coefficients, len(meanings))
        ]
        scattered: dict[tuple[int, int], float] = defaultdict(float)
        for row, combination in enumerate(variables, inputs):
            for corner, weight in combination:
                scattered[row, flat_shift(corner, shape)] += weight
        self.gradient = self._scattering(scattered)
        self._couplings: dict[tuple[int, Offset, Corner], float] = defaultdict(float)
        for row, (a, b) in enumerate(pairs, inputs):
            for left, right in sorted({(a, b), (b, a)}):
                for (here, weight), (there, other_weight) in product(variables[left], variables[right]):
                    if is_stored(offset := tuple(t - h for t, h in zip(there, here, strict=True))):
                        self._couplings[row, offset, here] += weight * other_weight
        self.offsets = frozenset(offset for _, offset, _ in self._couplings)
        self._hessians: dict[object, OffsetTable] = {}

    def hessian(self, pattern: Pattern, wanted: Wanted) -> OffsetTable:
        if (key := (pattern.offsets, wanted)) not in self._hessians:
            places = {
                (row, pattern.offsets.index(offset) * pattern.size + flat_shift(corner, self._shape)): weight
                for (row, offset, corner), weight in self._couplings.items()
                if wanted is None or not wanted.isdisjoint(permutations((corner[0], corner[0] + offset[0])))
            }
            self._hessians[key] = self._scattering(places)
        return self._hessians[key]

    def _gathering(self, shape: Shape, combinations: list[Combination], first_row: int) -> OffsetTable:
        strides, lines, weights = _strides(shape), [], []
        for row, combination in enumerate(combinations, first_row):
            places = [sum(s * c for s, c in zip(strides, corner, strict=True)) for corner, _ in combination]
            if combination[-1][1] < 0:  # differences are taken before they are scaled, to keep their digits
                lines += [(row, *pair) for pair in zip(places[::2], places[1::2], strict=True)]
                weights += [weight for _, weight in combination[::2]]
            else:
                lines += [(row, place, -1) for place in places]
                weights += [weight for _, weight in combination]
        return self._table(shape, np.array(lines, dtype=np.int64).reshape(-1, 3), np.array(weights))

    def _scattering(self, weights: dict[tuple[int, int], float]) -> OffsetTable:
        lines = sorted(weights, key=lambda line: line[::-1])
        factors = self._geometry.volume * np.array([weights[line] for line in lines])
        return self._table(self._shape, np.array(lines, dtype=np.int64).reshape(-1, 2), factors)

    def _table(self, shape: Shape, lines: Indices, weights: Array) -> OffsetTable:
        """An array with fewer layers than there are elements holds its inner layer once."""
        elements, missing = self._geometry.elements, 3 - len(self._geometry.elements)
        repeats = [0] * missing + [max(count - layers, 0) for count, layers in zip(elements, shape[1:], strict=True)]
        strides = [0] * missing + _strides(shape)[1:] + repeats[:2]
        return OffsetTable(np.array([1] * missing + [*elements], np.int64), np.array(strides, np.int64), lines, weights)


batch_tables = lru_cache(maxsize=512)(BatchTables)


@lru_cache(maxsize=128)
def batch_geometries(points: QuadraturePoints, cells: Shape, widths: tuple[float, ...]) -> tuple[BatchGeometry, ...]:
    """For simplices, in the order of `simplex_paths`."""
    if points is QuadraturePoints.NODE:
        return (BatchGeometry(tuple(count + 1 for count in cells), 1.0, ((0,) * len(cells),), ()),)
    if points is QuadraturePoints.INNER_NODE:
        inner = tuple(count - 1 for count in cells)
        return (BatchGeometry(inner, prod(widths), ((1,) * len(cells),), _central_differences(widths)),)
    volume = prod(widths) / factorial(len(cells))
    return tuple(
        BatchGeometry(cells, volume * len(corners) / len(path), corners, _differences(path, widths))
        for path in simplex_paths(len(cells))
        for corners in ([tuple(path)] if points is QuadraturePoints.SIMPLEX else [(corner,) for corner in path])
    )


def _differences(path: list[Corner], widths: tuple[float, ...]) -> tuple[tuple[int, Combination], ...]:
    """For each axis, the derivative on a simplex: the difference along the path's edge in that direction."""
    differences = {}
    for edge in pairwise(path):
        low, high = sorted(edge)
        axis = [a != b for a, b in zip(low, high, strict=True)].index(True)
        differences[axis] = (high, 1 / widths[axis]), (low, -1 / widths[axis])
    return tuple(differences.items())


def _central_differences(widths: tuple[float, ...]) -> tuple[tuple[int, Combination], ...]:
    """The derivatives at the middle of three nodes along each axis."""
    middle, differences = (1,) * len(widths), dict[int, Combination]({LAPLACIAN: ()})
    for axis, width in enumerate(widths):
        low, high = ((*middle[:axis], end, *middle[axis + 1 :]) for end in (0, 2))
        differences[axis] = (high, 0.5 / width), (low, -0.5 / width)
        differences[LAPLACIAN] += (low, width**-2), (middle, -(width**-2)), (high, width**-2), (middle, -(width**-2))
    return tuple(differences.items())


def _strides(shape: Shape) -> list[int]:
    return [prod(shape[axis + 1 :]) if shape[axis] > 1 else 0 for axis in range(len(shape))]
