"""An integral over space and time as a function of the controls alone; see `mlopt.core.protocols.LevelProblem`."""

from __future__ import annotations

import numpy as np

from mlopt.control.protocol import BLUR, ControlLevel
from mlopt.control.transient.adjoint import AdjointSweep
from mlopt.control.transient.costs import CompiledCost, costs_of
from mlopt.control.transient.evolution import Evolution
from mlopt.control.transient.hessian import TransientHessian
from mlopt.control.transient.step_models import StepModels, Summand
from mlopt.core.bounds import Array
from mlopt.core.protocols import Duals, Iterate
from mlopt.linalg.direct import Unsolvable
from mlopt.runtime import workspace


class TransientLevel(ControlLevel):
    """A value and gradient cost one pass forward in time and one back."""

    equation: Evolution

    def __init__(self, equation: Evolution, density: CompiledCost, number: int) -> None:
        super().__init__(equation, density, number)
        self.costs = costs_of(density, equation.stages)
        if equation.state_bounds and not number:
            self.costs, self.is_stiff = [*self.costs, equation.state_bounds], True
        self._is_linear = equation.stepper.form.is_quadratic and equation.initial.is_linear
        self.is_quadratic = self._is_linear and all(cost.is_quadratic for cost in self.costs)
        self.has_duals = any(cost.has_duals for cost in self.costs)
        self._hessian: TransientHessian | None = None

    def evaluate(self, point: Array) -> Iterate:
        equation, gradient = self.equation, workspace.zeros(point.size)
        try:
            trajectory = equation.solved(point)
            adjoint = workspace.empty(*trajectory.states.shape)
            sweep = AdjointSweep(trajectory, [(1.0, cost) for cost in self.costs])
            for step in trajectory.backward():
                adjoint[(step.number + 1) * equation.keeps], local = sweep.take(step)
                equation.stages.add_to_controls(gradient, step.number, local)
        except Unsolvable as reason:
            return Iterate(point, np.nan, np.full_like(point, np.nan), np.nan, failure=str(reason))
        if equation.initial.is_controlled.any():
            equation.controls.add(gradient, 0, sweep.carried @ equation.initial.jacobian(point))
        if not np.isfinite(sweep.cancelled):
            gradient[:] = np.nan
        adjoint[0], trajectory.adjoints[self._number] = sweep.carried, adjoint
        resolution = BLUR**2 * (sweep.cancelled + sweep.state_energy)
        return Iterate(point, sweep.value, gradient, sweep.magnitude, sweep.cancelled, resolution)

    def hessian(self, point: Array, exact: bool = True, duals: Duals | None = None) -> TransientHessian:
        """Gauss–Newton's leaves out the equation's second derivatives, which the adjoint multiplies."""
        if self._hessian is None or not self.is_quadratic:
            self._hessian = None
            trajectory = self.equation.solved(point, keep=not self.is_quadratic)
            summand = Summand(1.0, self.costs, self.adjoint(point) if exact and not self._is_linear else None, duals)
            self._hessian = TransientHessian(StepModels(self.equation, trajectory, [summand]))
        return self._hessian

    def adjoint(self, point: Array) -> Array:
        if self._number not in self.equation.solved(point).adjoints:
            self.evaluate(point)
        return self.equation.solved(point).adjoints[self._number]

    @property
    def sigma(self) -> float:
        coarser = self.equation.coarser
        return coarser.unknowns / self.unknowns if coarser else 1.0
