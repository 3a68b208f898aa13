"""A state equation on one level: the state for any control, by Newton's method from the nearest one known.

The weak form, with the adjoint in place of the test function, is an integral like any other. Its gradient in the test
function is the equation's residual, and the blocks of its Hessian are the Jacobians. Nodal values are held field after
field, in the order of `Roles.fields`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from mlopt.assembly.conditions import Starts
from mlopt.assembly.extension import harmonic_extension
from mlopt.assembly.factory import assembler_on
from mlopt.assembly.scaled import Scaled
from mlopt.control import newton
from mlopt.control.jacobian import Jacobian
from mlopt.control.repeated import jacobian_of
from mlopt.control.spaces import Controls, Lift, States, restricted
from mlopt.control.state_bounds import StateBounds
from mlopt.control.state_levels import StateLevels
from mlopt.core import tuning
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.ranks import together
from mlopt.core.reductions import any_of, equal, is_finite, max_norm
from mlopt.core.vectors import add_scaled
from mlopt.forms.density import CompiledTerms
from mlopt.forms.integral import Integral
from mlopt.forms.roles import Roles
from mlopt.grids.domain import Domain
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.sparse.chains import Chain, Csr, side_by_side
from mlopt.linalg.sparse.matrix import times
from mlopt.linalg.sparse.selections import put, taken
from mlopt.linalg.structured.interpolation import CUBIC
from mlopt.runtime import workspace
from mlopt.spaces.coarsening import Coarsening
from mlopt.spaces.filters import cell_width
from mlopt.spaces.product import ProductSpace
from mlopt.spaces.transfers import on_finer_level
from mlopt.trust_region.monitor import LinearSolver, Monitor


@dataclass
class Shared:
    """What the levels of one solve have in common."""

    roles: Roles
    integrals: Sequence[Integral]  # the weak form, the objective, and those that are constrained
    form: Sequence[CompiledTerms]
    starts: Starts | None = None
    # For a `ScaledAssembler`; `form` is then the rest.
    scaled: tuple[Scaled, Sequence[CompiledTerms], int] | None = None
    accuracy: float = newton.SETTLED  # of a layout's states and adjoints
    memory: float = 0.0  # bytes for the steps of trajectories, if the problem has a time
    monitor: Monitor | None = None
    solved_unknowns: int = 0  # the sizes of all linear systems solved, added up

    def is_late(self) -> bool:
        return bool(self.monitor and self.monitor.clock.is_out)

    def count_solve(self, unknowns: int, size: int, solver: LinearSolver | None = None) -> None:
        """Of this size, on the level with so many unknowns. Without a solver, it is a surrogate's."""
        if self.monitor and solver:
            self.monitor.level(unknowns).solves += 1
            self.monitor.solvers[unknowns] = solver
        self.solved_unknowns += size


@dataclass(frozen=True)
class Solved:
    """A control with its state, and its adjoints by the number of their integral."""

    point: Array
    state: Array
    jacobian: Any  # or what stands for it in a layout; None if this is only a guess
    adjoints: dict[int, Array]
    exact: set[int] = field(default_factory=set)  # the other adjoints are those of a control nearby


