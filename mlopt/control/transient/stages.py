"""From the unknowns of one time step to the nodal values of all fields, as the assemblers take them.

A step's unknowns are the free states before it and after it, its controls, and those of the step before if they matter.
The map is affine; `mlopt.forms.staging` says what the fields stand for. A state without dt has one value for the whole
step, as a control has, and so has a boundary value that a time-dependent control sets.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from mlopt.assembly.conditions import FieldConditions
from mlopt.control.spaces import States
from mlopt.control.transient.schedule import Schedule
from mlopt.core.bounds import Array
from mlopt.core.errors import blaming
from mlopt.forms.roles import Roles
from mlopt.forms.time import varies
from mlopt.linalg.sparse.chains import Csr, compact
from mlopt.linalg.sparse.matrix import times
from mlopt.spaces.product import ProductSpace


class Stages:
    """Steps are numbered from 0, and the times between them likewise: step n leads from time n to time n + 1."""

    def __init__(self, roles: Roles, states: States, controls: Schedule, keeps: bool) -> None:
        """If it `keeps`, what depends on time is computed once."""
        self.roles, self.states, self.controls, self.time, self._keeps = roles, states, controls, controls.time, keeps
        self.spaces = ProductSpace(states.spaces.domain, [field._degree for field in roles.fields])
        stepped, sizes = [rate.field for rate in roles.rates], [space.size for space in states.spaces]
        self._is_driven = [any(own._time_dependent for own in state._boundary_controls) for state in states.fields]
        is_stepped = np.repeat([state in stepped for state in states.fields], sizes)
        self.is_stepped = is_stepped[states.free]
        is_stepped[states.fixed] &= ~np.repeat(self._is_driven, sizes)[states.fixed]
        self._thetas = np.where(is_stepped, self.time._theta, 1.0)
        self._is_on_steps = [
            own or state not in stepped for own, state in zip(self._is_driven, states.fields, strict=True)
        ]
        self.looks_back = any(self._is_driven) or any(field in controls.fields for field in stepped)
        free, local = states.size, controls.local_size
        self.before, self.after, self.now = slice(free), slice(free, 2 * free), slice(2 * free, 2 * free + local)
        self.size = self.now.stop + local * self.looks_back
        self.earlier = slice(self.now.stop, self.size) if self.looks_back else self.now
        self.tests = self.spaces.size - states.start.size + states.free
        self.test_lift = Csr((np.ones(free), (self.tests, np.arange(free))), (self.spaces.size, free))
        self._conditions = [FieldConditions(*pair) for pair in zip(states.fields, states.spaces, strict=True)]
        factors = [own for state in states.fields for part in state._control_factors.values() for own in part.values()]
        self.has_moving_lift = any(map(varies, factors))
        values = [value for state in states.fields for value in state._boundary.values()]
        self.has_moving_given = self.has_moving_lift or controls.has_moving_given or any(map(varies, values))
        self._known: dict[tuple[object, ...], Csr | Array] = {}

    def step(self, number: int, before: Array, after: Array, point: Array) -> TimeStep:
        places = [*self.controls.places(number), *(self.controls.places(max(number - 1, 0)) if self.looks_back else ())]
        return TimeStep(self, number, np.concatenate([before, after, *(point[place] for place in places)]))

    def add_to_controls(self, gradient: Array, number: int, local: Array) -> None:
        """From a vector like a step's unknowns."""
        self.controls.add(gradient, number, local[self.now])
        if self.looks_back:
            self.controls.add(gradient, max(number - 1, 0), local[self.earlier])

    def lift(self, number: int, at_end: bool = False) -> Csr:
        """With `at_end` the states are those after the step, whatever the scheme."""
        at_end = at_end and self.time._theta != 1
        if (key := ("lift", number * self.has_moving_lift, at_end)) not in self._known:
            self._make_room(self.has_moving_lift)
            before, after = (self.state_lift(number, side) for side in (False, True))
            thetas = scipy.sparse.diags_array(np.maximum(self._thetas, at_end))
            maps = [
                [lift @ self._picking(own) for lift in self.controls.spatial.maps] for own in (self.now, self.earlier)
            ]
            change = Csr(after - before)
            changes = [change[self._rows(state)] for state in range(len(self.states.fields))]
            changes += [own - other for own, other in zip(*maps, strict=True)]
            rates = [changes[self.roles.fields.index(rate.field)] / self.time._length for rate in self.roles.rates]
            rows = [before + thetas @ change, *maps[0], *rates]
            rest = Csr((self.spaces.size - sum(own.shape[0] for own in rows), self.size))
            self._known[key] = compact(scipy.sparse.vstack([*map(Csr, rows), rest], format="csr"))
        return self._known[key]

    def given(self, number: int, at_end: bool = False) -> Array:
        """The nodal values when all unknowns are zero."""
        if not (self.has_moving_given or self.roles.series):
            return self._steady_given
        return self._given(number, at_end)

    def state_lift(self, number: int, is_after: bool) -> Csr:
        """To all nodes of the states, before a step or after it."""
        if (key := ("states", number * self.has_moving_lift, is_after)) not in self._known:
            maps = self.controls.spatial.maps
            own, of_controls = (self.after, self.now) if is_after else (self.before, self.earlier)
            rows = [lift @ self._picking(own) for lift in self.states.maps]
            for state, drives in enumerate(self._drives(number + is_after)):
                for control, drive in drives.items():
                    rows[state] = rows[state] + drive @ maps[control] @ self._picking(of_controls)
            self._known[key] = compact(scipy.sparse.vstack(rows, format="csr"))
        return self._known[key]

    def state_given(self, moment: int) -> Array:
        """At all nodes of the states, at the time with this number."""
        if (key := ("given", moment * self.has_moving_given)) not in self._known:
            self._make_room(self.has_moving_given)
            nodal = np.zeros(self.states.start.size)
            for state, (conditions, own) in enumerate(
                zip(self._conditions, self.states.spaces.split(nodal), strict=True)
            ):
                with blaming(f"at t = {(time := self._time_of(state, moment)):g}"):
                    own[conditions.fixed] = conditions.values_at(time)
            given = self.controls.given(max(moment - 1, 0))
            if any(map(np.any, given)):
                for own, drives in zip(self.states.spaces.split(nodal), self._drives(moment), strict=True):
                    own += sum(drive @ given[control] for control, drive in drives.items())
            self._known[key] = nodal[self.states.fixed]
        nodal = np.zeros(self.states.start.size)
        nodal[self.states.fixed] = self._known[key]
        return nodal

    def state_bounds(self, moment: int) -> tuple[Array, Array]:
        sides = []
        for state, conditions in enumerate(self._conditions):
            with blaming(f"at t = {(time := self._time_of(state, moment)):g}"):
                conditions.values_at(time)
                sides.append([np.broadcast_to(side, conditions.space.size) for side in conditions.bounds()])
        return tuple(map(np.concatenate, zip(*sides, strict=True)))  # type: ignore[return-value]

    @cached_property
    def _steady_given(self) -> Array:
        return self._given(0, False)

    def _given(self, number: int, at_end: bool) -> Array:
        before, after, controls = self.state_given(number), self.state_given(number + 1), self.controls.given(number)
        changes = self.states.spaces.split(after - before)
        if self.looks_back:
            changes += list(map(np.subtract, controls, self.controls.given(max(number - 1, 0))))
        rates = [changes[self.roles.fields.index(rate.field)] / self.time._length for rate in self.roles.rates]
        time = self.time.times[number + 1] if at_end else self.time.stage_times[number]
        series = [field._start.at_time(time, self.spaces.domain).ravel() for field in self.roles.series]
        values = after if at_end else before + self._thetas * (after - before)
        return np.concatenate([values, *controls, *rates, *series, np.zeros(after.size)])

    def _drives(self, moment: int) -> list[dict[int, Csr]]:
        states = range(len(self.states.fields))
        return [self.states.drives(state, self.controls.spatial, self._time_of(state, moment)) for state in states]

    def _time_of(self, state: int, moment: int) -> float:
        return self.time.stage_times[moment - 1] if moment and self._is_on_steps[state] else self.time.times[moment]

    def _rows(self, state: int) -> slice:
        return slice(first := self.states.spaces.starts[state], first + self.states.spaces[state].size)

    def _picking(self, part: slice) -> Csr:
        first, last, _ = part.indices(self.size)
        return scipy.sparse.eye_array(last - first, self.size, k=first, format="csr")

    def _make_room(self, moves: bool) -> None:
        if moves and not self._keeps and len(self._known) > 12:
            steady = ("lift", "states") * (not self.has_moving_lift)
            self._known = {key: own for key, own in self._known.items() if key[0] in steady}


@dataclass
class TimeStep:
    stages: Stages
    number: int
    unknowns: Array

    @cached_property
    def nodal(self) -> Array:
        return self.nodal_at(False)

    def nodal_at(self, end: bool) -> Array:
        nodal = times(self.stages.lift(self.number, end), self.unknowns)
        nodal += self.stages.given(self.number, end)
        return nodal

    def states(self, is_after: bool = True) -> Array:
        """At all nodes."""
        stages = self.stages
        return stages.state_lift(self.number, is_after) @ self.unknowns + stages.state_given(self.number + is_after)

    def tested(self, multiplier: Array) -> Array:
        """The nodal values, with these for the test functions."""
        nodal = self.nodal.copy()
        nodal[self.stages.tests] = multiplier
        return nodal
