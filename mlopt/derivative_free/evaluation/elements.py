"""Which elements of a partially separable sum depend on which variables, and the moves that can share a call."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlopt.core.bounds import Array


class Elements:
    """Variables are numbered among the free ones."""

    def __init__(self, elements: Sequence[Sequence[int]], free: np.ndarray) -> None:
        among_free = np.cumsum(free) - 1
        self.variables = [among_free[[i for i in element if free[i]]] for element in elements]
        self._holds = np.zeros((np.count_nonzero(free), len(elements)))
        for number, variables in enumerate(self.variables):
            self._holds[variables, number] = 1
        bundles = _bundles(self._holds > 0)
        self.groups = (bundles == np.unique(bundles)[:, None]).astype(float)  # a row marks variables that share none

    def touched(self, centre: Array, points: Array) -> np.ndarray:
        """For each point, the elements that differ from the centre's."""
        return (points != centre) @ self._holds > 0

    def merged(self, centre: Array, points: Array) -> Array:
        """For each point, one that also makes the moves of others which touch none of its elements."""
        bundles, merged = _bundles(self.touched(centre, points)), np.tile(centre, (len(points), 1))
        for bundle, point in zip(bundles, points, strict=True):
            merged[bundle] = np.where(point != centre, point, merged[bundle])
        return merged[bundles]


def _bundles(touched: np.ndarray) -> np.ndarray:
    """For each row, the first bundle in which its elements are still free."""
    taken, bundles = np.zeros_like(touched), np.zeros(len(touched), dtype=int)
    for row, own in enumerate(touched):
        bundles[row] = taken[:, own].any(axis=1).argmin()
        taken[bundles[row]] |= own
    return bundles