class Equation:
    """See `mlopt.control.protocol.StateEquation`."""

    time = None

    def __init__(self, shared: Shared, domain: Domain) -> None:
        roles = shared.roles
        self.shared, self.domain = shared, domain
        self.states = states = States(roles.states, domain, shared.starts)
        self.controls = controls = Controls(roles.controls, shared.integrals, roles.states, domain, shared.starts)
        self.state_unknowns, self.unknowns = states.unknowns, states.unknowns + int(domain.ranks.total(controls.size))
        self.spaces = ProductSpace(domain, [field._degree for field in roles.fields])
        self.form = self._assembler()
        self.state_bounds = StateBounds(states) if roles.has_state_bounds else None
        self._count, self._first_test = len(roles.states), len(roles.states) + len(roles.controls)
        self._given = np.concatenate([states.start, *controls.given, np.zeros(states.start.size)])
        self.state_lift: Lift = dict(enumerate(states.maps))
        self.test_lift: Lift = dict(enumerate(states.maps, self._first_test))
        self.control_lift = dict(enumerate(controls.maps, self._count))
        for number, (driven, given) in states.driven(controls).items():
            self.control_lift[number] = driven
            self.spaces.split(self._given)[number] += given
        self._coarsening = Coarsening(domain, 2 in self.spaces.degrees)
        self._count_solve = partial(shared.count_solve, self.unknowns, states.unknowns)  # no reference to `self`
        self.levels = StateLevels(states, self._coarsening)
        self._filtered: tuple[Array | None, dict[int, Array]] = None, {}  # the last point's densities
        self.surrogate_unknowns = 0  # what a surrogate's state has proved to need
        self._latest: Solved | None = None
        self._anchor: Solved | None = None  # the last one that a model was built on: where a rejected step falls back
        self._jacobian: Any = None  # the last one built
        self._guess = Solved(controls.start(), states.start[states.free], None, {})

    def nodal(self, point: Array, state: Array, adjoint: Array | None = None) -> Array:
        nodal = workspace.copied(self._given)
        put(self.state_values(nodal), self.states.free, state)
        if adjoint is not None:
            put(self._test_values(nodal), self.states.free, adjoint)
        fields = self.spaces.split(nodal)
        for number, lift in self.control_lift.items():
            if number - self._count not in self.controls.densities:
                add_scaled(fields[number], 1.0, times(lift, point))
        if self.controls.densities and self._filtered[0] is not point:
            self._filtered = point, {n: own(self.design(n, point)) for n, own in self.controls.densities.items()}
        for number, density in self._filtered[1].items():
            workspace.copy_into(fields[self._count + number], density)
        if halo := self.spaces.halo:
            halo.fill(nodal)
        return nodal

    def design(self, number: int, point: Array) -> Array:
        return times(self.controls.maps[number], point)

    def state_values(self, nodal: Array) -> Array:
        return nodal[: self.states.start.size]

    def in_state(self, gradient: Array) -> Array:
        return taken(self.state_values(gradient), self.states.free)

    def in_controls(self, gradient: Array, point: Array) -> Array:
        fields = self.spaces.split(gradient)
        for number, density in self.controls.densities.items():
            fields[self._count + number] = density.pulled_back(self.design(number, point), fields[self._count + number])
        return reduce(np.add, (fields[number] @ lift for number, lift in self.control_lift.items()))

    def residual(self, point: Array, state: Array) -> Array:
        """For all nodes of the states. At the fixed ones it is the reaction."""
        return self._test_values(self.form.evaluate(self.nodal(point, state))[2])

    def solved(self, point: Array, keep: bool = False) -> Solved:
        known = [one for one in (self._latest, self._anchor) if one] or [self._guess]
        solved = min(known, key=lambda one: 0.0 if one.point is point else max_norm(one.point - point))
        if solved.jacobian is None or not (solved.point is point or equal(solved.point, point)):
            known, solved = [], self._as_start(solved)
            solved = self._solve(point, solved)
        self._latest, self._anchor = solved, solved if keep else self._anchor
        return solved

    def solve_adjoint(self, solved: Solved, load: Array, residual: Callable[[Array], Array], start: Array) -> Array:
        return solved.jacobian.pressures.centred(newton.linear(residual, lambda _: solved.jacobian, start, True)[0])

    def forget_adjoints(self) -> None:
        for solved in filter(None, (self._latest, self._anchor)):
            solved.exact.clear()

    def nodal_states(self, point: Array) -> Array:
        return self.state_values(self.nodal(point, self.solved(point).state))

    def forget_guess(self) -> None:
        """Go back to the user's start, unless what `interpolate` brought has led to a solution."""
        self._latest = self._latest if self._latest and self._latest.jacobian else None

    @property
    def last_state(self) -> Array:
        return (self._latest or self._guess).state

    def refine(self, point: Array) -> None:
        """One more correction, for the result. Under weak regularization the adjoint magnifies the state's error."""
        if self.shared.roles.is_linear and any(map(any_of, (solved := self.solved(point)).adjoints.values())):
            with suppress(Unsolvable):
                self._latest = self._solve(point, solved)

    def interpolate(self, coarse: Equation, point: Array) -> Array:
        """The control here. The coarse state and adjoints become the start for the next solve."""
        old = coarse.controls
        triples = enumerate(zip(old.selections, old.given, old.nodal_scales, strict=True))
        carried = [self.controls.carried(old, n, lift @ point + given / scale) for n, (lift, given, scale) in triples]
        here = self.controls.bounds.project(self.controls.picked(carried))
        if solved := next((s for s in (coarse._latest, coarse._anchor) if s and s.point is point), None):
            state = self._free(coarse.state_values(coarse.nodal(point, solved.state)), coarse)
            adjoints = {
                number: self._free(np.concatenate([lift @ adjoint for lift in coarse.states.maps]), coarse)
                for number, adjoint in solved.adjoints.items()
            }
            self._anchor, self._latest = self._anchor or self._latest, Solved(here, state, None, adjoints)
        return here

    def net_flow(self, point: Array) -> str:
        return self.levels.net_flow(lambda share: self.residual(point, share * self.last_state))

    @cached_property
    def control_chain(self) -> Chain:
        to_space = partial(self._coarsening.chain, below=self.domain.algebraic_prolongations())
        return side_by_side(self.controls.chains(to_space))

    @cached_property
    def coarser(self) -> Equation | None:
        domain, radii = self.domain.coarser(), [field._filter for field in self.controls.fields if field._filter]
        if domain and radii and min(radii) < tuning.RESOLVED_FILTER * cell_width(domain):
            return None
        try:
            with together():
                return type(self)(self.shared, domain) if domain else None
        except InputError:  # too coarse to have an unknown, or a part
            return None

    def _assembler(self) -> Any:
        return assembler_on(self.domain, self.shared.form, len(self.spaces))

    def _as_start(self, near: Solved) -> Solved:
        return near

    def _jacobian_at(self, nodal: Array) -> Csr:
        return next(restricted(self.form, nodal, (self.test_lift, self.state_lift)))

    def _test_values(self, nodal: Array) -> Array:
        return nodal[-self.states.start.size :]

    def _solve(self, point: Array, near: Solved) -> Solved:
        def residual(state: Array) -> Array:
            return taken(self.residual(point, state), self.states.free)

        def linearize(state: Array) -> Jacobian:
            if not (self._jacobian and self.form.is_quadratic):
                matrix = self._jacobian_at(self.nodal(point, state))
                self._jacobian = jacobian_of(matrix, self.levels, self._count_solve, self._jacobian)
            return self._jacobian

        if near is self._guess and not self.shared.roles.is_linear and not is_finite(residual(near.state)):
            nodal = harmonic_extension(
                self.states.fields, self.domain, self.state_values(self.nodal(point, near.state))
            )
            near = replace(near, state=nodal[self.states.free])
        self._jacobian = near.jacobian or self._jacobian
        solve: Callable[..., tuple[Array, Jacobian]] = newton.linear if self.shared.roles.is_linear else newton.damped
        state, jacobian = solve(residual, linearize, near.state)
        is_forward = not self.shared.integrals[1].densities
        if near.jacobian is None and (is_forward or any(field._components for field in self.states.fields)):
            newton.check(lambda own: jacobian.pressures.balanced(residual(own)), state, near.state)
        return Solved(point, jacobian.pressures.centred(state), jacobian, dict(near.adjoints))

    def _free(self, nodal: Array, coarse: Equation) -> Array:
        fields = zip(coarse.states.spaces.split(nodal), coarse.states.spaces, self.states.spaces, strict=True)
        return np.concatenate([on_finer_level(*own, CUBIC) for own in fields])[self.states.free]
