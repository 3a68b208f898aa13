"""The Hessian of a reduced objective over time. A product is a tangent pass forward and a second adjoint pass back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlopt.control.hessian import ControlHessian
from mlopt.control.transient.checkpoints import in_reverse
from mlopt.control.transient.control_block import ControlBlock
from mlopt.control.transient.galerkin import CoarseSteps
from mlopt.control.transient.resolutions import Resolutions
from mlopt.control.transient.step_models import StepModels
from mlopt.control.transient.surrogate import TransientSurrogate
from mlopt.core import tuning
from mlopt.core.bounds import Array
from mlopt.linalg.direct import Unsolvable
from mlopt.runtime.interrupts import raise_pending


@dataclass
class TransientHessian(ControlHessian):
    steps: StepModels
    low_rank: tuple[tuple[float, Array], ...] = ()
    accuracy: float = tuning.PRODUCT_ACCURACY

    @property
    def mass(self) -> Array:
        return self.steps.equation.controls.mass

    @cached_property
    def diagonal(self) -> Array:
        surrogate = self.surrogate()
        return surrogate.diagonal if surrogate else self._block.matrix.diagonal()

    @property
    def is_convex(self) -> bool:
        self.surrogate()
        return self._block.is_convex and all(weight >= 0 for weight, _ in self.low_rank)

    def combined(self, factor: float, other: TransientHessian, other_factor: float) -> TransientHessian:
        terms = (factor, self), (other_factor, other)
        summands = [one._replace(factor=own * one.factor) for own, term in terms for one in term.steps.summands]
        steps = StepModels(self.steps.equation, (self if self.steps.needs_states else other).steps.trajectory, summands)
        return replace(self, steps=steps, low_rank=self._joined(factor, other, other_factor))

    def sharpen(self, is_poor: bool) -> bool:
        """If a surrogate of low rank is poor, the true Hessian's own part of low rank takes its place.

        Later Hessians take that over, until their products have cost as much as a new one. It would not outlive a
        change in the contact set of a state.
        """
        equation, surrogate = self.steps.equation, self._surrogate
        if surrogate is None:
            return False
        if (needs := equation.needs).is_true:
            if is_due := is_poor and needs.products > (needs.rank or 0):
                needs.factored = None
            return is_due and self._made_true(surrogate)
        may_be_true = is_poor and not equation.state_bounds
        if (may_be_true and surrogate.is_compressed) or not self._resolutions.make_exact(surrogate.factors):
            if may_be_true and surrogate.compress():
                return self._made_true(surrogate)
            if not self._resolutions.refine(surrogate.factors, is_poor):
                return False
        del self._surrogate
        return True

    def _made_true(self, surrogate: TransientSurrogate) -> bool:
        needs, exact = self.steps.equation.needs, replace(self, low_rank=()).accurate()

        def through_state(vector: Array) -> Array:
            exact.add_product(vector, product := -(self._block.matrix @ vector))
            return product

        is_new, needs.is_true = needs.factored is None, surrogate.compress(through_state)
        needs.products *= not is_new
        return needs.is_true

    def _add_product(self, vector: Array, out: Array) -> None:
        steps, equation = self.steps, self.steps.equation
        stages, explicit, zero = equation.stages, equation.stepper.explicit, np.zeros(equation.states.size)

        equation.needs.products += 1

        def advance(number: int, values: tuple[Array, Array]) -> tuple[Array, Array]:
            raise_pending()
            after = steps.trajectory.after(number, values[0])
            model = steps.model(number, values[0], after, None)
            load = explicit(model.jacobian).times(stages.step(number, values[1], zero, vector).unknowns)
            return after, -model.solver.solve(load, self.accuracy)

        first = steps.trajectory.states[0], steps.initial_jacobian @ (local := equation.controls.local(vector, 0))
        slots = equation.slots // 2 if steps.needs_states else equation.slots
        multipliers, carried = steps.multipliers(), zero
        for number, before, after in in_reverse(first, advance, equation.time.steps, slots):
            model, change = (
                steps.model(number, before[0], after[0], multipliers),
                stages.step(number, before[1], after[1], vector),
            )
            terms = [curvature.times(change.unknowns) for curvature, _ in model.curvatures] or [np.zeros(stages.size)]
            gradient = sum(terms[1:], terms[0])
            if (load := gradient[stages.after] + carried).any():
                gradient -= explicit(model.jacobian).transposed_times(
                    model.solver.solve(load, self.accuracy, transposed=True)
                )
            carried = gradient[stages.before]
            stages.add_to_controls(out, number, gradient)
        equation.controls.add(out, 0, carried @ steps.initial_jacobian + self._initial_hessian @ local)

    @cached_property
    def _initial_hessian(self) -> Array:
        return self.steps.initial_hessian

    @cached_property
    def _resolutions(self) -> Resolutions:
        return Resolutions(self.steps)

    @cached_property
    def _surrogate(self) -> TransientSurrogate | None:
        """One pass over the steps serves both of its parts."""
        self._block, coarse = ControlBlock(self.steps), None
        try:
            for number, model in self.steps.backward():
                coarse = coarse or CoarseSteps(self.steps, *self._resolutions.chosen(model.solver.matrix))
                self._block.add(number, model)
                coarse.add(number, model)
            assert coarse is not None
            surrogate = TransientSurrogate(coarse, self._block, self.low_rank, self._resolutions.is_exact)
        except Unsolvable:  # the coarse state equation is singular, although the true one is not
            return None
        if self.steps.equation.needs.is_true:
            self._made_true(surrogate)
        return surrogate
