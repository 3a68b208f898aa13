"""The states at the start, as a function of the controls that their initial values hold, node by node."""

from __future__ import annotations

from itertools import product

import numpy as np
import scipy.sparse
import sympy

from mlopt.control.spaces import States, embedding
from mlopt.control.transient.schedule import Schedule
from mlopt.core.bounds import Array
from mlopt.forms.data import refuse_where, sample
from mlopt.forms.degrees import HIGHER, degrees
from mlopt.forms.field import Field, initial_controls
from mlopt.linalg.sparse.chains import Csr


class InitialValues:
    """Its derivatives are by a step's local controls. A state without dt begins at its start."""

    def __init__(self, states: States, controls: Schedule) -> None:
        self._states, self._controls, self._time = states, controls, controls.time.start
        self._controlled = [number for number, state in enumerate(states.fields) if initial_controls(state)]
        self._given, self.is_controlled = states.start.copy(), np.isin(states.field_of, self._controlled)
        for number, (state, own) in enumerate(zip(states.fields, states.spaces.split(self._given), strict=True)):
            if state._initial is not None and number not in self._controlled:
                own[:] = self._sampled(state._initial, number, {})
                is_wrong = ~np.isfinite(own) & (np.diff(states.maps[number].indptr) > 0)
                space = states.spaces[number]
                refuse_where(is_wrong.reshape(space.shape), space.nodes, f"the initial value of {state} is not finite")
        fields = [states.fields[number] for number in self._controlled]
        self.is_linear = all(HIGHER not in degrees(own._initial, {*initial_controls(own)}) for own in fields)

    def at(self, point: Array) -> Array:
        nodal = self._given.copy()
        for number in self._controlled:
            state = self._states.fields[number]
            self._states.spaces.split(nodal)[number][:] = self._sampled(
                state._initial, number, self._values(number, point)
            )
        return nodal[self._states.free]

    def jacobian(self, point: Array) -> Csr:
        total = Csr((self._states.size, self._controls.local_size))
        for number in self._controlled:
            state, values = self._states.fields[number], self._values(number, point)
            for control in values:
                slopes = scipy.sparse.diags_array(self._sampled(state._initial.diff(control), number, values))
                total += self._states.maps[number].T @ slopes @ self._lift(number, control)
        return Csr(total)

    def hessian(self, point: Array, weights: Array) -> Csr:
        """Of the sum of the free states with these weights."""
        total = Csr((self._controls.local_size,) * 2)
        for number in self._controlled if not self.is_linear else ():
            state, values = self._states.fields[number], self._values(number, point)
            for one, other in product(values, values):
                second = self._sampled(state._initial.diff(one).diff(other), number, values)
                middle = scipy.sparse.diags_array(np.nan_to_num(second * (self._states.maps[number] @ weights)))
                total += self._lift(number, one).T @ middle @ self._lift(number, other)
        return Csr(total)

    def _lift(self, number: int, control: Field) -> Csr:
        spatial = self._controls.spatial
        return embedding(control, self._states.spaces[number]) @ spatial.maps[spatial.fields.index(control)]

    def _values(self, number: int, point: Array) -> dict[sympy.Symbol, Array]:
        spatial, space, values = self._controls.spatial, self._states.spaces[number], {}
        for control in initial_controls(self._states.fields[number]):
            own = spatial.fields.index(control)
            nodal = spatial.maps[own] @ self._controls.local(point, 0) + spatial.given[own]
            values[control] = (embedding(control, space) @ nodal).reshape(space.shape)
        return values

    def _sampled(self, data: object, number: int, values: dict[sympy.Symbol, Array]) -> Array:
        space, what = self._states.spaces[number], f"the initial value of {self._states.fields[number]}"
        return np.broadcast_to(sample(data, space.nodes, what, None, self._time, values), space.shape).ravel()
