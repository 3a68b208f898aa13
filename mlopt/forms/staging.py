"""The integrals of a problem with a time, as terms of one step.

On a step, a state T stands for θ T(end) + (1 − θ) T(beginning), and dt(T) for their difference quotient. Both are
fields like any others, so one set of kernels serves all schemes and step lengths.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from mlopt.forms.field import Field, Rate, fields_in
from mlopt.forms.integral import Integral
from mlopt.forms.observations import Observations, Reading
from mlopt.forms.positional import TIME
from mlopt.forms.roles import Roles
from mlopt.forms.time import FINAL, MeasuredSeries, Signal


class Staged(NamedTuple):
    running: Integral  # to be integrated over time
    final: Integral
    observed: Integral  # its parts are observations with times


def with_series(roles: Roles, integrals: Sequence[Integral]) -> Roles:
    """With a field for each series of measured data, which a step fills with their values."""
    symbols = set().union(*(density.atoms(sympy.Symbol) for one in integrals for density in one.densities.values()))
    series = {own for symbol in symbols if isinstance(own := getattr(symbol, "data", symbol), MeasuredSeries)}
    fields = []
    for number, data in enumerate(sorted(series, key=lambda own: own._serial)):
        fields.append(Field._made(roles.states[0]._domain, f"data({number})", 1, {}, start=data))
    return replace(roles, series=tuple(fields))


def staged(integral: Integral, roles: Roles) -> Staged:
    standing: dict[sympy.Symbol, sympy.Expr] = {}
    for field in roles.series:
        standing |= {field._start: field} | dict(zip(field._start._derivatives, field._derivatives, strict=False))
    for rate in fields_in(*integral.densities.values()):
        if isinstance(rate, Rate) and rate not in roles.rates:
            standing |= dict.fromkeys((rate, *rate._derivatives), sympy.S.Zero)
    kinds: list[dict] = [{}, {}, {}]
    for part, density in integral.densities.items():
        density = density.xreplace(standing)
        if isinstance(part, Observations) and part.times:
            kinds[2][part] = _at_their_times(density, part, roles)
        else:
            kinds[0][part], kinds[1][part] = density.xreplace({FINAL: sympy.S.Zero}), density.diff(FINAL)
    kinds = [{part: density for part, density in kind.items() if density != 0} for kind in kinds]
    return Staged(*(Integral(kind, integral.fields, quadrature=integral.quadrature) for kind in kinds))


def _at_their_times(density: sympy.Expr, part: Observations, roles: Roles) -> sympy.Expr:
    """Each state is interpolated linearly between the ends of the step."""
    times = np.array(part.times)
    own = Reading("t", part.position, times)
    given = {TIME: own} | {
        s: Reading(s.name, part.position, np.interp(times, s.times, s.values)) for s in density.atoms(Signal)
    }
    moved = {
        symbol: symbol + (own - TIME) * change
        for rate in roles.rates
        if rate.field in roles.states
        for symbol, change in zip((rate.field, *rate.field._derivatives), (rate, *rate._derivatives), strict=True)
    }
    return density.xreplace(given | moved)
