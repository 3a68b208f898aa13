"""The discrete adjoint, step by step from the last.

With the Lagrangian Σ costs + Σ multiplier × residual, each step's multiplier makes the gradient in the states after it
zero. What is left is the gradient in the states before it, which the step before takes over, and that in the controls.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlopt.control import newton
from mlopt.control.transient.costs import Cost
from mlopt.control.transient.evolution import Trajectory
from mlopt.control.transient.stages import TimeStep
from mlopt.core.bounds import Array
from mlopt.core.reductions import absolute_dot, any_of, is_finite
from mlopt.runtime.interrupts import raise_pending

Weighted = Sequence[tuple[float, Cost]]
PROBE = 1e-4  # the relative change of the states by which the costs' curvature is measured


class AdjointSweep:
    def __init__(self, trajectory: Trajectory, costs: Weighted) -> None:
        self._stepper, self._point, self._costs = trajectory.stepper, trajectory.point, costs
        self.carried = np.zeros(self._stepper.stages.states.size)  # the gradient in the states at the time reached
        self.value = self.magnitude = self.cancelled = 0.0
        self.state_energy = 0.0  # the states' size as the costs' curvature measures it, roughly
        self._visits = [0] * len(costs)

    def take(self, step: TimeStep) -> tuple[Array, Array]:
        """The step's multiplier, and the Lagrangian's gradient in its unknowns."""
        raise_pending()
        stages, gradient = step.stages, self._of_costs(step)
        load, multiplier = gradient[stages.after] + self.carried, np.zeros(stages.states.size)
        if any_of(load) and is_finite(load):
            solver = self._stepper.solver(step, self._point)
            multiplier = solver.solve(-load, newton.ACCURACY, transposed=True)
            value, pulled_back = self._stepper.pulled_back(step, multiplier, solver.is_direct)
            gradient += pulled_back
            self.value += value
        self.carried = gradient[stages.before].copy()
        self.cancelled += absolute_dot(load, step.unknowns[stages.after])
        return multiplier, gradient

    def _of_costs(self, step: TimeStep) -> Array:
        total, states = None, slice(step.stages.now.start)
        for number, (factor, cost) in enumerate(self._costs):
            if not cost.acts_on(step.number):
                continue
            value, magnitude, gradient = cost.evaluate(step)
            self.value, self.magnitude = self.value + factor * value, self.magnitude + abs(factor) * magnitude
            visits = self._visits[number] = self._visits[number] + 1
            if visits.bit_count() == 1:  # each stands for as many as there have been
                (moved := step.unknowns.copy())[states] *= 1 - PROBE
                change = (cost.evaluate(TimeStep(step.stages, step.number, moved))[2] - gradient)[states] / PROBE
                self.state_energy += np.nan_to_num(visits * absolute_dot(factor * change, moved[states]), posinf=0)
            gradient = gradient if factor == 1 else factor * gradient
            total = gradient if total is None else np.add(total, gradient, out=total)
        return np.zeros(step.unknowns.size) if total is None else total
