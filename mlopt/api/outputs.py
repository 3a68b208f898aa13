"""Adding derived fields, and a problem file's outputs, to a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import sympy

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, blaming
from mlopt.forms.parts import nodes_of
from mlopt.forms.study import OutputRequest
from mlopt.results import evaluation
from mlopt.results.snapshots import over_time
from mlopt.results.solution import Solution

Found = TypeVar("Found", bound=Solution)


def with_arrays(solution: Found, arrays: Mapping[str, tuple[Array, int]]) -> Found:
    """With more fields, each given by its values and its degree, 0 or 1. With a time, they vary."""
    if taken := arrays.keys() & {*solution.fields, *solution.variables}:
        raise InputError(f"the result has a field {taken.pop()} already")
    groups: dict[str, Any] = {"lower": -np.inf, "upper": np.inf, "contact": np.int8(0)}
    members: dict[str, Any] = {
        group: getattr(solution, group) | {name: np.broadcast_to(value, own.shape) for name, (own, _) in arrays.items()}
        for group, value in groups.items()
    }
    fields = solution.fields | {name: values for name, (values, _) in arrays.items()}
    degrees = solution.degrees | {name: 0 for name, (_, degree) in arrays.items() if not degree}
    varying = () if solution.times is None else (*solution.varying, *arrays)
    return replace(solution, fields=fields, degrees=degrees, varying=varying, **members)


def with_outputs(solution: Found, outputs: Mapping[str, OutputRequest]) -> Found:
    numbers, arrays, supports = {}, {}, dict(solution.supports)
    for name, request in outputs.items():
        kind, subject, part = request
        with blaming(f"outputs.{name}"):
            expression = sympy.sympify(subject) if kind in ("integral", "field") else None
            values = over_time(solution, expression, partial(_output, request))
        if kind in ("integral", "reaction"):
            numbers[name] = np.asarray(values).tolist()
        else:
            arrays[name] = values, 1 if kind == "field" else solution.degrees.get(subject, 1)
            supports |= {} if part is None else {name: nodes_of(part, solution.domain)}
    return replace(with_arrays(solution, arrays), outputs=numbers, supports=supports) if outputs else solution


def _output(request: OutputRequest, solution: Solution, expression: Any) -> Array:
    kind, subject, part = request
    if kind == "integral":
        return evaluation.integrated(solution, expression, part, solution.quadrature)
    if kind == "reaction":
        return evaluation.reaction(solution, part, subject)
    if kind == "field":
        return evaluation.at_vertices(solution, expression)
    return evaluation.bound_multiplier(solution, subject, part)
