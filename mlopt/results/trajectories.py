"""From the steps of a trajectory to the arrays of a result, one step at a time.

States have a value at each time. Time-dependent controls, adjoints and reactions have one for each step.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlopt.control.transient.adjoint import AdjointSweep
from mlopt.control.transient.evolution import Evolution
from mlopt.control.transient.level import TransientLevel
from mlopt.control.transient.stages import TimeStep
from mlopt.core.bounds import Array
from mlopt.core.protocols import Iterate
from mlopt.forms.field import Field, Variable
from mlopt.forms.roles import adjoint_name
from mlopt.forms.time import varies
from mlopt.results.fields import Scalar, add_contact, contact_of, control_scalars, packed, state_scalars, supports_of
from mlopt.results.series import SeriesAllocator, shortened
from mlopt.results.solution import Forces


class Recorder:
    """Steps may come in any order."""

    def __init__(self, equation: Evolution, point: Array, gradient: Array) -> None:
        self._equation, self._point, self._gradient, self._steps = equation, point, gradient, equation.time.steps
        self._contact = contact_of(point, equation.controls.bounds)
        self._room = SeriesAllocator(
            equation.spare_bytes if equation.shared.integrals[1].densities else equation.shared.memory
        )
        self._series: dict[str, dict[str, Any]] = {}
        self._members = packed(self._controls(0))
        self._has_fields = any(
            own._time_dependent and not isinstance(own, Variable) for own in equation.controls.fields
        )

    def add_start(self, step: TimeStep) -> None:
        """A state that has no initial value shows that of this step, the first."""
        states = self._equation.states
        triples = zip(states.fields, *(states.spaces.split(step.states(side)) for side in (False, True)), strict=True)
        nodal = np.concatenate([after if state._initial is None else before for state, before, after in triples])
        self._add_states(0, nodal, np.zeros(nodal.size))

    def add(self, step: TimeStep, multiplier: Array | None = None) -> None:
        equation, states = self._equation, self._equation.states
        residual = equation.stepper.nodal_residual(step) if states.fixed.size else np.zeros(states.start.size)
        equation.note_net_flow(step, residual)
        if not step.number:
            self.add_start(step)
        self._add_states(step.number + 1, step.states(), residual)
        scalars = [own for own in self._controls(step.number) if own.field._time_dependent] if self._has_fields else []
        if multiplier is not None:
            pairs = zip(equation.shared.roles.tests, states.maps, strict=True)
            adjoint = multiplier / equation.time._length
            scalars += [Scalar(adjoint_name(test.state), test, lift @ adjoint) for test, lift in pairs]
        self._put(step.number, self._steps, scalars)

    def members(self, steps: int) -> dict[str, Any]:
        """Of a `Solution`, with the first so many steps."""
        controls, lost = self._equation.controls, self._steps - steps
        names = list(self._series.get("fields", ()))
        members = {group: dict(self._members[group]) for group in self._members}
        for name in (field._label for field in controls.fields if field._time_dependent):
            for arrays in members.values():
                arrays.pop(name, None)
        for group, arrays in self._series.items():
            for name, own in arrays.items():
                if isinstance(own, Forces):
                    own = Forces(own.entries, shortened(own.values, len(own.values) - lost))
                members[group][name] = own if isinstance(own, Forces | int) else shortened(own, len(own) - lost)
        roles = self._equation.shared.roles
        stated = (*sorted(roles.states, key=lambda state: state._serial), *roles.controls)
        order = [field._label for field in stated if field._label in members["fields"]]
        members["fields"] = {name: members["fields"][name] for name in (*order, *names)}
        values = zip(controls.fields, controls.split(controls.scale * self._point), strict=True)
        variables = {
            field.name: own[:steps, 0].copy() if field._time_dependent else float(own[0, 0])
            for field, own in values
            if isinstance(field, Variable)
        }
        times, supports = self._equation.time.times[: steps + 1].copy(), supports_of(controls.spatial)
        return members | {"variables": variables, "supports": supports, "times": times, "varying": tuple(names)}

    def _controls(self, number: int) -> list[Scalar]:
        controls = self._equation.controls
        point, gradient, contact = (controls.local(own, number) for own in (self._point, self._gradient, self._contact))
        nodal = [
            lift @ point + given for lift, given in zip(controls.spatial.maps, controls.given(number), strict=True)
        ]
        gradient = np.where(controls.is_varying, gradient / self._equation.time._length, gradient)
        return control_scalars(controls.spatial, nodal, controls.nodal_bounds(number), point, gradient, contact)

    def _add_states(self, moment: int, nodal: Array, residual: Array) -> None:
        states, bounds = self._equation.states, self._equation.state_bounds
        scalars = state_scalars(states, states.spaces.split(nodal), residual)
        if bounds:
            add_contact(scalars, states.spaces, bounds.at(moment))
            limits = (states.spaces.split(side) for side in self._equation.stages.state_bounds(max(moment, 1)))
            for scalar, lower, upper in zip(scalars, *limits, strict=True):
                entries, values = scalar.contact_forces
                scalar.lower, scalar.upper = lower, upper
                scalar.contact_forces = Forces(entries, values / self._equation.time._length)
        self._put(moment, self._steps + 1, scalars)

    def _put(self, number: int, count: int, scalars: list[Scalar]) -> None:
        found, fields = packed(scalars), {scalar.name: scalar.field for scalar in scalars}
        for name, field in fields.items():
            is_bounded, moves = _bounds_of(field)
            whole = found["quadratic"].get(name, found["fields"][name])
            for group in (group for group in found if name in found[group]):
                own, known = found[group][name], self._series.setdefault(group, {})
                if group == "degrees":
                    known[name] = own
                elif group == "boundary_forces":
                    if name not in known:
                        known[name] = Forces(own.entries, self._room.series(self._steps, own.values))
                    if number:
                        known[name].values[number - 1] = own.values
                elif group == "contact_forces":
                    if name not in known:
                        known[name] = Forces(np.arange(whole.size), self._room.series(count, whole.ravel()))
                    known[name].values[number] = np.bincount(own.entries, own.values, whole.size)
                elif {"lower": moves, "upper": moves, "contact": is_bounded}.get(group, True):
                    if name not in known:
                        known[name] = self._room.series(count, own)
                    known[name][number] = own
                elif name not in known:
                    known[name] = np.broadcast_to(own, (count, *own.shape))


def _bounds_of(field: Field) -> tuple[bool, bool]:
    """Whether any component has one, and whether any depends on time."""
    sides = [side for own in field._components or (field,) for side in (own._lower, own._upper)]
    return not all(getattr(side, "is_infinite", False) for side in sides), any(map(varies, sides))


def of_evolution(levels: Sequence[TransientLevel], factors: Sequence[float], iterate: Iterate) -> dict[str, Any]:
    """The states, the controls, and the Lagrangian's adjoints."""
    equation, point = levels[0].equation, iterate.point
    trajectory, recorder = equation.solved(point), Recorder(equation, point, iterate.gradient)
    pairs = [(factor, level) for factor, level in zip(factors, levels, strict=True) if factor]
    sweep = AdjointSweep(trajectory, [(factor, cost) for factor, level in pairs for cost in level.costs])
    stored = [(factor, level.adjoint(point)) for factor, level in pairs] if equation.keeps else []
    for step in trajectory.backward():
        known = [factor * adjoint[step.number + 1] for factor, adjoint in stored]
        recorder.add(step, sum(known[1:], known[0]) if known else sweep.take(step)[0])
    return recorder.members(equation.time.steps)


class ForwardRun:
    """Steps through the time, and keeps what it has reached when a step fails."""

    def __call__(self, equation: Evolution, point: Array) -> float:
        """The 1-norm of the last step's residual."""
        self._recorder, self._steps = Recorder(equation, point, np.zeros_like(point)), 0
        first = equation.initial.at(point)
        self._recorder.add_start(equation.stages.step(0, first, first, point))
        for step in equation.solved(point).forward():
            self._recorder.add(step)
            self._steps += 1
        return float(np.abs(equation.stepper.residual(step)).sum())

    def members(self) -> dict[str, Any]:
        return self._recorder.members(self._steps)
