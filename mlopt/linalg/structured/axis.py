"""How one axis is coarsened, for any number of cells."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from mlopt.core.bounds import Array
from mlopt.linalg.structured.axis_map import AxisMap
from mlopt.linalg.structured.interpolation import CUBIC, LINEAR, interpolation, spline_refinement


class Axis:
    """The nodes of one axis on one level, with its maps to the next coarser level.

    Coarse nodes are a subset of the fine ones, which keeps Galerkin stencils narrow. A fixed end has a zero row and
    a zero column in the prolongation, whose `kind` is "linear", "cubic" or "spline".
    """

    def __init__(self, positions: Array, fixed_ends: tuple[bool, bool], kind: str) -> None:
        self.positions, self.fixed_ends, self.kind = positions, fixed_ends, kind
        self.nodes = len(positions)
        self.unknowns = self.nodes - sum(fixed_ends)
        self.can_coarsen = self.unknowns > 1
        self._shares: dict[int, dict[int, AxisMap]] = {}

    @cached_property
    def kept(self) -> Array:
        """Cells merge in pairs. Of an odd number the widest stays alone, so widths differ at most twofold."""
        widths = np.diff(self.positions)
        if len(widths) == 1:
            return self.positions[:1]  # two free nodes merge into one
        if len(widths) % 2 == 0:
            return self.positions[::2]
        alone = 2 * int(np.argmax(widths[::2]))
        return np.concatenate([self.positions[: alone + 1 : 2], self.positions[alone + 1 :: 2]])

    @cached_property
    def coarser(self) -> Axis:
        """The kept nodes. Evenly spaced ones are the axis of a coarser grid, in its unit, whose maps are shared."""
        if np.unique(np.diff(self.kept)).size == 1:
            return uniform_axis(len(self.kept) - 1, self.fixed_ends, self.kind)
        return Axis(self.kept, self.fixed_ends, self.kind)

    @cached_property
    def prolongation(self) -> AxisMap:
        if self.kind == "spline" and len(self.kept) > 1:
            full = spline_refinement(self.kept, self.positions, self.fixed_ends)
        else:
            full = interpolation(self.kept, self.positions, CUBIC if self.kind == "cubic" else LINEAR)
        columns = full.first[:, None] + np.arange(full.weights.shape[1])
        ends = [end for end, fixed in zip((0, full.columns - 1), self.fixed_ends, strict=True) if fixed]
        return full.with_weights(np.where((columns[..., None] == ends).any(axis=-1), 0.0, full.weights))

    @cached_property
    def transpose(self) -> AxisMap:
        return self.prolongation.transposed()

    @cached_property
    def sigma(self) -> float:
        return 1 / self.transpose.norm

    @cached_property
    def restriction(self) -> AxisMap:
        return self.transpose.with_weights(self.sigma * self.transpose.weights)

    def galerkin_shares(self, fine_gap: int) -> dict[int, AxisMap]:
        """For each band of R H P that the band `fine_gap` of H contributes to, the map that gives its share."""
        if fine_gap not in self._shares:
            farthest = self.prolongation.weights.shape[1] + abs(fine_gap)
            pairs = {gap: self.transpose.paired(fine_gap, gap) for gap in range(-farthest, farthest + 1)}
            self._shares[fine_gap] = {
                gap: pair.with_weights(self.sigma * pair.weights) for gap, pair in pairs.items() if pair.weights.any()
            }
        return self._shares[fine_gap]


@lru_cache(maxsize=128)
def uniform_axis(cells: int, fixed_ends: tuple[bool, bool], kind: str) -> Axis:
    return Axis(np.arange(cells + 1.0), fixed_ends, kind)


@lru_cache(maxsize=128)
def unchanged_axis(nodes: int) -> Axis:
    """One whose maps are the identity."""
    axis = Axis(np.arange(nodes, dtype=float), (False, False), "linear")
    axis.coarser, axis.prolongation = axis, AxisMap(np.arange(nodes, dtype=np.int64), np.ones((nodes, 1)), nodes)
    return axis


def field_axis(count: int) -> Axis:
    """The axis that numbers a problem's fields. It is never coarsened."""
    axis = Axis(np.arange(count, dtype=float), (False, False), "linear")
    axis.can_coarsen = False
    return axis
