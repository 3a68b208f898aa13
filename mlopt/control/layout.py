"""The state equation of a layout whose weak form is symmetric, and separates into element matrices and their scales."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from mlopt.assembly.element_transfers import ElementTransfers, layout_of
from mlopt.assembly.scaled import ScaledAssembler
from mlopt.control import newton
from mlopt.control.equation import Equation, Solved
from mlopt.core import tuning
from mlopt.core.bounds import Array
from mlopt.linalg.definite import DefiniteSolver
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.multigrid import Hierarchy
from mlopt.linalg.sparse.selections import picked, put, taken
from mlopt.runtime import workspace
from mlopt.trust_region.monitor import LinearSolver


class LayoutEquation(Equation):
    """States and adjoints are only as accurate as a step needs.

    Once conjugate gradients have failed, as on a saddle point or a vibration, it is solved as any other equation is.
    """

    _is_definite = True
    _transfers_on = ElementTransfers

    def solve_adjoint(self, solved: Solved, load: Array, residual: Callable[[Array], Array], start: Array) -> Array:
        if not self._is_definite:
            return super().solve_adjoint(solved, load, residual, start)
        return self._solution(solved.jacobian, -load, [start, solved.state], self.shared.accuracy)

    def refine(self, point: Array) -> None:
        self.shared.accuracy = min(self.shared.accuracy, tuning.RESULT_ACCURACY)
        with suppress(Unsolvable):
            self._latest = self._solve(point, self._as_start(self.solved(point)))

    def _assembler(self) -> Any:
        shared = self.shared
        assert shared.scaled is not None
        terms, on_parts, highest = shared.scaled
        densities = shared.form, on_parts
        return ScaledAssembler(terms, densities, shared.roles.fields, self.spaces, self._transfers, highest)

    @cached_property
    def _transfers(self) -> ElementTransfers:
        states = self.states
        return self._transfers_on(states.spaces, states.cleared, layout_of(states.fields, states.spaces))

    def _as_start(self, near: Solved) -> Solved:
        """The old Jacobian is most of the memory, and is of no more use."""
        if near.jacobian and self._is_definite:
            near = self._latest = replace(near, jacobian=None)
        return near

    def _solve(self, point: Array, near: Solved) -> Solved:
        def residual(state: Array) -> Array:
            return taken(self.residual(point, state), self.states.free)

        if not self._is_definite:
            return super()._solve(point, near)
        is_first, zero = near is self._guess, workspace.zeros(near.state.size)
        load, operator = -newton.finite(residual(zero)), self._operator(self.nodal(point, zero))
        hierarchy = Hierarchy(operator, self._transfers.first(operator))
        solver = DefiniteSolver(hierarchy, partial(self._count_solve, LinearSolver.MULTIGRID))
        try:
            state = self._solution(solver, load, [near.state], newton.SETTLED if is_first else self.shared.accuracy)
            if is_first:
                newton.check(residual, state, zero)
        except Unsolvable as reason:
            return self._solve_otherwise(point, near, reason)
        return Solved(point, state, solver, dict(near.adjoints))

    def _operator(self, nodal: Array) -> Any:
        return self.form.operator(nodal)

    def _solve_otherwise(self, point: Array, near: Solved, reason: Unsolvable) -> Solved:
        self._is_definite = False
        return super()._solve(point, near)

    def _jacobian_at(self, nodal: Array) -> Any:
        return picked(self.form.matrix(nodal), self.states.free, self.states.free)

    def _solution(self, solver: Any, load: Array, guesses: list[Array], accuracy: float) -> Array:
        free, size = self.states.free, self.states.start.size
        load, *guesses = (put(workspace.zeros(size), free, own) for own in (load, *guesses))
        return taken(solver.solve(load, guesses, accuracy), free)
