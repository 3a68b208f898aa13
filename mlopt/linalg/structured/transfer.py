"""Transfers between nested grids, with the Gelman–Mandel bounds and the restricted trust region."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce
from math import prod

import numpy as np
import scipy.sparse

from mlopt.core import tuning
from mlopt.core.bounds import Array, Bound, Bounds, Indices, Mask
from mlopt.linalg.structured.axis import Axis, unchanged_axis
from mlopt.linalg.structured.axis_map import along_last
from mlopt.linalg.structured.galerkin import galerkin_along
from mlopt.linalg.structured.stencil import Stencil

# Semi-coarsening: Gauss–Seidel does not smooth along an axis whose coupling is much weaker than another's,
# so such an axis keeps its nodes until the others have caught up.


def grid_transfer(
    axes: Sequence[Axis], strengths: Sequence[float] | None = None, fixed: Indices | None = None
) -> GridTransfer | None:
    """The transfer that coarsens every axis, or the strongly coupled ones if `strengths` are given.

    `fixed` names nodes that must not move although their axes' ends are free. None once no axis can be coarsened.
    """
    chosen = [number for number, axis in enumerate(axes) if axis.can_coarsen]
    if not chosen:
        return None
    if strengths is not None:
        strongest = max(strengths[number] for number in chosen)
        chosen = [number for number in chosen if not strengths[number] < tuning.WEAK_COUPLING * strongest]
        strengths = [strength / 4 if number in chosen else strength for number, strength in enumerate(strengths)]
    return GridTransfer(axes, chosen, strengths, fixed)


class GridTransfer:
    """The tensor product of the chosen axes' maps; see `mlopt.core.protocols.Transfer`."""

    updates_products = False

    def __init__(
        self, axes: Sequence[Axis], chosen: list[int], coarse_strengths: Sequence[float] | None, fixed: Indices | None
    ) -> None:
        self.axes, self.chosen, self._fixed = axes, chosen, fixed
        self._chosen = [(number, axes[number]) for number in chosen]
        last = [count for count in (3, 2) if chosen[-count:] == list(range(len(axes) - count, len(axes)))]
        fused = max(last, default=0)  # the last axes, which vectors cross in one pass
        self._fused, self._single = axes[len(axes) - fused :], self._chosen[: len(chosen) - fused]
        self.coarse_axes = [axis.coarser if number in chosen else axis for number, axis in enumerate(axes)]
        self.coarse_strengths = coarse_strengths
        self._shape = tuple(axis.nodes for axis in axes)
        self._coarse_shape = tuple(axis.nodes for axis in self.coarse_axes)
        self.sigma = prod(axis.sigma for _, axis in self._chosen)
        self.coarse_unknowns = prod(axis.unknowns for axis in self.coarse_axes)

    @cached_property
    def coarser(self) -> GridTransfer | None:
        return grid_transfer(self.coarse_axes, self.coarse_strengths)

    def prolong(self, coarse: Array) -> Array:
        values = coarse.reshape(self._coarse_shape)
        for number, axis in reversed(self._single):
            values = axis.prolongation.apply(values, number)
        if self._fused:
            values = along_last([axis.prolongation for axis in self._fused], values)
        if self._fixed is not None:
            values.ravel()[self._fixed] = 0
        return values.ravel()

    def matrix(self) -> scipy.sparse.csr_array:
        """P, without regard to `fixed`."""
        factors = [scipy.sparse.eye_array(nodes, format="csr") for nodes in self._shape]
        for number, axis in self._chosen:
            factors[number] = axis.prolongation.matrix().copy()
            factors[number].eliminate_zeros()
        return reduce(lambda left, right: scipy.sparse.kron(left, right, format="csr"), factors)

    def restrict(self, fine: Array) -> Array:
        values = fine.reshape(self._shape)
        if self._fused:
            values = along_last([axis.restriction for axis in self._fused], values)
        for number, axis in self._single:
            values = axis.restriction.apply(values, number)
        return values.ravel()

    def galerkin(self, matrix: Stencil, active: Mask | None = None, earlier: object = None) -> Stencil:
        axes, before_last = dict(self._chosen), len(self._shape) - 2
        last = axes.pop(before_last + 1, None) if before_last >= 0 else None
        if last:  # it goes with the axis before it, so that the kernel works on whole lines
            axes.setdefault(before_last, unchanged_axis(self._shape[before_last]))
        for number, axis in axes.items():
            along = last if number == before_last else None
            matrix, active = galerkin_along(matrix, active, number, axis, along), None
        return matrix

    def coarse_bounds(self, steps: Bounds) -> Bounds:
        """A coarse node may move as far as the tightest fine node it touches, over ‖P‖∞.

        Through a negative entry of P, a move up pushes that fine node down, so its other bound applies.
        """
        if steps.is_everything:
            return steps
        down, up = self._nodal(-steps.lower), self._nodal(steps.upper)
        for number, axis in self._chosen:
            down, up = axis.transpose.least(down, up, number), axis.transpose.least(up, down, number)
        norm = prod(axis.prolongation.norm for _, axis in self._chosen)
        return Bounds(down.ravel() / -norm, up.ravel() / norm)

    def coarse_region(self, steps: Bounds) -> Bounds:
        low, high = self._nodal(steps.lower), self._nodal(steps.upper)
        for number, axis in self._chosen:
            weights = axis.restriction.weights
            positive = axis.restriction.with_weights(np.maximum(weights, 0))
            ends = positive.apply(low, number), positive.apply(high, number)
            if weights.min() < 0:
                negative = axis.restriction.with_weights(np.minimum(weights, 0))
                ends = ends[0] + negative.apply(high, number), ends[1] + negative.apply(low, number)
            low, high = ends
        return Bounds(low.ravel(), high.ravel())

    def _nodal(self, bound: Bound) -> Array:
        return np.full(self._shape, bound) if isinstance(bound, float) else bound.reshape(self._shape)
