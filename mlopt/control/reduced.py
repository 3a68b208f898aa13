"""An integral of states and controls as a function of the controls alone; see `mlopt.core.protocols.LevelProblem`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlopt.assembly.factory import assembler_on
from mlopt.control import newton
from mlopt.control.blocks import Blocks
from mlopt.control.contact import Contact
from mlopt.control.equation import Equation, Solved
from mlopt.control.hessian import ReducedHessian
from mlopt.control.protocol import BLUR, ControlLevel
from mlopt.control.spaces import restricted
from mlopt.control.state_bounds import PenalizedAssembler
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.protocols import Duals, Iterate
from mlopt.core.reductions import absolute_dot, any_of, total
from mlopt.forms.density import CompiledTerms
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.sparse.matrix import times
from mlopt.runtime.workspace import computed


class ReducedLevel(ControlLevel):
    """With the Lagrangian L = integral + weak form(adjoint), the adjoint makes ∂L/∂state zero, and the gradient is
    ∂L/∂control. The value is L too, which the state's error changes only in second order."""

    equation: Equation

    def __init__(self, equation: Equation, density: Sequence[CompiledTerms], number: int) -> None:
        super().__init__(equation, density, number)
        self._integral: Any = assembler_on(equation.domain, density, len(equation.shared.roles.fields))
        self._contact: Contact | None = None
        if equation.state_bounds and not number:
            self._contact = Contact(equation, equation.state_bounds.penalties)
            self._integral = PenalizedAssembler(self._integral, equation.state_bounds)
        self.is_quadratic = self._integral.is_quadratic and equation.form.is_quadratic
        self.has_duals, self.is_stiff = self._integral.has_duals, self._contact is not None
        self._hessian: ReducedHessian | None = None
        self._state_energy = 0.0  # the state's size as the last Hessian measures it

    def evaluate(self, point: Array) -> Iterate:
        equation = self.equation
        try:
            solved = equation.solved(point)
            value, magnitude, gradient = self._integral.evaluate(equation.nodal(point, solved.state))
            if not np.isfinite(value + total(gradient)):
                return Iterate(point, value, np.full_like(point, np.nan), magnitude)
            load = equation.in_state(gradient)
            adjoint = self._adjoint(solved, load)
        except Unsolvable as reason:
            return Iterate(point, np.nan, np.full_like(point, np.nan), np.nan, failure=str(reason))
        if not any_of(load):  # as for a volume
            blur = BLUR**2 * self._state_energy
            return Iterate(point, value, equation.in_controls(gradient, point), magnitude, resolution=blur)
        form_value, form_magnitude, form_gradient = equation.form.evaluate(equation.nodal(point, solved.state, adjoint))
        through_state = form_magnitude + absolute_dot(load, solved.state)
        return Iterate(
            point,
            value + form_value,
            equation.in_controls(computed(np.add, gradient, form_gradient), point),
            magnitude,
            cancelled=through_state,
            resolution=BLUR**2 * (through_state + self._state_energy),
        )

    def hessian(self, point: Array, exact: bool = True, duals: Duals | None = None) -> ReducedHessian:
        """Gauss–Newton's leaves out the equation's second derivatives, which the adjoint multiplies."""
        equation = self.equation
        if equation.controls.densities:
            raise InputError("a problem with a filter has no Hessian: its steps need gradients only")
        solved, in_contact = equation.solved(point, keep=True), 0.0
        if self._hessian is None or not self.is_quadratic:
            nodal = equation.nodal(point, solved.state, self.adjoint(point) * exact)
            state, control = equation.state_lift, equation.control_lift
            pairs = (state, state), (state, control), (control, control)
            source, *of_form = restricted(equation.form, nodal, (equation.test_lift, control), *pairs)
            if duals:  # terms of the state get none: it would have to be solved for at two more points
                before, target = (equation.nodal(own, solved.state) for own in (duals.before, duals.target))
                duals = Duals(before, target, duals.shares)
            blocks = Blocks(*restricted(self._integral, nodal, *pairs, duals=duals)).plus(Blocks(*of_form))
            assert solved.jacobian is not None
            self._hessian = ReducedHessian(equation, solved.jacobian, source, blocks.made_finite())
            if self._contact:
                self._hessian, in_contact = self._contact.added_to(self._hessian, equation.nodal_states(point))
        self._state_energy = in_contact + absolute_dot(times(self._hessian.blocks.state, solved.state), solved.state)
        return self._hessian

    def tighten(self, share: float) -> bool:
        """Solve more accurately from now on, if errors could hide a change of the value by this share."""
        shared = self.equation.shared
        if is_rough := shared.accuracy > newton.SETTLED and share < shared.accuracy**2:
            shared.accuracy /= 3
        return is_rough

    def adjoint(self, point: Array) -> Array:
        if self._number not in self.equation.solved(point).exact:
            self.evaluate(point)
        return self.equation.solved(point).adjoints[self._number]

    @property
    def sigma(self) -> float:
        return 0.5**self.equation.domain.dimension

    def _adjoint(self, solved: Solved, load: Array) -> Array:
        equation, number = self.equation, self._number

        def residual(adjoint: Array) -> Array:
            nodal = equation.nodal(solved.point, solved.state, adjoint)
            return load + equation.in_state(equation.form.evaluate(nodal)[2])

        if number not in solved.exact:
            adjoint = np.zeros_like(load)
            if any_of(load):
                adjoint = equation.solve_adjoint(solved, load, residual, solved.adjoints.get(number, adjoint))
            solved.adjoints[number] = adjoint
            solved.exact.add(number)
        return solved.adjoints[number]
