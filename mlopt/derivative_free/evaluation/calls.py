"""One call of a user's function. Workers load this module, so it needs NumPy alone."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf, isfinite, nan
from time import perf_counter
from typing import Any, Literal

import numpy as np

from mlopt.core.errors import InputError

Returns = Literal["value", "residuals", "elements"]
Response = Callable[[np.ndarray, Mapping[str, float]], Any]  # of the variables and the named outputs


class Failure(Exception):
    """Raised by a function that has no value at this point. The text says why."""


class Fault(Failure):
    """A failure that is the machine's, and says nothing of the point."""


@dataclass(frozen=True)
class Evaluation:
    level: int
    point: np.ndarray
    value: float  # NaN if it failed
    seconds: float
    terms: np.ndarray | None = None  # the residuals, or the elements' values
    failure: str = ""
    outputs: Mapping[str, float] = field(default_factory=dict)
    constraints: Sequence[np.ndarray] = ()  # the values of each constraint's function
    is_fault: bool = False
    worker: str = ""  # of a cluster, on which there was a fault


@dataclass(frozen=True)
class DesignConstraint:
    """lower ≤ function ≤ upper, for a number or a vector. A linear one has a matrix in place of the function."""

    name: str
    function: Response | np.ndarray
    lower: Any = -inf
    upper: Any = inf

    def values(self, point: np.ndarray, outputs: Mapping[str, float]) -> np.ndarray:
        returned = self.function(point.copy(), outputs) if callable(self.function) else self.function @ point
        numbers = _as_array(returned)
        if numbers.dtype.kind not in "iuf":
            raise InputError(f"{self.name} must return real numbers, not {type(returned).__name__}")
        return numbers.astype(float).ravel()

    def inequalities(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Indices, signs and limits, such that signs·(values[indices] − limits) ≤ 0. An equation gives two."""
        try:
            limits = np.concatenate([np.broadcast_to(np.ravel(side), count) for side in (self.lower, self.upper)])
        except ValueError:
            raise InputError(f"{self.name} has {count} values, and limits for another number of them") from None
        kept = np.isfinite(limits)
        return np.tile(np.arange(count), 2)[kept], np.repeat([-1.0, 1.0], count)[kept], limits[kept]


@dataclass(frozen=True)
class Signature:
    """How the functions are called, and what is made of their answers."""

    args: tuple[Any, ...] = ()
    returns: Returns = "value"
    objective: Response | None = None  # if they return named outputs
    constraints: Sequence[DesignConstraint] = ()


def call(function: Callable[..., Any], level: int, point: np.ndarray, signature: Signature) -> Evaluation:
    began, returns, outputs = perf_counter(), signature.returns, dict[str, float]()
    try:
        returned = function(point.copy(), *signature.args)
        if signature.objective:
            outputs = _as_outputs(returned)
            returned = signature.objective(point, outputs)
        numbers = _as_numbers(returned, returns)
        with np.errstate(all="ignore"):
            value = float(numbers @ numbers if returns == "residuals" else numbers.sum())
        if not isfinite(value):
            raise Failure(f"the value is {value}")
        constraints = [constraint.values(point, outputs) for constraint in signature.constraints]
        for constraint, values in zip(signature.constraints, constraints, strict=True):
            if not np.isfinite(values).all():
                raise Failure(f"{constraint.name} has the value {values[~np.isfinite(values)][0]}")
    except Fault as fault:
        return Evaluation(level, point, nan, perf_counter() - began, None, str(fault), is_fault=True, worker=_worker())
    except Failure as failure:
        return Evaluation(level, point, nan, perf_counter() - began, None, str(failure))
    terms = None if returns == "value" else numbers
    return Evaluation(level, point, value, perf_counter() - began, terms, "", outputs, constraints)


def _worker() -> str:
    with suppress(KeyError, ValueError):
        return str(sys.modules["distributed"].get_worker().address)
    return ""


def _as_array(returned: Any) -> np.ndarray:
    try:
        return np.asarray(returned)
    except ValueError:  # ragged
        return np.array(None)


def _as_outputs(returned: Any) -> dict[str, float]:
    if isinstance(returned, float) and not isfinite(returned):
        raise Failure(f"the value is {returned}")
    if not isinstance(returned, Mapping):
        raise InputError(f"with minimize=, the function must return a dict of outputs, not {type(returned).__name__}")
    for name, output in returned.items():
        if (number := _as_array(output)).dtype.kind not in "iuf" or number.size != 1:
            raise InputError(f"the output {name!r} must be one real number, not {type(output).__name__}")
    return {str(name): float(np.asarray(output).item()) for name, output in returned.items()}


def _as_numbers(returned: Any, returns: Returns) -> np.ndarray:
    numbers = _as_array(returned)
    if numbers.dtype.kind in "iuf" and (numbers.size == 1 or (numbers.size and returns != "value")):
        return numbers.astype(float).ravel()
    wanted = "one real number" if returns == "value" else f"its {returns} as real numbers"
    shape = f" of shape {numbers.shape}" if numbers.ndim else ""
    hint = "; for a sum of squares, pass residuals=True" * (returns == "value" and numbers.size > 1)
    hint += "; say which output to minimize, as in minimize='mass'" * isinstance(returned, Mapping)
    raise InputError(f"the function must return {wanted}, not {type(returned).__name__}{shape}{hint}")
