"""The equation of one time step: its solution, its Jacobian, and the transposed product that the adjoint needs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlopt.assembly.timed import TimedAssembler
from mlopt.control import newton
from mlopt.control.jacobian import Count
from mlopt.control.state_levels import StateLevels
from mlopt.control.transient.solvers import StepSolvers
from mlopt.control.transient.stages import Stages, TimeStep
from mlopt.core import tuning
from mlopt.core.bounds import Array
from mlopt.core.reductions import any_of, equal, inner, is_finite, norm
from mlopt.forms.density import CompiledTerms
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.sparse.algebra import joined
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.lifted import Lifted, transposed_product
from mlopt.linalg.sparse.matrix import times
from mlopt.runtime.interrupts import raise_pending
from mlopt.runtime.threads import each, piece_count, spans


class Stepper:
    def __init__(
        self, form: Sequence[CompiledTerms], stages: Stages, levels: StateLevels, counted: Count, room: float
    ) -> None:
        self.stages, self.form = stages, TimedAssembler(form, stages.spaces, stages.time.stage_times)
        self._solvers, self._roles = StepSolvers(levels, counted, room / stages.time.steps), stages.roles
        self._is_steady = self.form.is_steady and not stages.has_moving_lift  # whether all steps have one derivative
        self._is_autonomous = self._is_steady and not (
            self.form.varies or stages.has_moving_given or self._roles.series
        )
        self._shared: tuple[Array, Any] | None = None  # the solver of all steps, with the controls that it is for
        self._last: tuple[int, Array, Array] | None = None  # the time last reached, and the states of that step

    @property
    def is_direct(self) -> bool:
        """Whether all steps are solved without iterations."""
        return self._is_steady and self._shared is not None and self._shared[1].is_direct

    def advance(self, number: int, before: Array, point: Array, guess: Array | None = None) -> Array:
        """The free states after a step. Raises Unsolvable, which names the step."""
        raise_pending()
        if guess is None and self._last and self._last[0] == number and equal(self._last[2], before):
            guess = 2 * before - self._last[1]
        after = self._advance(number, before, point, guess)
        self._last = None if self.is_direct else (number + 1, before.copy(), after)
        return after

    def residual(self, step: TimeStep) -> Array:
        """For the free nodes."""
        if self._is_autonomous:
            return self._steady.times(step.unknowns) + self._load
        return self.form.evaluate(step.number, step.nodal)[2][self.stages.tests]

    def nodal_residual(self, step: TimeStep) -> Array:
        """For all nodes of the states. At the fixed ones it is the reaction."""
        return self.form.evaluate(step.number, step.nodal)[2][-self.stages.states.start.size :]

    def solver(self, step: TimeStep, point: Array, entries: Array | None = None) -> Any:
        """For the Jacobian in the states after the step."""
        if self._shared and (self._shared[0] is point or self._is_steady):
            return self._shared[1]
        entries = self.form.entries(step.number, step.nodal) if entries is None else entries
        pattern, gathering = self._jacobian_pattern
        solver = self._solvers.of(Csr((times(gathering, entries), pattern.indices, pattern.indptr), pattern.shape))
        self._shared = (point, solver) if self._roles.has_steady_jacobian else None
        return solver

    def pulled_back(self, step: TimeStep, multiplier: Array, is_exact: bool) -> tuple[float, Array]:
        """The residual times the multiplier, which is left out for `is_exact` states; and the gradient of that.

        In the states after the step, the gradient may be left out too.
        """
        if self._is_steady:
            value = 0.0 if is_exact else inner(multiplier, self.residual(step))
            return float(value), self._explicit.transposed_times(multiplier)
        value, _, gradient = self.form.evaluate(step.number, step.tested(multiplier))
        return value, transposed_product(self.stages.lift(step.number), gradient)

    def linearized(self, step: TimeStep, point: Array, multiplier: Array | None) -> tuple[Lifted, Any, Lifted | None]:
        """The residual's derivative by all the step's unknowns, the solver, and the multiplier times the second one."""
        if self._is_steady:
            return self._steady, self.solver(step, point), None
        entries = self.form.entries(step.number, step.nodal if multiplier is None else step.tested(multiplier))
        solver, matrix, lift = (
            self.solver(step, point, entries),
            self.form.hessian(entries),
            self.stages.lift(step.number),
        )
        second = None if multiplier is None or self.form.is_quadratic else Lifted(matrix, lift, lift)
        return Lifted(matrix, self.stages.test_lift, lift), solver, second

    def explicit(self, jacobian: Lifted) -> Lifted:
        """The derivative from `linearized`, for uses that skip the states after the step."""
        return self._explicit if self._is_steady else jacobian

    def _advance(self, number: int, before: Array, point: Array, guess: Array | None) -> Array:
        try:
            if self._roles.is_linear:
                return self._linear(self.stages.step(number, before, before if guess is None else guess, point), point)
            return self._newton(number, before, point, before if guess is None else guess)
        except Unsolvable as reason:
            if guess is not None:
                return self._advance(number, before, point, None)
            time = self.stages.time
            where = (
                f"on step {number + 1} of {time.steps}, from t = {time.times[number]:g} to {time.times[number + 1]:g}"
            )
            raise Unsolvable(f"{where}, {str(reason).replace('need a better start', 'need more steps')}") from None

    def _linear(self, step: TimeStep, point: Array) -> Array:
        after, solver = step.unknowns[self.stages.after].copy(), self.solver(step, point)
        if any_of(residual := newton.finite(self.residual(step))):
            after -= solver.solve(
                residual, newton.ACCURACY, 0.0 if solver.is_direct else float(newton.ACCURACY * norm(after))
            )
        if not is_finite(after):
            raise Unsolvable("the states overflow")
        return after

    def _newton(self, number: int, before: Array, point: Array, guess: Array) -> Array:
        """A Jacobian serves on while the states hardly move."""
        last: list[Any] = [None, None]
        built: list[Any] = []

        def step_to(after: Array) -> TimeStep:
            if last[0] is not after:
                last[:] = after, self.stages.step(number, before, after, point)
            return last[1]

        def linearize(after: Array) -> Any:
            if not built or norm(after - built[0]) > tuning.SETTLED_JACOBIAN * norm(after - before):
                built[:] = after, self.solver(step_to(after), point)
            return built[1]

        return newton.damped(lambda after: self.residual(step_to(after)), linearize, guess)[0]

    @cached_property
    def _origin(self) -> TimeStep:
        return TimeStep(self.stages, 0, np.zeros(self.stages.size))

    @cached_property
    def _steady(self) -> Lifted:
        matrix = self.form.hessian(self.form.entries(0, self._origin.nodal))
        return Lifted(matrix, self.stages.test_lift, self.stages.lift(0)).formed()

    @cached_property
    def _explicit(self) -> Lifted:
        """Without the columns of the states after the step."""
        matrix, after = self._steady.matrix.copy(), self.stages.after
        matrix.data[(matrix.indices >= after.start) & (matrix.indices < after.stop)] = 0
        matrix.eliminate_zeros()
        return Lifted(matrix)

    @cached_property
    def _load(self) -> Array:
        return self.form.evaluate(0, self._origin.nodal)[2][self.stages.tests]

    @cached_property
    def _jacobian_pattern(self) -> tuple[Csr, Csr]:
        """With the map from the assembler's entries to its own."""
        size, lift = self.stages.states.size, Csr(self.stages.lift(0)[:, self.stages.after])
        whole, tests, count = self.form.pattern, self.stages.tests, self.form.entries(0, self._origin.nodal).size
        is_used = np.diff(lift.indptr) > 0

        def of_rows(span: tuple[int, int]) -> tuple[list[Csr], list[Csr]]:
            rows = whole[tests[slice(*span)]].tocoo()
            used = is_used[rows.col]
            places = lift.indptr[rows.col[used]]  # each nodal value depends on one of these unknowns at most
            keys, own = np.unique(rows.row[used] * np.int64(size) + lift.indices[places], return_inverse=True)
            gathering = Csr((lift.data[places], (own, rows.data[used].astype(np.int64) - 1)), (keys.size, count))
            entries = np.ones(keys.size), tuple(part.astype(np.int32) for part in np.divmod(keys, size))
            return [Csr(entries, (rows.shape[0], size))], [gathering]

        patterns, gatherings = zip(*each(of_rows, spans(size, piece_count(whole.nnz))), strict=True)
        return joined(patterns), joined(gatherings)
