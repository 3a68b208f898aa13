"""Which fields of a problem are states, controls and test functions, and whether they can be."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy

from mlopt.core.errors import InputError
from mlopt.forms.degrees import HIGHER, degrees
from mlopt.forms.field import Field, Rate, TestFunction, Variable, fields_in
from mlopt.forms.integral import Integral
from mlopt.forms.time import varies
from mlopt.forms.time_roles import check_stationary, rates_of


@dataclass(frozen=True)
class Roles:
    """`tests` go with `states`, in their order."""

    states: tuple[Field, ...]
    controls: tuple[Field, ...]
    tests: tuple[TestFunction, ...]
    is_linear: bool  # whether the equation is linear in the states once the controls are given
    rates: tuple[Rate, ...] = ()  # of the states that have one in the weak form, and of time-dependent controls
    has_steady_jacobian: bool = False  # whether all time steps have the same one, once the controls are given
    series: tuple[Field, ...] = ()  # that stand for measured data over time

    @property
    def is_filtered(self) -> bool:
        return any(control._filter for control in self.controls)

    @property
    def has_state_bounds(self) -> bool:
        return any(map(_is_bounded, self.states))

    @property
    def fields(self) -> tuple[Field, ...]:
        return (*self.states, *self.controls, *self.rates, *self.series, *self.tests)


def check_plain(fields: Sequence[Field], integrals: Sequence[Integral] = ()) -> None:
    """Refuse what has a meaning only beside a state equation."""
    check_stationary(fields, integrals)
    for field in fields:
        if isinstance(field, TestFunction):
            raise InputError(f"{field} belongs in the weak form of a state equation, and there is none")
        if isinstance(field, Variable):
            raise InputError(f"the variable {field} is a control, and needs a state equation")
        if field._filter:
            raise InputError(f"{field} has a filter, which is for a control, and needs a state equation")
        if field._boundary_controls:
            raise InputError(f"the boundary value of {field} holds a control, which needs a state equation for {field}")


def roles_of(objective: Integral) -> Roles:
    assert objective.state is not None
    forms = list(objective.state.densities.values())
    others = [density for integral in objective.integrals for density in integral.densities.values()]
    tests = tuple(field for field in fields_in(*forms) if isinstance(field, TestFunction))
    if not tests:
        raise InputError("the weak form holds no test function; multiply the equation for T by test(T)")
    if stray := [field for field in fields_in(*others) if isinstance(field, TestFunction)]:
        raise InputError(f"{stray[0]} belongs in the weak form, not in the objective or a constraint")
    found = set().union(*(degrees(form, symbols_of(tests)) for form in forms))
    if found != {1}:
        fault = "is not linear in it" if HIGHER in found else "has none"
        raise InputError(f"every term of the weak form must have one factor {tests[0]} or its gradient; a term {fault}")
    states = tuple(test.state for test in tests)
    controls = tuple(field for field in objective.fields if field not in states)
    _check_states(states, controls, [own.field if isinstance(own, Rate) else own for own in fields_in(*forms)])
    rates = rates_of(objective, states, controls)
    _check_controls(controls, states, is_forward=not objective.densities)
    if bounded := next(filter(_is_bounded, states), None):
        if not objective.densities:
            raise InputError(
                f"the state {bounded} cannot have bounds in a forward solve, which has no control to keep them"
            )
        if any(control._filter for control in controls):
            raise InputError(f"the state {bounded} cannot have bounds beside a filter; constrain an integral of it")
    laplacians = {field._laplacian for field in (*objective.fields, *tests, *rates)}
    if any(density.free_symbols & laplacians for density in (*forms, *others)):
        raise InputError("laplace cannot stand beside a state equation; write −ΔT as dot(grad(T), grad(test(T)))")
    of_states = symbols_of([*states, *(rate for rate in rates if rate.field in states)])
    is_linear, varying = (
        all(HIGHER not in degrees(form, of_states) for form in forms),
        [c for c in controls if c._time_dependent],
    )
    moving = symbols_of([*varying, *(rate for rate in rates if rate.field in varying)])
    slopes = (form.diff(symbol) for form in forms for symbol in of_states & form.free_symbols)
    is_steady = bool(rates) and is_linear and not any(varies(own) or own.free_symbols & moving for own in slopes)
    return Roles(states, controls, tests, is_linear, rates, is_steady)


def adjoint_name(state: Field) -> str:
    return f"{state._label}_adjoint"


def design_name(density: Field) -> str:
    return f"{density._label}_design"


def symbols_of(fields: Iterable[Field]) -> set[sympy.Symbol]:
    return {symbol for field in fields for symbol in (field, *field._derivatives, field._laplacian)}


def _is_bounded(field: Field) -> bool:
    return bool(field._lower != -sympy.oo or field._upper != sympy.oo)


def _check_states(states: tuple[Field, ...], controls: tuple[Field, ...], in_form: Sequence[Field]) -> None:
    for state in states:
        if state not in in_form:
            raise InputError(f"the weak form holds test({state}), but not {state} itself")
        if state._filter:
            raise InputError(f"the state {state} cannot have a filter")
        if other := [driver for driver in state._boundary_controls if driver in states]:
            raise InputError(f"the boundary value of {state} holds {other[0]}, which is a state and no control")
        if other := [driver for driver in state._boundary_controls if not 0 < driver._degree <= state._degree]:
            raise InputError(f"{other[0]} is in the boundary value of {state}, so it needs degree 1 or that of {state}")
        if any(field._label == adjoint_name(state) for field in (*states, *controls)):
            raise InputError(f"the name {adjoint_name(state)} is kept for the adjoint of {state}")


def _check_controls(controls: tuple[Field, ...], states: tuple[Field, ...], is_forward: bool) -> None:
    if not (controls or is_forward):
        names = ", ".join(map(str, states))
        raise InputError(
            f"there is nothing to optimize: the state equation settles {names}, and there is no control; "
            "a forward solve has no objective"
        )
    if taken := {design_name(c) for c in controls if c._filter} & {field._label for field in (*states, *controls)}:
        raise InputError(f"the name {taken.pop()} is kept for the design variables of a filtered field")
    if driven := [control for control in controls if control._boundary_controls]:
        raise InputError(f"the boundary value of the control {driven[0]} must be given; only a state's may hold fields")
