"""Expressions and parts that a user gives to a result, in SymPy or as text."""

from __future__ import annotations

import re
from typing import Any

from mlopt.core.errors import InputError
from mlopt.forms.components import MOST_COMPONENTS
from mlopt.forms.data import as_expression
from mlopt.forms.field import Field, Variable
from mlopt.forms.functions import check_functions
from mlopt.forms.parts import Part, checked_part
from mlopt.forms.positional import TIME
from mlopt.forms.tensors import as_tensor, is_tensor
from mlopt.io.problem_files.formulas import Value, formula, number
from mlopt.results.snapshots import snapshot
from mlopt.results.solution import Solution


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
