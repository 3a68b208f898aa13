"""The state equation of a layout whose weak form is symmetric, and separates into element matrices and their scales."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mlopt.assembly.element_transfers import ElementTransfers, layout_of
from mlopt.assembly.scaled import ScaledAssembler
from mlopt.control import newton
from mlopt.control.equation import Equation, Solved
from mlopt.control.symmetric import SymmetricJacobian
from mlopt.core.bounds import Array
from mlopt.linalg.multigrid import Hierarchy


class LayoutEquation(Equation):
    """States and adjoints are only as accurate as a step needs."""

    def solve_adjoint(self, solved: Solved, load: Array, residual: Callable[[Array], Array], start: Array) -> Array:
        jacobian: Any = solved.jacobian
        start = jacobian.best_among(-load, [start, solved.state])
        return start - jacobian.correction(newton.finite(residual(start)), start, self.shared.accuracy)

    def refine(self, point: Array) -> None:
        return None

    def _assembler(self) -> Any:
        shared = self.shared
        assert shared.scaled is not None
        terms, on_parts, highest = shared.scaled
        spaces = self.spaces, self.states.spaces
        return ScaledAssembler(terms, (shared.form, on_parts), shared.roles.fields, spaces, highest)

    @cached_property
    def _transfers(self) -> ElementTransfers:
        return ElementTransfers(
            self.states.spaces, self.states.fixed, layout_of(self.states.fields, self.states.spaces)
        )

    def _solve(self, point: Array, near: Solved) -> Solved:
        def residual(state: Array) -> Array:
            return self.residual(point, state)[self.states.free]

        start, adjoints, is_first = near.state, dict(near.adjoints), near is self._guess
        matrix = self.form.jacobian(self.nodal(point, start))
        matrix.clear(self.states.fixed)
        jacobian = SymmetricJacobian(
            Hierarchy(matrix, self._transfers.first(matrix)), self.states.free, self._count_solve
        )
        accuracy = newton.SETTLED if is_first else self.shared.accuracy
        state = start - jacobian.correction(newton.finite(residual(start)), start, accuracy)
        if is_first:
            newton.check(residual, state, np.zeros_like(state))
        return Solved(point, state, jacobian, adjoints)  # type: ignore[arg-type]
