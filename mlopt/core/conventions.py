"""SciPy's conventions for the arguments of a custom method of `scipy.optimize.minimize`."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from math import ceil, inf
from numbers import Real
from typing import Any

import numpy as np
import scipy  # its subpackages load on first use
from numpy.typing import ArrayLike

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError

LARGEST_LIMIT = 10**15


def read_start(x0: ArrayLike) -> Array:
    try:
        start = np.atleast_1d(np.array(x0, dtype=float))
    except (TypeError, ValueError):
        start = np.empty(0)
    if start.ndim != 1 or not start.size or not np.isfinite(start).all():
        raise InputError("x0 must be a vector of finite numbers")
    return start


def read_bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    """The lower and upper side, as views that must not be written to."""
    try:
        if bounds is None:
            sides = [-np.inf, np.inf]
        elif hasattr(bounds, "lb"):
            sides = [bounds.lb, bounds.ub]
        else:
            pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
            sides = list(np.array(pairs, dtype=float).reshape(len(pairs), 2).T)
        lower, upper = (np.broadcast_to(np.asarray(side, dtype=float), size) for side in sides)
    except (TypeError, ValueError):
        raise InputError(f"bounds must be a scipy.optimize.Bounds or (low, high) pairs, for {size} unknowns") from None
    if (wrong := ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)).any():
        index = int(wrong.argmax())
        raise InputError(f"no number lies within the bounds of unknown {index}: {lower[index]:g} to {upper[index]:g}")
    return lower, upper


def read_limit(limit: Any) -> Any:
    """A limit on a count may be any real number, and infinite for none."""
    if not isinstance(limit, Real) or not 0 < float(limit) <= inf:
        return limit  # for the options to judge
    return LARGEST_LIMIT if limit == inf else ceil(limit)


def read_tolerance(tol: Any, least: float) -> Any:
    """Zero asks for as much as rounding allows, which for the method is `least`."""
    return least if isinstance(tol, Real) and tol == 0 else tol


def refuse_constraints(method: str, constraints: Any) -> None:
    if constraints is not None and (not isinstance(constraints, Sequence) or len(constraints)):
        raise InputError(f"{method} takes bounds, but no other constraints")


def warn_of_unknown(options: Mapping[str, Any]) -> None:
    """SciPy may pass new arguments as None, so only those with a value count."""
    if ignored := [name for name, value in options.items() if value is not None]:
        warnings.warn(f"Unknown solver options: {', '.join(ignored)}", scipy.optimize.OptimizeWarning, stacklevel=4)


def with_state(callback: Callable[..., Any]) -> Callable[[scipy.optimize.OptimizeResult], object]:
    """A callback in either of SciPy's two forms, as one that takes the state."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        wants_result = False
    return lambda state: callback(intermediate_result=state) if wants_result else callback(state.x)
