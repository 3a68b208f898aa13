"""A solution with a time, at one of its times; and expressions of it over all of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import sympy

from mlopt.core.errors import InputError
from mlopt.forms.field import Rate, fields_in
from mlopt.forms.given import Measured
from mlopt.forms.time import MeasuredSeries, in_time, varies
from mlopt.results.series import SeriesAllocator
from mlopt.results.solution import Forces, Solution
from mlopt.runtime.memory_limits import available_bytes

Found = TypeVar("Found", bound=Solution)
ROUNDED = 1e-6  # of a step


def snapshot(solution: Found, moment: int) -> Found:
    """At the time with this number. A control has the value of the step that ends there, or of the first."""
    if solution.times is None:
        return solution
    count, varying = len(solution.times), solution.varying

    def now(series: Any) -> Any:
        if not len(series):  # not even the first step has succeeded
            return np.zeros(series.shape[1:])
        return series[moment % count if len(series) == count else max(moment % count - 1, 0)]

    members: dict[str, Any] = {
        group: {name: now(own) if name in varying else own for name, own in getattr(solution, group).items()}
        for group in ("fields", "lower", "upper", "contact", "quadratic")
    }
    for group in ("boundary_forces", "contact_forces"):
        forces = getattr(solution, group).items()
        members[group] = {
            name: Forces(own.entries, now(own.values)) if name in varying else own for name, own in forces
        }
    variables = {name: float(now(own)) if np.ndim(own) else own for name, own in solution.variables.items()}
    outputs = {name: own[moment] for name, own in solution.outputs.items()}
    statement = solution.statement | {"instant": float(solution.times[moment])}
    return replace(
        solution, **members, variables=variables, outputs=outputs, statement=statement, times=None, varying=()
    )


def at_time(solution: Found, time: float) -> Found:
    """Between two times, states are interpolated linearly."""
    if (times := solution.times) is None:
        raise InputError("this result has no time")
    slack = ROUNDED * (times[-1] - times[0]) / max(len(times) - 1, 1)
    if not (isinstance(time, Real) and times[0] - slack <= time <= times[-1] + slack):
        raise InputError(f"the time must be a number from {times[0]:g} to {times[-1]:g}, not {time!r}")
    moment = min(int(np.searchsorted(times, time - slack)), len(times) - 1)
    after = snapshot(solution, moment)
    if times[moment] <= time + slack:
        return after
    before, share = snapshot(solution, moment - 1), (times[moment] - time) / (times[moment] - times[moment - 1])
    blended = [name for name in solution.varying if len(solution.fields[name]) == len(times)]
    members: dict[str, Any] = {
        group: {
            n: own + share * (getattr(before, group)[n] - own) if n in blended else own for n, own in arrays.items()
        }
        for group, arrays in (("fields", after.fields), ("quadratic", after.quadratic))
    }
    outputs = {n: np.add(own, share * np.subtract(before.outputs[n], own)).tolist() for n, own in after.outputs.items()}
    return replace(after, **members, outputs=outputs, statement=after.statement | {"instant": float(time)})


def over_time(solution: Solution, expression: Any, function: Callable[[Solution, Any], Any]) -> Any:
    """A function of a solution and an expression, which may be None. With a time, a series of its values."""
    if solution.times is None:
        return function(solution, _frozen(solution, expression))
    rates = [own for own in fields_in(expression) if isinstance(own, Rate)] if expression is not None else []
    series = None
    for moment in range(len(solution.times)):
        now = _with_rates(solution, moment, rates)
        values = np.asarray(function(now, _frozen(now, expression)))
        series = (
            SeriesAllocator(available_bytes()[0] / 4).series(len(solution.times), values) if series is None else series
        )
        series[moment] = values
    return series


def _with_rates(solution: Solution, moment: int, rates: list[Rate]) -> Solution:
    """The difference quotients of the step that ends there, or of the first."""
    now, later = snapshot(solution, moment), max(moment, 1)
    if not rates or solution.times is None or len(solution.times) < 2:
        return now
    before, after, length = snapshot(solution, later - 1), snapshot(solution, later), np.diff(solution.times[:2])[0]
    for rate in rates:
        name, label = rate.field._label, rate._label
        for group in ("fields", "quadratic", "variables"):
            if name in getattr(now, group):
                change = (getattr(after, group)[name] - getattr(before, group)[name]) / length
                target = now.fields if group == "variables" else getattr(now, group)
                target[label] = np.full(now.domain.shape, change) if group == "variables" else change
        now = replace(now, degrees=now.degrees | ({label: now.degrees[name]} if name in now.degrees else {}))
    return now


def _frozen(solution: Solution, expression: Any) -> Any:
    if not varies(expression):
        return expression
    if (time := solution.statement.get("instant")) is None:
        raise InputError("the expression depends on time, and this result has none")
    values = {symbol: sympy.Float(value) for symbol, value in in_time(expression, time).items()}
    for data in {getattr(symbol, "data", symbol) for symbol in expression.atoms(sympy.Symbol)}:
        if isinstance(data, MeasuredSeries):
            own = Measured(data.name, partial(data.at_time, time), data.dimension)
            values |= {data: own} | dict(zip(data._derivatives, own._derivatives, strict=True))
    return expression.xreplace(values)
