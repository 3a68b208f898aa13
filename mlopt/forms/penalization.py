"""Densities without a filter: controls that a constraint limits, and in which the state equation is not linear."""

from __future__ import annotations

from mlopt.forms.degrees import HIGHER, degrees
from mlopt.forms.field import Field, Variable, fields_in
from mlopt.forms.integral import Integral
from mlopt.forms.roles import Roles, symbols_of


def penalized(objective: Integral, roles: Roles) -> list[Field]:
    """It may be nonlinear in a state that only smooths the control, as a Helmholtz filter does."""
    assert objective.state is not None
    forms = list(objective.state.densities.values())
    held = [fields_in(*one.integral.densities.values()) for one in objective.constraints]
    limited = {field for own in held if set(own) <= set(roles.controls) for field in own}
    found = []
    for control in (own for own in roles.controls if own in limited and not isinstance(own, Variable)):
        densities = [control]
        for state, test in zip(roles.states, roles.tests, strict=True):
            terms = [form.diff(own) for form in forms for own in symbols_of([test])]
            pair = {state, control}
            if set(fields_in(*terms)) == pair and all(HIGHER not in degrees(t, symbols_of(pair)) for t in terms):
                densities.append(state)
        if any(HIGHER in degrees(form, symbols_of(densities)) for form in forms):
            found.append(control)
    return found
