"""Whether all that depends on time in a problem fits together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy

from mlopt.core.errors import InputError, warn_of_input
from mlopt.forms.field import Field, Rate, Variable, fields_in, initial_controls
from mlopt.forms.integral import Integral
from mlopt.forms.observations import Observations, time_column
from mlopt.forms.positional import Temporal
from mlopt.forms.time import FINAL, Time, varies

NO_TIME = "the problem has no time: add a [time] table, or in Python time=mlopt.Time(end, steps) beside the weak form"
ROUNDED = 1e-6  # of the interval, by which a time in a table may miss it


def check_stationary(fields: Sequence[Field], integrals: Sequence[Integral]) -> None:
    densities = [density for one in integrals for density in one.densities.values()]
    for field in (*fields, *fields_in(*densities)):
        reasons = {
            f"{field.name} is a derivative in time": isinstance(field, Rate),
            f"{field._label} has an initial value": field._initial is not None,
            f"{field._label} is time-dependent": field._time_dependent,
            f"the values given for {field._label} depend on time": any(map(varies, _given(field))),
        }
        if reason := next((reason for reason, holds in reasons.items() if holds), None):
            raise InputError(f"{reason}, but {NO_TIME}")
    if any(density.has(FINAL) for density in densities):
        raise InputError(f"there is a final cost, but {NO_TIME}")
    if any(map(varies, densities)):
        raise InputError(f"an expression depends on time, but {NO_TIME}")


def rates_of(objective: Integral, states: Sequence[Field], controls: Sequence[Field]) -> tuple[Rate, ...]:
    """Those that a step needs. That of a control which is constant in time is zero, and not among them."""
    assert objective.state is not None
    integrals = [objective.state, *objective.integrals]
    if objective.time is None:
        check_stationary(objective.fields, integrals)
        return ()
    forms = list(objective.state.densities.values())
    densities = [density for one in integrals for density in one.densities.values()]
    in_form, anywhere = ([own for own in fields_in(*where) if isinstance(own, Rate)] for where in (forms, densities))
    if not (stepped := [rate.field for rate in in_form if rate.field in states]):
        name = states[0]._label
        raise InputError(
            f"the problem has a time, but the weak form holds no dt of a state; add dt({name})*test({name})"
        )
    if any(form.has(FINAL) for form in forms):
        raise InputError("the weak form holds at all times, so no term of it can be final")
    if stray := [rate for rate in anywhere if rate.field in states and rate.field not in stepped]:
        raise InputError(f"{stray[0]} can be used only if the weak form holds it too")
    _check_initial_values(states, stepped)
    _check_controls(controls)
    _check_times(objective.time, integrals, [*densities, *(own for field in objective.fields for own in _given(field))])
    return tuple(rate for rate in anywhere if rate.field in states or rate.field._time_dependent)


def _given(field: Field) -> Iterator[object]:
    yield from (field._lower, field._upper, field._start, *field._boundary.values())
    yield from (factor for factors in field._control_factors.values() for factor in factors.values())


def _check_initial_values(states: Sequence[Field], stepped: Sequence[Field]) -> None:
    for state in states:
        name = state._label
        if state._initial is None and state in stepped:
            raise InputError(f"{state} has no initial value, which dt({name}) needs; give it one, as initial = 0")
        for other in initial_controls(state):
            if other in states or other._time_dependent:
                kind = "a state" if other in states else "time-dependent"
                raise InputError(f"the initial value of {name} cannot hold {other}, which is {kind}")
            if not (isinstance(other, Variable) or other._degree in (state._degree, min(state._degree, 1))):
                raise InputError(f"{other} is in the initial value of {name}, so it needs the degree of {name}")


def _check_controls(controls: Sequence[Field]) -> None:
    for control in controls:
        name = control._label
        if control._initial is not None:
            raise InputError(f"{name} is a control, since the weak form holds no test({name}); it has no initial value")
        if control._filter:
            raise InputError(f"{name} has a filter, which a problem with a time cannot have")
        if not control._time_dependent and any(map(varies, _given(control))):
            raise InputError(f"the values given for {name} depend on time; make it time_dependent, or leave t out")


def _check_times(time: Time, integrals: Sequence[Integral], expressions: Sequence[object]) -> None:
    slack, interval = ROUNDED * (time.end - time.start), f"{time.start:g} to {time.end:g}"
    for number, one in enumerate(integrals):
        for part, density in one.densities.items():
            if not (isinstance(part, Observations) and (column := time_column(part.columns))):
                continue
            if not number or density.has(FINAL):
                raise InputError(
                    f"the {part} have times, so they can be in no {'final cost' if number else 'weak form'}"
                )
            times = part[column].values
            if (outside := (times < time.start - slack) | (times > time.end + slack)).any():
                raise InputError(f"one of the {part} has t = {times[outside][0]:g}, but the time runs from {interval}")
    symbols = (own.atoms(sympy.Symbol) for own in expressions if isinstance(own, sympy.Basic))
    for data in sorted({getattr(own, "data", own) for own in set().union(*symbols)}, key=str):
        if isinstance(data, Temporal):
            first, last = np.asarray(data.times)[[0, -1]]  # type: ignore[attr-defined]
            if max(first - time.start, time.end - last) > slack + np.diff(data.times).max():  # type: ignore[attr-defined]
                warn_of_input(
                    f"the data {data} run from t = {first:g} to {last:g}, and the problem from {interval}; "
                    "beyond them the nearest values hold"
                )
