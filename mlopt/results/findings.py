"""What a level and its final iterate say about the problem that was stated: fields, variables and constraints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from mlopt.assembly.conditions import DirichletConditions
from mlopt.callbacks.functional import Functional
from mlopt.constraints.augmented import AugmentedLevel
from mlopt.control.reduced import ReducedLevel
from mlopt.core.bounds import Array, Bounds
from mlopt.core.protocols import Iterate, LevelProblem
from mlopt.core.text import printable
from mlopt.forms.data import Data
from mlopt.forms.field import Field, Variable
from mlopt.forms.integral import Integral
from mlopt.forms.roles import adjoint_name
from mlopt.results.solution import Constrained


def findings(
    objective: Integral | Functional,
    iterate: Iterate,
    level: LevelProblem,
    augmented: AugmentedLevel | None,
    reduced: Sequence[ReducedLevel],
) -> dict[str, Any]:
    """Members of a `Solution`."""
    point, value, constraints = iterate.point, iterate.value, []
    if augmented and isinstance(objective, Integral):
        value, constraints = augmented.terms(point)[0].value, _constrained(objective, augmented, point)
    factors = [1.0, *(constraint.multiplier for constraint in constraints)]
    nodal = _of_controls(reduced, factors, point) if reduced else _of_fields(objective, level, point)
    return {"value": float(value), "constraints": constraints} | nodal


def statement(objective: Integral | Functional) -> dict[str, Any]:
    """The problem in words for a reader; nothing ever parses them."""
    words = _densities(objective) | {"fields": {field.name: _conditions(field) for field in objective.fields}}
    if isinstance(objective, Integral) and objective.state:
        words["state"] = _densities(objective.state)
    if isinstance(objective, Integral) and objective.constraints:
        words["constraints"] = [
            _densities(one.integral) | {"limits": [str(end) for end in one.interval]} for one in objective.constraints
        ]
    return words


def _text(data: Data) -> str:
    return str(data) if isinstance(data, sympy.Basic) else f"function {getattr(data, '__name__', type(data).__name__)}"


def _densities(objective: Integral | Functional) -> dict[str, Any]:
    densities = objective.densities if isinstance(objective, Integral) else {None: objective.on_grid}
    return {
        "density": _text(densities.get(None, sympy.S.Zero)),
        "surface": {str(part): _text(density) for part, density in densities.items() if part is not None},
    }


def _conditions(field: Field) -> dict[str, Any]:
    boundary = {
        str(part): _text(sum((factor * driver for driver, factor in field._driven[part].items()), given))
        for part, given in field._boundary.items()
    }
    return {
        "boundary": boundary,
        "lower": _text(field._lower),
        "upper": _text(field._upper),
        "start": _text(field._start),
    }


def _constrained(objective: Integral, level: AugmentedLevel, point: Array) -> list[Constrained]:
    values = np.array([term.value for term in level.terms(point)[1:]])
    triples = zip(objective.constraints, values, level.penalties.gaps_and_forces(values)[1], strict=True)
    return [
        Constrained(printable(str(one.name or f"constraint {number}")), float(value), *one.interval, float(multiplier))
        for number, (one, value, multiplier) in enumerate(triples, 1)
    ]


def _contact(point: Array, bounds: Bounds) -> np.ndarray:
    return np.where(point <= bounds.lower, np.int8(-1), (point >= bounds.upper).view(np.int8))


def _of_fields(objective: Integral | Functional, level: LevelProblem, point: Array) -> dict[str, Any]:
    contact = _contact(point, level.bounds)
    contact[level.fixed] = 0
    # A functional's level holds boundary values as bounds.
    bounds = level.bounds
    if isinstance(objective, Functional):
        bounds = DirichletConditions(objective.fields, objective.domain).bounds
    names, shape = [field.name for field in objective.fields], (-1, *objective.domain.shape)
    lower, upper = (np.broadcast_to(side, point.size) for side in (bounds.lower, bounds.upper))
    groups = {"fields": point, "lower": lower, "upper": upper, "contact": contact}
    return {group: dict(zip(names, values.reshape(shape), strict=True)) for group, values in groups.items()}


def _of_controls(levels: Sequence[ReducedLevel], multipliers: Sequence[float], point: Array) -> dict[str, Any]:
    """The states, the controls that are fields, and the Lagrangian's adjoints."""
    equation = levels[0].equation
    roles, controls, size = equation.shared.roles, equation.controls, equation.domain.size
    equation.refine(point)
    adjoint = np.sum([factor * level.adjoint(point) for factor, level in zip(multipliers, levels, strict=True)], axis=0)
    names = [*(field.name for field in (*roles.states, *roles.controls)), *map(adjoint_name, roles.states)]
    fields = dict(zip(names, equation.nodal(point, equation.solved(point).state, adjoint), strict=True))
    defaults: dict[str, Any] = {"lower": -np.inf, "upper": np.inf, "contact": np.int8(0)}
    groups: dict[str, dict[str, Any]] = {group: dict.fromkeys(names, value) for group, value in defaults.items()}
    variables, supports, contact = {}, {}, _contact(point, controls.bounds)
    for field, lift, bounds, weights in zip(
        controls.fields, controls.selections, controls.nodal_bounds, controls.weights, strict=True
    ):
        name = field.name
        if isinstance(field, Variable):
            variables[name] = float(fields.pop(name)[0])
            continue
        own = {"lower": bounds.lower, "upper": bounds.upper, "contact": (lift @ contact).astype(np.int8)}
        for group, values in own.items():
            groups[group][name] = values if weights.all() else np.where(weights > 0, values, defaults[group])
        on_bounds = [own["contact"] < 0, own["contact"] > 0]  # exactly, whatever the scale has rounded
        fields[name] = np.select(on_bounds, [bounds.lower, bounds.upper], fields[name])
        if not weights.all():
            supports[name] = np.flatnonzero(weights)
    shape = equation.domain.shape
    nodal = {
        group: {name: np.broadcast_to(own[name], size).reshape(shape) for name in fields}
        for group, own in groups.items()
    }
    return nodal | {
        "fields": {name: values.reshape(shape) for name, values in fields.items()},
        "variables": variables,
        "supports": supports,
    }
