"""What a user asks of a result, in expressions or in text; and the outputs that a problem file lists."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import sympy

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, blaming
from mlopt.forms.components import MOST_COMPONENTS
from mlopt.forms.data import as_expression
from mlopt.forms.field import Field, Variable
from mlopt.forms.functions import check_functions
from mlopt.forms.parts import Part, checked_part, nodes_of
from mlopt.forms.positional import TIME
from mlopt.forms.study import OutputRequest
from mlopt.forms.tensors import as_tensor, is_tensor
from mlopt.io.problem_files.formulas import Value, formula, number
from mlopt.results import evaluation
from mlopt.results.snapshots import over_time, snapshot
from mlopt.results.solution import Solution

Found = TypeVar("Found", bound=Solution)


class _ResultScope:
    """A result's fields, variables and parameters, as the names of a formula."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self.coordinates = snapshot(solution, -1), solution.domain.coordinates
        self.has_time = "time" in solution.statement
        self._known = {name: number(value) for name, value in solution.parameters.items()} | dict(solution.names)
        self._known |= {axis.name: axis for axis in self.coordinates}
        if self.has_time and "t" not in (*self._known, *solution.fields, *solution.variables):
            self._known["t"] = TIME
        self.names = dict.fromkeys([*self._known, *solution.fields, *solution.variables])

    def value_of(self, name: str) -> Value:
        solution = self._solution
        if name in solution.variables:
            self._known.setdefault(name, Variable(solution.domain, name))
        elif name not in self._known:
            if len(shape := solution.nodal(name).shape[1:]) > 1 or max(shape, default=1) > MOST_COMPONENTS:
                raise InputError(f"{name} is a stored matrix; its values are in fields[{name!r}]")
            components, degree = shape[0] if shape else None, solution.degrees.get(name, 1)
            self._known[name] = Field(solution.domain, name, components=components, degree=degree)
        return self._known[name]


def expression_of(solution: Solution, given: Any) -> Any:
    if isinstance(given, str):
        return formula(given, _ResultScope(solution))
    expression = (as_tensor if is_tensor(given) else as_expression)(given, "the expression")
    for entry in expression if expression.is_Matrix else [expression]:
        check_functions(entry, "the expression")
    return expression


def part_of(solution: Solution, given: Any) -> Part:
    if isinstance(given, str) and re.search("[<>=≤≥]", given):
        given = formula(given, _ResultScope(solution))
    return checked_part(given, solution.domain)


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
