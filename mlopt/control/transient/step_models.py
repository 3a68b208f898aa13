"""The first and second derivatives of each step along a trajectory. As many are kept as fit in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlopt.control.transient.adjoint import AdjointSweep
from mlopt.control.transient.costs import Cost
from mlopt.control.transient.evolution import Evolution, Trajectory
from mlopt.control.transient.stages import TimeStep
from mlopt.core.bounds import Array
from mlopt.core.protocols import Duals
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.lifted import Lifted

Multipliers = Callable[[TimeStep], Array | None]  # to be called for the steps from the last to the first


class Summand(NamedTuple):
    """An integral in the Lagrangian. Without its adjoint, the equation's second derivatives are left out."""

    factor: float
    costs: Sequence[Cost]
    adjoint: Array | None  # as in `Trajectory.adjoints`
    duals: Duals | None


class StepModel(NamedTuple):
    """In the step's unknowns."""

    jacobian: Lifted
    solver: Any
    curvatures: list[tuple[Lifted, bool]]  # each with whether it `Cost.is_instant`


class StepModels:
    def __init__(self, equation: Evolution, trajectory: Trajectory, summands: Sequence[Summand]) -> None:
        self.equation, self.summands, self.point = equation, summands, trajectory.point
        is_quadratic = all(cost.is_quadratic for summand in summands for cost in summand.costs)
        # Otherwise any states will do, and none are recomputed or kept.
        self.needs_states = not (equation.stepper.form.is_quadratic and is_quadratic)
        self.trajectory = (
            trajectory
            if self.needs_states
            else replace(
                trajectory, states=np.broadcast_to(0.0, (equation.time.steps + 1, equation.states.size)), adjoints={}
            )
        )
        self._exact = [
            summand for summand in summands if summand.adjoint is not None and not equation.stepper.form.is_quadratic
        ]
        self._kept: dict[int, StepModel] = {}
        self._room = equation.spare_bytes / 2
        self._shares = [deepcopy(summand.duals.shares) if summand.duals else {} for summand in summands]
        self.initial_jacobian = equation.initial.jacobian(self.point)

    @property
    def initial_hessian(self) -> Csr:
        weights = (summand.factor * summand.adjoint[0] for summand in self.summands if summand.adjoint is not None)
        return self.equation.initial.hessian(self.point, sum(weights, np.zeros(self.equation.states.size)))

    def multipliers(self) -> Multipliers:
        if self.equation.keeps or not self._exact:
            return self._stored_multiplier
        costs = [(summand.factor, cost) for summand in self._exact for cost in summand.costs]
        sweep = AdjointSweep(self.trajectory, costs)
        return lambda step: sweep.take(step)[0]

    def model(self, number: int, before: Array, after: Array, multipliers: Multipliers | None) -> StepModel:
        """Without multipliers it may have no curvatures."""
        if number in self._kept:
            return self._kept[number]
        step, stepper = self.equation.stages.step(number, before, after, self.point), self.equation.stepper
        if multipliers is None and not self._room:
            return StepModel(*stepper.linearized(step, self.point, None)[:2], [])
        jacobian, solver, second = stepper.linearized(step, self.point, (multipliers or self._stored_multiplier)(step))
        model = StepModel(jacobian, solver, [*([(second, False)] if second else []), *self._curvatures(step)])
        own = {
            id(one.matrix): one.matrix
            for one in (jacobian, *(one for one, _ in model.curvatures))
            if one.left is not None
        }
        size = sum(matrix.data.nbytes for matrix in own.values())
        size += 0 if self.equation.shared.roles.has_steady_jacobian else solver.bytes
        if size <= self._room or not size:
            self._kept[number], self._room = model, self._room - size
        else:
            self._room = 0
        return model

    def backward(self) -> Iterator[tuple[int, StepModel]]:
        multipliers, stages = self.multipliers(), self.equation.stages
        if len(self._kept) == stages.time.steps:
            yield from sorted(self._kept.items(), reverse=True)
            return
        for step in self.trajectory.backward():
            states = step.unknowns[stages.before], step.unknowns[stages.after]
            yield step.number, self.model(step.number, *states, multipliers)

    def _stored_multiplier(self, step: TimeStep) -> Array | None:
        terms = [
            summand.factor * summand.adjoint[step.number + 1] for summand in self._exact if summand.adjoint is not None
        ]
        return sum(terms[1:], terms[0]) if terms else None

    def _curvatures(self, step: TimeStep) -> Iterator[tuple[Lifted, bool]]:
        for summand, shares in zip(self.summands, self._shares, strict=True):
            duals = self._duals(step, summand.duals, shares) if summand.duals else None
            for cost in summand.costs:
                if cost.acts_on(step.number) and (own := cost.hessian(step, duals)):
                    yield own._replace(weight=summand.factor * own.weight), cost.is_instant

    def _duals(self, step: TimeStep, duals: Duals, shares: dict[int, Any]) -> Duals:
        """Each step has its own. They are updated once, however often the step is assembled."""
        stages, live = step.stages, duals.shares
        states = step.unknowns[stages.before], step.unknowns[stages.after]
        before, target = (stages.step(step.number, *states, own).unknowns for own in (duals.before, duals.target))
        live[step.number] = own = deepcopy(shares.get(step.number, {}))
        return Duals(before, target, own)
