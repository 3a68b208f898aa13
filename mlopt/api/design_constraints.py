"""A black box's constraints, from SciPy's three forms or from texts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from mlopt.core.errors import InputError, blaming, warn_of_input
from mlopt.derivative_free.evaluation.calls import DesignConstraint


@dataclass(frozen=True)
class _OfVariables:
    function: Callable[..., Any]
    args: tuple[Any, ...] = ()

    def __call__(self, point: np.ndarray, _: Mapping[str, float]) -> Any:
        return self.function(point, *self.args)


def read_constraints(given: Any, variables: Sequence[str], has_outputs: bool) -> list[DesignConstraint]:
    is_several = isinstance(given, list | tuple)
    constraints = []
    for number, entry in enumerate(given if is_several else () if given is None else [given]):
        with blaming(name := f"constraint {number}"):
            if isinstance(entry, str):
                from mlopt.io.problem_files.responses import constraints_of

                constraints += constraints_of(entry, variables, None if has_outputs else (), {})
            else:
                constraints.append(_of_scipy(name, entry, len(variables)))
    return constraints


def _of_scipy(name: str, entry: Any, size: int) -> DesignConstraint:
    if isinstance(entry, Mapping):
        kind, args = str(entry.get("type")).lower(), entry.get("args", ())
        if kind not in ("eq", "ineq") or not callable(entry.get("fun")):
            raise InputError("as a dict, it needs a 'type', which is 'eq' or 'ineq', and a function 'fun'")
        function = _OfVariables(entry["fun"], tuple(args) if isinstance(args, list | tuple) else (args,))
        return DesignConstraint(name, function, 0.0, 0.0 if kind == "eq" else np.inf)
    if not isinstance(entry, LinearConstraint | NonlinearConstraint):
        raise InputError(f"it must be a LinearConstraint, a NonlinearConstraint, a dict or a text, not {entry!r}")
    try:
        lower, upper = np.broadcast_arrays(np.array(entry.lb, dtype=float), np.array(entry.ub, dtype=float))
    except (TypeError, ValueError):
        raise InputError("its limits must be numbers, and as many on each side") from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise InputError("no number lies between its limits")
    if np.any(entry.keep_feasible):
        warn_of_input(f"{name}: keep_feasible is ignored; of all limits, only the bounds hold at every call")
    if isinstance(entry, NonlinearConstraint):
        if not callable(entry.fun):
            raise InputError(f"its fun must be a function, not {entry.fun!r}")
        return DesignConstraint(name, _OfVariables(entry.fun), lower, upper)
    matrix = np.array(entry.A.toarray() if issparse(entry.A) else entry.A, dtype=float)
    if matrix.shape[1] != size or not np.isfinite(matrix).all():
        raise InputError(f"its matrix must have {size} columns of finite numbers, one a variable")
    return DesignConstraint(name, matrix, lower, upper)
