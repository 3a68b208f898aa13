"""A problem file's section [outputs]."""

from __future__ import annotations

import sympy

from mlopt.assembly.pointwise import quadrature_on
from mlopt.core.errors import InputError, match_name
from mlopt.forms.field import Field, FieldDerivative, Variable
from mlopt.forms.integral import check_pointwise
from mlopt.forms.parts import At, Part, nodes_of
from mlopt.forms.roles import adjoint_name
from mlopt.forms.study import OutputRequest
from mlopt.io.problem_files.definitions import Definitions, named
from mlopt.io.problem_files.toml_text import table
from mlopt.spaces.product import geometry_for

# By the key that names the kind of output, the other one that it may have.
_KINDS = {"value": "at", "integral": "over", "field": None, "reaction": "of", "multiplier": "over"}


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
