"""The time interval and its steps, and the symbols that depend on time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import sympy

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, match_name, positive
from mlopt.forms.given import Distinct, Measured
from mlopt.forms.positional import TIME, Temporal
from mlopt.grids.domain import Domain

Scheme = Literal["implicit-euler", "crank-nicolson"]
THETAS = {"implicit-euler": 1.0, "crank-nicolson": 0.5}
MOST_STEPS = 10_000_000


class _Delta(sympy.Symbol):
    """A class of its own, so that it equals no symbol of a user's."""


FINAL = _Delta("δ(t - end)", real=True)  # the factor on a final cost


@dataclass(frozen=True)
class Time:
    """The interval on which a state equation with `mlopt.dt` is solved, in equal steps.

    Parameters
    ----------
    end : float
    steps : int
    scheme : {"implicit-euler", "crank-nicolson"}
        Of order 1 and 2. The first takes all expressions at each step's end, and the second in its middle.
    start : float

    Examples
    --------
    >>> time = mlopt.Time(end=2, steps=4)
    >>> time.times
    array([0. , 0.5, 1. , 1.5, 2. ])
    >>> source = sympy.sin(time.t)
    """

    end: float
    steps: int
    scheme: Scheme = "implicit-euler"
    start: float = 0.0

    def __post_init__(self) -> None:
        ends = [float(own) if isinstance(own, sympy.Expr) and own.is_number else own for own in (self.start, self.end)]
        if not (all(isinstance(own, Real) and isfinite(own) for own in ends) and ends[0] < ends[1]):
            raise InputError(f"the time must end after it starts, but it runs from {ends[0]!r} to {ends[1]!r}")
        if (steps := positive("steps", self.steps, whole=True)) > MOST_STEPS:
            raise InputError(f"steps must be at most {MOST_STEPS:,}, not {steps:,}")
        scheme = match_name("scheme", str(self.scheme).translate(str.maketrans("_ –", "---")), THETAS)
        vars(self).update(start=float(ends[0]), end=float(ends[1]), steps=steps, scheme=scheme)

    @property
    def t(self) -> sympy.Symbol:
        """The symbol for the time, to be used in expressions."""
        return TIME

    @cached_property
    def times(self) -> Array:
        """The start, and the end of each step."""
        times = self.start + (self.end - self.start) * np.arange(self.steps + 1) / self.steps
        times[-1] = self.end
        return times

    @cached_property
    def stage_times(self) -> Array:
        """For each step, the time at which the scheme takes the expressions, and to which a control's value belongs."""
        return self._theta * self.times[1:] + (1 - self._theta) * self.times[:-1]

    @property
    def _theta(self) -> float:
        return THETAS[self.scheme]

    @property
    def _length(self) -> float:
        return (self.end - self.start) / self.steps

    def _coarser(self) -> Time:
        return replace(self, steps=(self.steps + 1) // 2) if self.steps > 2 else self


class Signal(Temporal, Distinct):
    """Measured values over time, joined by straight lines."""

    def __new__(cls, name: str, times: Array, values: Array) -> Self:
        self = super().__new__(cls, name)
        self.times, self.values = times, values
        return self


class MeasuredSeries(Temporal, Measured):
    """Data in space for each of some times, joined by straight lines. `at_nodes` gives the first."""

    def __new__(cls, name: str, times: Array, frame: Callable[[int, Domain], Array], dimension: int) -> Self:
        self = super().__new__(cls, name, _First(frame), dimension)
        self.times, self._frame = times, frame
        return self

    def at_time(self, time: float, domain: Domain) -> Array:
        before, share = divmod(float(np.interp(time, self.times, np.arange(len(self.times)))), 1)
        if min(share, 1 - share) < 1e-9:
            return self._frame(round(before + share), domain)
        return (1 - share) * self._frame(int(before), domain) + share * self._frame(int(before) + 1, domain)


@dataclass(frozen=True)
class _First:
    frame: Callable[[int, Domain], Array]

    def __call__(self, domain: Domain) -> Array:
        return self.frame(0, domain)


def varies(data: object) -> bool:
    """Whether given values or an expression depend on time, other than through fields."""
    return isinstance(data, sympy.Basic | sympy.MatrixBase) and any(
        symbol == TIME or isinstance(getattr(symbol, "data", symbol), Temporal) for symbol in data.atoms(sympy.Symbol)
    )


def in_time(expression: sympy.Basic, time: Any) -> dict[sympy.Symbol, Any]:
    """The values of its symbols that depend on time alone, at one time or at an array of them."""
    return {TIME: time} | {own: np.interp(time, own.times, own.values) for own in expression.atoms(Signal)}
