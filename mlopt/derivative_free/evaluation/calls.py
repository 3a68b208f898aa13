"""One call of a user's function. Workers load this module, so it needs NumPy alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite, nan
from time import perf_counter
from typing import Any, Literal

import numpy as np

from mlopt.core.errors import InputError

Returns = Literal["value", "residuals", "elements"]


class Failure(Exception):
    """Raised by a function that has no value at this point. The text says why."""


@dataclass(frozen=True)
class Evaluation:
    level: int
    point: np.ndarray
    value: float  # NaN if it failed
    seconds: float
    terms: np.ndarray | None = None  # the residuals, or the elements' values
    failure: str = ""


def call(
    function: Callable[..., Any], level: int, point: np.ndarray, args: tuple[Any, ...], returns: Returns
) -> Evaluation:
    began = perf_counter()
    try:
        returned = function(point.copy(), *args)
    except Failure as failure:
        return Evaluation(level, point, nan, perf_counter() - began, failure=str(failure))
    seconds, numbers = perf_counter() - began, _as_numbers(returned, returns)
    with np.errstate(all="ignore"):
        value = float(numbers @ numbers if returns == "residuals" else numbers.sum())
    if not isfinite(value):
        return Evaluation(level, point, nan, seconds, failure=f"the value is {value}")
    return Evaluation(level, point, value, seconds, None if returns == "value" else numbers)


def _as_numbers(returned: Any, returns: Returns) -> np.ndarray:
    try:
        numbers = np.asarray(returned)
    except ValueError:  # ragged
        numbers = np.array(None)
    if numbers.dtype.kind in "iuf" and (numbers.size == 1 or (numbers.size and returns != "value")):
        return numbers.astype(float).ravel()
    wanted = "one real number" if returns == "value" else f"its {returns} as real numbers"
    shape = f" of shape {numbers.shape}" if numbers.ndim else ""
    hint = "; for a sum of squares, pass residuals=True" * (returns == "value" and numbers.size > 1)
    raise InputError(f"the function must return {wanted}, not {type(returned).__name__}{shape}{hint}")
