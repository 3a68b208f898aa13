"""The problem as JSON data. Expressions are text and never parsed, but results and checkpoints depend on the keys."""

from __future__ import annotations

from dataclasses import asdict
from functools import lru_cache
from typing import Any

import sympy

from mlopt.callbacks.functional import Functional
from mlopt.forms.data import Data
from mlopt.forms.field import Field
from mlopt.forms.integral import Integral


def statement(objective: Integral | Functional) -> dict[str, Any]:
    words = _densities(objective) | {"fields": {field.name: _conditions(field) for field in objective.fields}}
    if isinstance(objective, Integral) and objective.state:
        words["state"] = _densities(objective.state)
    if isinstance(objective, Integral) and objective.time:
        words["time"] = asdict(objective.time)
    if isinstance(objective, Integral) and objective.constraints:
        words["constraints"] = [
            _densities(one.integral) | {"limits": [str(end) for end in one.interval]} for one in objective.constraints
        ]
    return words


_number_text = lru_cache(maxsize=64, typed=True)(str)  # SymPy's printer is slow, and bounds and starts repeat


def _text(data: Data) -> str:
    if isinstance(data, sympy.Number):
        return _number_text(data)
    return str(data) if isinstance(data, sympy.Basic) else f"function {getattr(data, '__name__', type(data).__name__)}"


def _densities(objective: Integral | Functional) -> dict[str, Any]:
    densities = objective.densities if isinstance(objective, Integral) else {None: objective.on_grid}
    return {
        "density": _text(densities.get(None, sympy.S.Zero)) if densities else None,
        "surface": {str(part): _text(density) for part, density in densities.items() if part is not None},
    } | ({"function": str(objective.function)} if isinstance(objective, Integral) and objective.function != 0 else {})


def _conditions(field: Field) -> dict[str, Any]:
    boundary = {
        str(part): _text(sum((factor * control for control, factor in field._control_factors[part].items()), given))
        for part, given in field._boundary.items()
    }
    return (
        ({} if field._degree == 1 else {"degree": field._degree})
        | ({"filter": field._filter, "projection": field._projection} if field._filter else {})
        | ({} if field._initial is None else {"initial": _text(field._initial)})
        | ({"time_dependent": True} if field._time_dependent else {})
        | {
            "boundary": boundary,
            "lower": _text(field._lower),
            "upper": _text(field._upper),
            "start": _text(field._start),
        }
    )
