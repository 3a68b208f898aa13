"""A smooth level with kinks added; see `mlopt.core.protocols.LevelProblem`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlopt.assembly.factory import assembler_on
from mlopt.constraints.wrapped import WrappedLevel
from mlopt.control.reduced import ReducedLevel
from mlopt.control.transient.kinks import kinks_in_time
from mlopt.core.bounds import Array
from mlopt.core.kinks import Kinks
from mlopt.core.protocols import Duals, Hessian, Iterate, Transfer
from mlopt.forms.data import refuse_where, sample
from mlopt.forms.field import Field
from mlopt.forms.kinks import Kink
from mlopt.spaces.product import ProductSpace

Compiled = Sequence[tuple[Kink, Any]]  # each with its weight's kernels


class KinkedLevel(WrappedLevel):
    def __init__(self, smooth: Any, compiled: Compiled, fields: Sequence[Field]) -> None:
        super().__init__(smooth)
        self._compiled, self._fields = compiled, fields
        self.is_quadratic = smooth.is_quadratic
        plain = smooth.plain
        if smooth.is_matrix_free:
            self.kinks = (
                kinks_in_time(plain.equation.stages, compiled) if plain.equation.time else self._of_controls(plain)
            )
            return
        numbers, positions, weights = zip(*self._nodal(plain.spaces), strict=True)
        whole = np.zeros((2, len(numbers), plain.spaces.size))
        for row, number in enumerate(numbers):
            for array, own in zip(whole, (positions, weights), strict=True):
                plain.spaces.split(array[row])[number][:] = own[row]
        given = Kinks(whole[0][:, self.fixed], whole[1][:, self.fixed])
        at_fixed = given.added_to(Iterate(smooth.start()[self.fixed], 0.0, np.zeros(self.fixed.size), 0.0))
        whole[1][:, self.fixed], self._reactions = 0, at_fixed.gradient
        self.kinks = Kinks(whole[0], whole[1], at_fixed.value)

    def evaluate(self, point: Array) -> Iterate:
        iterate = self.kinks.added_to(self.own.evaluate(point))
        return iterate if iterate.reactions is None else replace(iterate, reactions=iterate.reactions + self._reactions)

    def coarser(self) -> KinkedLevel | None:
        smooth = self.own.coarser()
        return KinkedLevel(smooth, self._compiled, self._fields) if smooth else None

    def is_convex_at(self, point: Array) -> bool:
        return self.own.is_convex_at(point)

    def hessian(self, point: Array, exact: bool = True, duals: Duals | None = None) -> Hessian:
        return self.own.hessian(point, exact, duals)

    def transfer(self, hessian: Any, adapted: bool) -> Transfer | None:
        return self.own.transfer(hessian, adapted)

    def _nodal(self, spaces: ProductSpace) -> list[tuple[int, Array, Array]]:
        """For each kink: its field's number, and its positions and weights at that field's nodes."""
        found = []
        for kink, density in self._compiled:
            space = spaces[number := self._fields.index(kink.field)]
            weights = assembler_on(spaces.domain, density, len(spaces)).evaluate(np.zeros(spaces.size))[2]
            positions = np.broadcast_to(sample(kink.position, space.nodes, "a kink"), space.shape)
            refuse_where(
                ~np.isfinite(positions), space.nodes, f"{kink.position}, a kink of {kink.field}, is not finite"
            )
            found.append((number, positions.ravel(), spaces.split(weights)[number]))
        return found

    def _of_controls(self, smooth: ReducedLevel) -> Kinks:
        controls, rows, constant = smooth.equation.controls, [], 0.0
        for number, positions, weights in self._nodal(smooth.equation.spaces):
            own = controls.fields.index(self._fields[number])
            is_given = np.diff(controls.maps[own].indptr) == 0
            constant += weights[is_given] @ np.abs(controls.given[own] - positions)[is_given]
            picked = controls.picked([positions if index == own else 0.0 for index in range(len(controls.fields))])
            rows.append((picked / controls.scale, weights @ controls.maps[own]))
        return Kinks(np.array([row[0] for row in rows]), np.array([row[1] for row in rows]), float(constant))
