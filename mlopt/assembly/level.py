"""An integral objective on one grid or mesh, as a level for the drivers; see `mlopt.core.protocols.LevelProblem`.

Vectors hold field after field, each as a flattened nodal array with its boundary nodes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from mlopt.assembly.conditions import DirichletConditions, Starts
from mlopt.assembly.extension import harmonic_extension
from mlopt.assembly.factory import assembler_on
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.protocols import Duals, Iterate, LevelProblem, NodalLayout
from mlopt.core.reductions import dot, total
from mlopt.forms.density import CompiledTerms
from mlopt.forms.field import Field
from mlopt.forms.terms import QuadraturePoints
from mlopt.grids.domain import WHOLE_BOUNDARY, Domain
from mlopt.grids.grid import SIDES, Grid
from mlopt.linalg.structured.axis import Axis, field_axis, uniform_axis
from mlopt.linalg.structured.interpolation import CUBIC, without_ringing
from mlopt.linalg.structured.transfer import grid_transfer


@dataclass(frozen=True)
class Energy:
    """What the levels of one integral share."""

    fields: Sequence[Field]
    density: Sequence[CompiledTerms]
    prolongation: str | None = None  # by default a Laplacian gets the spline: with the linear one, cycles slow down
    limited: bool = True  # whether starts, which are cubic on a box, are linear around a jump
    floating: Sequence[int] = ()  # the fields whose net load is removed
    starts: Starts | None = None


class IntegralLevel(LevelProblem):
    def __init__(self, domain: Domain, energy: Energy) -> None:
        fields, density = energy.fields, energy.density
        self._domain, self._energy, self.shape = domain, energy, (len(fields), *domain.shape)
        self._conditions = DirichletConditions(fields, domain, energy.starts)
        self._assembler = assembler_on(domain, density, len(fields))
        self.bounds, self.fixed = self._conditions.bounds, self._conditions.fixed
        self.spaces, self.splits = self._conditions.spaces, self._conditions.spaces.splits
        self.unknowns, self.is_quadratic = self._conditions.unknowns, self._assembler.is_quadratic
        self.has_duals, self.is_linear = self._assembler.has_duals, not any(compiled.pairs for compiled in density)
        self.is_fourth_order = any(compiled.terms.points is QuadraturePoints.INNER_NODE for compiled in density)
        self.geometry = NodalLayout(domain.dimension, len(fields), lambda: domain.points, self.is_fourth_order)

    def start(self) -> Array:
        return self._conditions.start()

    def evaluate(self, point: Array) -> Iterate:
        value, magnitude, gradient = self._assembler.evaluate(point)
        reactions, gradient[self.fixed] = gradient[self.fixed], 0
        for number in self._energy.floating:
            values, forces = (self.spaces.split(vector)[number] for vector in (point, gradient))
            forces -= (uniform := total(forces) * self._volume_shares[number])
            value -= dot(uniform, values)
        return Iterate(point, value, gradient, magnitude, reactions=reactions)

    def extended_start(self) -> Array:
        return self._conditions.make_feasible(harmonic_extension(self._energy.fields, self._domain, self.start()))

    def is_convex_at(self, point: Array) -> bool:
        return self._assembler.is_convex_at(point)

    @cached_property
    def _volume_shares(self) -> dict[int, Array]:
        """Of a uniform source, for each floating field."""
        volumes = {number: self._nodal_volumes(number) for number in self._energy.floating}
        for number, own in volumes.items():
            if halo := self.spaces[number].halo:
                halo.fold(own)
        return {number: own / total(own) for number, own in volumes.items()}

    def _nodal_volumes(self, number: int) -> Array:
        return self._domain.nodal_volumes().ravel()

    def hessian(self, point: Array, exact: bool = True, duals: Duals | None = None) -> Any:
        hessian = self._assembler.hessian(point, exact, duals)
        hessian.clear(self._conditions.cleared)
        return hessian


class GridLevel(IntegralLevel):
    def __init__(self, grid: Grid, energy: Energy) -> None:
        super().__init__(grid, energy)
        self.grid, fields = grid, energy.fields
        ends = [all(side in f._boundary or WHOLE_BOUNDARY in f._boundary for f in fields) for side in SIDES]
        if self.is_fourth_order and not all(ends[: 2 * grid.dimension]):
            raise InputError("with laplace in the density, every field needs a boundary value on every side")
        kind = energy.prolongation or ("spline" if self.is_fourth_order else "linear")
        self._axes = [field_axis(len(fields)), *self._grid_axes(list(zip(ends[::2], ends[1::2], strict=True)), kind)]

    @property
    def sigma(self) -> float:
        return prod(axis.sigma for axis in self._axes if axis.can_coarsen)

    def transfer(self, hessian: Any, adapted: bool) -> Any:
        if adapted and self.is_fourth_order:  # its stencil does not show the strengths as a Laplacian's does
            return grid_transfer(self._axes, [0.0, *(width**-2 for width in self.grid.spacing)])
        beyond_ends = self.unknowns < prod(axis.unknowns for axis in self._axes)
        return grid_transfer(
            self._axes, hessian.axis_strengths() if adapted else None, self.fixed if beyond_ends else None
        )

    def coarser(self) -> GridLevel | None:
        grid = self.grid.coarser()
        return type(self)(grid, self._energy) if grid else None

    def interpolate(self, coarse: GridLevel, point: Array) -> Array:
        def carried(values: Array) -> Array:
            near, interpolated = coarse.grid.interpolation_to(self.grid, values)
            if not self._energy.limited or self.is_fourth_order:  # to which a kink is worse than any overshoot
                return interpolated(near, CUBIC)
            return without_ringing(near, interpolated, coarse.grid.whole.shape)

        fields = list(map(carried, point.reshape(coarse.shape)))
        return self._conditions.make_feasible(np.stack(fields) if len(fields) > 1 else fields[0])

    def _grid_axes(self, ends: list[tuple[bool, bool]], kind: str) -> list[Axis]:
        return [uniform_axis(count, own, kind) for count, own in zip(self.grid.cells, ends, strict=False)]
