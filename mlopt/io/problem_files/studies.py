"""A problem file's sections [outputs] and [continuation]."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from mlopt.assembly.pointwise import quadrature_on
from mlopt.core.errors import InputError, blaming, folded, match_name
from mlopt.forms.field import Field, FieldDerivative, Variable
from mlopt.forms.integral import check_pointwise
from mlopt.forms.parts import At, Part, nodes_of
from mlopt.forms.roles import adjoint_name
from mlopt.forms.study import OutputRequest
from mlopt.io import limits
from mlopt.io.problem_files.definitions import Definitions, named
from mlopt.io.problem_files.toml_text import table
from mlopt.spaces.product import geometry_for

# By the key that names the kind of output, the other one that it may have.
_KINDS = {"value": "at", "integral": "over", "field": None, "reaction": "of", "multiplier": "over"}


def steps_of(sections: Mapping[str, Any], settings: Mapping[str, float | str]) -> list[dict[str, Any]]:
    """The parameters of each step. One that is set is not continued."""
    lists = {}
    for written, entry in named(sections.get("continuation", {})).items():
        known = {folded(name): name for name in table(sections.get("parameters", {}))}
        with blaming(written):
            lists[written if written in known.values() else known.get(folded(written), written)] = _values(entry)
    if len(lengths := sorted({len(values) for values in lists.values()})) > 1:
        raise InputError(f"the lists advance together, but one has {lengths[0]} values and another {lengths[-1]}")
    steps = [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
    return steps[-1:] or [{}] if set(map(folded, lists)) <= set(map(folded, settings)) else steps


def _values(entry: object) -> list[Any]:
    if isinstance(entry, dict):
        span = table(entry, ("from", "to", "steps"))
        if len(span) < 3 or not all(type(end) in (int, float) for end in span.values()) or span["steps"] % 1:
            raise InputError("a range needs the numbers from and to, and a whole number of steps")
        entry = np.linspace(span["from"], span["to"], int(np.clip(span["steps"], 0, limits.STEPS + 1))).tolist()
    if not (isinstance(entry, list) and 1 <= len(entry) <= limits.STEPS):
        raise InputError(f"this must be a list of 1 to {limits.STEPS:,} values, or {{ from = , to = , steps = }}")
    return entry


def outputs_of(names: Definitions, fields: tuple[Field, ...], section: object) -> dict[str, OutputRequest]:
    with names.at("outputs"):
        entries = named(section)
    outputs = {}
    for name, entry in entries.items():
        with names.at(f"outputs.{name}"):
            if any(name in (field._label, adjoint_name(field)) for field in fields):
                raise InputError("a field has this name already")
            outputs[name] = _output(names, fields, entry)
    return outputs


def check_place(part: Part | None, fields: tuple[Field, ...]) -> None:
    """Now, so that no solve is spent before a point turns out to lie outside."""
    if isinstance(part, At):
        quadrature_on(geometry_for(fields[0]._domain, [field._degree for field in fields]), part, 0)
    elif part is not None:
        nodes_of(part, fields[0]._domain)


def _output(names: Definitions, fields: tuple[Field, ...], entry: object) -> OutputRequest:
    section = table(entry, (*_KINDS, "at", "over", "of"))
    if len(kinds := [kind for kind in _KINDS if kind in section]) != 1:
        raise InputError(f"an output needs one of {', '.join(_KINDS)}")
    if others := sorted(section.keys() - {kind := kinds[0], _KINDS[kind]}):
        raise InputError(f"{others[0]} does not go with {kind}")
    part = names.part(section[key]) if (key := "reaction" if kind == "reaction" else "over") in section else None
    if kind == "value":
        if "at" not in section:
            raise InputError("a value needs the point at which it is taken: at = [x, y]")
        part = names.point(section["at"])
    check_place(part, fields)
    if kind == "reaction":
        assert part is not None
        return OutputRequest(
            "reaction", _having(section.get("of"), [f for f in fields if f._boundary], "boundary values"), part
        )
    if kind == "multiplier":
        bounded = [f for f in fields if (f._lower, f._upper) != (-sympy.oo, sympy.oo) and not isinstance(f, Variable)]
        return OutputRequest("multiplier", _having(section[kind], bounded, "bounds"), part)
    check_pointwise(expression := names.value(section[kind]), fields, "this", on_facets="over" in section)
    if any(derivative is derivative.field._laplacian for derivative in expression.atoms(FieldDerivative)):
        raise InputError("laplace cannot be an output")
    return OutputRequest("field" if kind == "field" else "integral", expression, part)


def _having(written: object, fields: list[Field], what: str) -> str:
    if not (labels := list(dict.fromkeys(field._label for field in fields))):
        raise InputError(f"no field has {what}")
    if written is None and len(labels) > 1:
        raise InputError(f"several fields have {what}; choose one, as of = {labels[0]!r}")
    return labels[0] if written is None else match_name(f"field with {what}", written, labels)
