"""The terms of an integral over time, each as a function of one step's unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from mlopt.assembly.observed import ObservedAssembler
from mlopt.assembly.timed import TimedAssembler
from mlopt.control.transient.stages import Stages, TimeStep
from mlopt.core.bounds import Array
from mlopt.core.protocols import Duals
from mlopt.forms.density import CompiledTerms
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.lifted import Lifted, transposed_product


class CompiledCost(NamedTuple):
    """Of a `mlopt.forms.staging.Staged`."""

    running: Sequence[CompiledTerms]
    final: Sequence[CompiledTerms]
    observed: Sequence[CompiledTerms]


class Cost(Protocol):
    is_quadratic: bool
    has_duals: bool = False
    is_instant: bool = True  # whether it belongs to a moment, rather than to all of a step

    def acts_on(self, number: int) -> bool: ...

    def evaluate(self, step: TimeStep) -> tuple[float, float, Array]:
        """The value, the sum of the sizes of its terms, and the gradient."""

    def hessian(self, step: TimeStep, duals: Duals | None = None) -> Lifted | None:
        """The points of the duals are a step's unknowns."""


def costs_of(compiled: CompiledCost, stages: Stages) -> list[Cost]:
    integrals = [IntegralCost(own, stages, is_final) for is_final in (False, True) if (own := compiled[is_final])]
    return [*integrals, *(ObservedCost(own, stages) for own in compiled.observed)]


class IntegralCost(Cost):
    def __init__(self, density: Sequence[CompiledTerms], stages: Stages, is_final: bool) -> None:
        time, self._stages, self.is_instant = stages.time, stages, is_final
        self._assembler = TimedAssembler(density, stages.spaces, time.times[-1:] if is_final else time.stage_times)
        self._first, self._weight = (time.steps - 1, 1.0) if is_final else (0, time._length)
        self.is_quadratic, self.has_duals = self._assembler.is_quadratic, self._assembler.has_duals

    def acts_on(self, number: int) -> bool:
        return number >= self._first

    def evaluate(self, step: TimeStep) -> tuple[float, float, Array]:
        value, magnitude, gradient = self._assembler.evaluate(step.number - self._first, self._nodal(step))
        gradient = transposed_product(self._stages.lift(step.number, self.is_instant), gradient)
        return self._weight * value, self._weight * magnitude, np.multiply(gradient, self._weight, out=gradient)

    def hessian(self, step: TimeStep, duals: Duals | None = None) -> Lifted | None:
        if not self._assembler.coupled:
            return None
        if self._assembler.is_steady and not self._stages.has_moving_lift:
            return self._steady
        if duals:
            before, target = (
                self._nodal(TimeStep(self._stages, step.number, own)) for own in (duals.before, duals.target)
            )
            duals = Duals(before, target, duals.shares)
        return self._assembled(step, duals)

    @cached_property
    def _steady(self) -> Lifted:
        return self._assembled(TimeStep(self._stages, self._first, np.zeros(self._stages.size)), None).formed()

    def _assembled(self, step: TimeStep, duals: Duals | None) -> Lifted:
        matrix = self._assembler.hessian(self._assembler.entries(step.number - self._first, self._nodal(step), duals))
        return Lifted(matrix, lift := self._stages.lift(step.number, self.is_instant), lift, self._weight)

    def _nodal(self, step: TimeStep) -> Array:
        return step.nodal_at(True) if self.is_instant else step.nodal


class ObservedCost(Cost):
    def __init__(self, compiled: CompiledTerms, stages: Stages) -> None:
        self._assembler, self._stages = ObservedAssembler(compiled, stages.spaces, stages.time), stages
        self.is_quadratic, self._is_curved = self._assembler.is_quadratic, bool(compiled.pairs)
        self._lifts: dict[int, Csr] = {}

    def acts_on(self, number: int) -> bool:
        return number in self._assembler.maps

    def evaluate(self, step: TimeStep) -> tuple[float, float, Array]:
        value, magnitude, gradient = self._assembler.evaluate(step.number, step.nodal)
        return value, magnitude, transposed_product(self._stages.lift(step.number), gradient)

    def hessian(self, step: TimeStep, duals: Duals | None = None) -> Lifted | None:
        if not self._is_curved:
            return None
        if step.number not in self._lifts:
            self._lifts[step.number] = self._assembler.maps[step.number] @ self._stages.lift(step.number)
        return Lifted(self._assembler.hessian(step.number, step.nodal), lift := self._lifts[step.number], lift)
