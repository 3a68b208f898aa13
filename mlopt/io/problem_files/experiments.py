"""A problem file's [[experiments]]: each has its own states, they share the controls, and their objectives add up."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

import sympy

from mlopt.core.errors import InputError, blaming
from mlopt.forms.field import Field
from mlopt.forms.integral import Constraint, Integral
from mlopt.forms.roles import roles_of
from mlopt.forms.study import Study
from mlopt.io import limits
from mlopt.io.problem_files.definitions import Experiment, named, parameter_name
from mlopt.io.problem_files.toml_text import table


def experiments_of(sections: Mapping[str, Any], continued: Mapping[str, Any]) -> list[Experiment]:
    if (entries := sections.get("experiments")) is None:
        return []
    if not (isinstance(entries, list) and 1 <= len(entries) <= limits.EXPERIMENTS):
        raise InputError(f"begin each with [[experiments]], in double brackets; there may be {limits.EXPERIMENTS}")
    if "state" not in sections:
        raise InputError("each has a state of its own, so the file needs a section [state]")
    known = table(sections.get("parameters", {}))
    changes = [{parameter_name(name, sections): value for name, value in named(one).items()} for one in entries]
    for number, own in enumerate(changes, 1):
        if lacking := sorted(set().union(*changes) - own.keys() - set(known)):
            raise InputError(f"number {number} has no value for {lacking[0]}, and [parameters] has none either")
        if both := sorted(own.keys() & continued.keys()):
            raise InputError(f"{both[0]} is set here and in [continuation]")
    return [Experiment(number, len(changes), own) for number, own in enumerate(changes, 1)]


def joined(path: Path, build: Callable[[Experiment | None], Integral], experiments: list[Experiment]) -> Integral:
    if not experiments:
        return build(None)
    alone = [roles_of(build(experiment)) for experiment in experiments]
    states, controls = {state._label for state in alone[0].states}, alone[0].controls
    with blaming(f"{path}, experiments"):
        for roles in alone[1:]:
            if {state._label for state in roles.states} != states:
                raise InputError("they must all have the same states")
            for control, other in zip(controls, roles.controls, strict=True):
                if control._domain is not other._domain or _conditions(control) != _conditions(other):
                    raise InputError(f"they share {control._label}, so none may change its domain, bounds or start")
    shared = {own._label: sympy.ImmutableMatrix(own._components) if own._components else own for own in controls}
    problems = [build(experiment._replace(states=states, controls=shared)) for experiment in experiments]
    with blaming(f"{path}, experiments"):
        return _sum(problems, experiments)


def _conditions(control: Field) -> tuple[Any, ...]:
    shape = control._degree, control._filter, control._projection
    return control._boundary, control._lower, control._upper, control._start, *shape


def _sum(problems: list[Integral], experiments: list[Experiment]) -> Integral:
    """What is the same in all experiments stays once. Other constraints and outputs get their numbers."""
    first, pairs = problems[0], list(zip(experiments, problems, strict=True))
    total = reduce(add, (Integral(one.densities, one.fields, function=one.function) for one in problems))
    constraints: list[Constraint] = []
    for alike in zip(*(one.constraints for one in problems), strict=True):
        stated = [(one.integral.densities, str(one.integral.function), one.interval) for one in alike]
        if stated.count(stated[0]) == len(stated):
            constraints.append(alike[0])
        else:
            constraints += [
                replace(c, name=c.name and e.name_of(c.name)) for e, c in zip(experiments, alike, strict=True)
            ]
    outputs = _same([one.study.outputs for one in problems])
    for experiment, one in pairs:
        outputs |= {experiment.name_of(name): own for name, own in one.study.outputs.items() if name not in outputs}
    if any(one.time != first.time for one in problems):
        raise InputError("they must all have the same time and steps")
    total = total.subject_to(
        state=reduce(add, (one.state for one in problems)), constraints=constraints, time=first.time
    )
    roles_of(total)
    study = Study(outputs, _same([one.study.names for one in problems]))
    parameters = _same([one.parameters for one in problems])
    return replace(total, parameters=parameters, quadrature=first.quadrature, study=study)


def _same(tables: list[Mapping[str, Any]]) -> dict[str, Any]:
    return {name: value for name, value in tables[0].items() if all(other.get(name) == value for other in tables)}
