"""The edges of a second-order mesh that are parabolas."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, warn_of_input
from mlopt.core.text import point_text
from mlopt.grids.simplices import edge_keys

STRAIGHT = 1e-4  # of an edge's length: a bulge this small comes from rounding the coordinates
LEAST_JACOBIAN = 0.02  # as a share of the straight cell's
_ADVICE = "mesh finer there, or in Gmsh set Mesh.HighOrderOptimize = 2"


class CurvedEdges(NamedTuple):
    keys: np.ndarray  # sorted; see `edge_keys`
    middles: Array

    @classmethod
    def of(cls, points: Array, ends: np.ndarray, middles: Array) -> CurvedEdges | None:
        """None if all are straight."""
        if not np.isfinite(middles).all():
            raise InputError("the middle of an edge has a coordinate that is not finite")
        first, second = points[ends.T]
        bulges, lengths = (np.linalg.norm(span, axis=1) for span in (middles - (first + second) / 2, second - first))
        is_curved = (bulges > STRAIGHT * lengths) & (lengths > 0)
        keys, rows = np.unique(edge_keys(ends[is_curved], len(points)), return_index=True)
        return cls(keys, middles[is_curved][rows]) if keys.size else None

    def untangled(self, points: Array, cells: np.ndarray) -> CurvedEdges | None:
        """Without the edges of the cells that they would turn inside out, which a warning names."""
        keys, kept, first = edge_keys(cells, len(points)), np.ones(self.keys.size, dtype=bool), None
        places = np.searchsorted(self.keys, keys).clip(max=self.keys.size - 1)
        is_curved = self.keys[places] == keys
        offsets = self.middles - points[np.stack(np.divmod(self.keys, len(points)))].mean(axis=0)
        while (rows := np.flatnonzero((is_curved & kept[places]).any(axis=1))).size:
            bulges = offsets[places[rows]] * (is_curved & kept[places])[rows, :, None]
            if not (wrong := rows[~_stay_positive(points[cells[rows]], bulges)]).size:
                break
            first, kept[places[wrong][is_curved[wrong]]] = wrong[0] if first is None else first, False
        if first is not None:
            place = point_text(points[cells[first]].mean(axis=0))
            count = np.count_nonzero(~kept)
            warn_of_input(
                f"{count} curved edges were made straight, as they turn cells inside out, as near {place}; {_ADVICE}"
            )
        return CurvedEdges(self.keys[kept], self.middles[kept]) if kept.any() else None

    def midpoints(self, points: Array, ends: np.ndarray) -> Array:
        """Of any edges of the mesh."""
        keys = edge_keys(ends, len(points))[:, 0]
        places = np.searchsorted(self.keys, keys).clip(max=self.keys.size - 1)
        return np.where((self.keys[places] == keys)[:, None], self.middles[places], points[ends].mean(axis=1))


def _stay_positive(corners: Array, bulges: Array) -> np.ndarray:
    """Whether each cell's Jacobian determinant is positive on a lattice in it."""
    count = corners.shape[1]
    first, second = np.array(list(combinations(range(count), 2))).T
    by_pair = np.zeros((len(corners), count, count, count - 1))
    by_pair[:, first, second] = by_pair[:, second, first] = bulges
    least, is_positive = (
        LEAST_JACOBIAN * np.linalg.det(corners[:, 1:] - corners[:, :1]),
        np.ones(len(corners), dtype=bool),
    )
    for weights in (own for own in product(range(4), repeat=count) if sum(own) == 3):
        slopes = corners + 4 / 3 * np.einsum("cija,j->cia", by_pair, weights)
        is_positive &= np.linalg.det(slopes[:, 1:] - slopes[:, :1]) > least
    return is_positive


def refuse_inverted(determinants: Array, position: Callable[[int], Array]) -> None:
    """`determinants` has the cells along its last axis."""
    if not (determinants > 0).all():
        place = point_text(position(int(np.nonzero(~(determinants > 0))[-1][0])))
        raise InputError(f"a curved edge turns the cell near {place} inside out; {_ADVICE}")
