"""The edges of a second-order mesh that are parabolas."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.grids.simplices import edge_keys

STRAIGHT = 1e-4  # of an edge's length: a bulge this small comes from rounding the coordinates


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

    def midpoints(self, points: Array, ends: np.ndarray) -> Array:
        """Of any edges of the mesh."""
        keys = edge_keys(ends, len(points))[:, 0]
        places = np.searchsorted(self.keys, keys).clip(max=self.keys.size - 1)
        return np.where((self.keys[places] == keys)[:, None], self.middles[places], points[ends].mean(axis=1))


def refuse_inverted(determinants: Array, position: Callable[[int], Array]) -> None:
    """`determinants` has the cells along its last axis."""
    if not (determinants > 0).all():
        place = ", ".join(f"{value:g}" for value in position(int(np.nonzero(~(determinants > 0))[-1][0])))
        raise InputError(
            f"a curved edge turns the cell near ({place}) inside out; mesh finer there, or in Gmsh set "
            "Mesh.HighOrderOptimize = 2"
        )
